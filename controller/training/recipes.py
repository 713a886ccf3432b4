"""The settings that each method stands for. Any of them can be given by itself, and then overrides these."""

from typing import Any

from controller.tasks.outputs import is_pair
from controller.tasks.tables import AllosteryTable, Method
from controller.tasks.task import Task
from drivers.spec.rig_file import Limits

#: The share of a run in which the error is only watched. The rest is left for it to come as low again.
_WATCHED_SHARE = 0.5
#: Least nudges, as shares of the rig's range. With one example, a long one would carry the outputs back and forth
#: past their targets, so allostery's is just enough to be felt.
_LEAST_NUDGE, _LEAST_NUDGE_IN_ALLOSTERY = 0.06, 0.004
#: A classifier that has learned may drift away again, so it is not left to run on for long.
_MOST_WATCHED_IN_CLASSIFICATION = 300
#: Allostery's error wanders over a wider band than regression's. A classifier gains little by waiting, and may drift.
_EASING = {"allostery": 0.02, "regression": 0.01, "classification": 0.03}


def recipe(
    method: Method, task: Task, limits: Limits, steps: int, *, has_goal: bool
) -> dict[str, Any]:
    """A run that `has_goal` is stopped by that alone."""
    span_volts = limits.max_volts - limits.min_volts
    least_nudge = {
        "least_nudge_volts": span_volts * (_LEAST_NUDGE if task.data else _LEAST_NUDGE_IN_ALLOSTERY)
    }
    if method == "standard" and task.data and any(map(is_pair, task.outputs)):
        return least_nudge  # A pair's values are small, and its nudges would be lost under this method's widening.
    if method != "best":
        return {}
    stop = {
        "stop_after": 0 if has_goal else watched_steps(task, steps),
        "stop_easing": _EASING[task.kind],
    }
    return least_nudge | stop | ({"sampling": "hard"} if task.data else {})


def watched_steps(task: Task, steps: int, made: int = 0) -> int:
    """The `stop_after` that suits a run of so many `steps`, of which some may be `made` already."""
    table = task.table
    if isinstance(table, AllosteryTable):
        made = max(made, table.last_change_step())
    watched = max(round(_WATCHED_SHARE * (steps - made)), 1)
    return min(watched, _MOST_WATCHED_IN_CLASSIFICATION) if table.classifies else watched
