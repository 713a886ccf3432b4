"""The run directory: written as a run goes, and read back afterwards."""
