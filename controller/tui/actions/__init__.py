"""What the dashboard's keys do: ask what must be asked, then hand a job to the rig's thread."""
