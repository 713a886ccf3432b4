"""Lets other terminals watch and steer the process that holds a rig.

That process is the rig's owner, and the others are its viewers. The owner sends each viewer frames,
which say what the rig is doing, and a viewer sends back commands. Both are plain data.
"""
