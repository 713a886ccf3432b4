"""One module for each command, or for a close family of commands.

Each module has `register(app)`, which adds its commands, and `ORDER`, its place in the help.
A command's docstring is its help, and each of its arguments is explained where it is declared.
"""
