"""One run: the supervisor's step, the interlock that guards it, and what happens between steps.

Start with `supervisor.py`, which makes one step, and then `training.py`, which makes a run of them.
"""
