"""What the controller assumes about the network's physics: that it is made of resistors.

Code that relies on a linear network gets what it needs from a `LinearModel`. `best_fit.py` says
how well any such network could do.
"""
