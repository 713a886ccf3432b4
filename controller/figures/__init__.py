"""What every picture shares: one style, one layout of a network, and the thinning of long runs.

Reports, sweeps, notebooks and the terminal UI all draw with these. Only `style` imports Matplotlib.
"""
