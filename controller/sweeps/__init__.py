"""A task over seeds and a grid of settings, on the simulator."""
