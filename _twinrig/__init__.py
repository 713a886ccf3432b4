"""The parts of twinrig that must load even where a lab's own module hides one of our packages.

Those parts are the start of the `twinrig` command, and the pytest plugin. Nothing here imports
`controller`, `drivers` or `sim_backend` until it has checked that they are not hidden.
"""
