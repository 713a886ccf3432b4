"""An open bench in terms of nodes: connecting, driving, reading, clocking and making safe.

Begin with `rig`. A voltage passes from there through `connection` (which nodes are driven),
`channels` (limits and corrections) and `link` (reconnecting) to a driver's port.
"""
