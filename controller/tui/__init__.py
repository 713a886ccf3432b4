"""The operator's terminal UI. `rig` runs on a thread of its own; `panels` and `screens` show what it reports."""
