"""Measuring the bench's own channels, noise and settling, with no clock and no reference meter."""
