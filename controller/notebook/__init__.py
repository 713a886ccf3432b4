"""What twinrig shows in a notebook: small tables and pictures, progress bars, and DataFrames.

These functions take plain values, so that every layer above can use them.
"""
