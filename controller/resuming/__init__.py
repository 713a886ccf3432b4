"""Saving a run as it goes, and coming back to it: to train it further, or to use its network."""
