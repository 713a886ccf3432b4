"""The simulated board, served over the instruments' own wire protocols."""
