"""Seeing inside a rig, and writing to it, with voltages and the clock alone."""
