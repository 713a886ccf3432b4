"""Seeing and setting the edges with voltages and the clock alone: measure, save and restore.

A shape such as `[twin, edge]` names the axes of an array. The free twin comes first, and edges and
nodes are in the network's order. A "sigma" is one standard deviation, and a "doubt" is a sigma
given as a share of its value.
"""
