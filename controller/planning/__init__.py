"""Choose a task's nodes and feature inversions, by trying them on a simulated copy of the rig."""
