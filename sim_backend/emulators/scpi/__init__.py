"""Models of SCPI instruments on the simulated board. They share nothing with the driver's profiles."""
