"""What the controller assumes about the network's physics: that it is made of resistors.

Code that relies on a linear network gets what it needs from a `LinearModel`, and from nowhere else.
"""
