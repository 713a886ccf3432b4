"""The operator's terminal UI.

`app` paints a `view` of the rig with the `panels`, and opens the dialogs in `screens`. A key runs
one of the `actions`, which sends a command to the rig. The rig is either the UI's own (`own_rig`),
which `worker` drives on a thread of its own, or another process's (`watched_rig`).
"""
