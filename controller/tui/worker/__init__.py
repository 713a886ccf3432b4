"""The side of the UI that drives the rig. It imports no Textual, and never waits for the screen."""
