"""The settings that each method stands for. A setting that the user gives overrides these."""

from typing import Any

from controller.tasks.choices import Method
from controller.tasks.outputs import is_pair
from controller.tasks.tables import AllosteryTable
from controller.tasks.task import Task
from drivers.spec.rig_file import Limits

#: For this share of a run, the error is only watched for its least value. The rest of the run is
#: left for it to come that low again.
_WATCHED_SHARE = 0.5
#: A classifier that has learned may drift away again, so it is watched for no more steps than this.
_MOST_WATCHED_IN_CLASSIFICATION = 300
#: The least nudge for a task with data, as a share of the rig's range: 0.3 V in 5 V.
_LEAST_NUDGE_SHARE = 0.06
#: Allostery has one example, and a long nudge would carry its outputs back and forth past their
#: targets. So its least nudge is just enough for the comparators to feel: 0.02 V in 5 V.
_LEAST_NUDGE_SHARE_IN_ALLOSTERY = 0.004
#: The `stop_easing` for each kind of task. Allostery's error wanders over a wider band than
#: regression's. A classifier gains little by waiting, and may drift.
_STOP_EASING = {"allostery": 0.02, "regression": 0.01, "classification": 0.03}


def recipe(
    method: Method, task: Task, limits: Limits, steps: int, *, has_goal: bool
) -> dict[str, Any]:
    """Return the settings that a method implies for a task.

    Args:
        method: The run's method.
        task: The run's task.
        limits: The rig's range of voltages, which sets the least nudge.
        steps: The most steps that the run will make.
        has_goal: Whether `stop_at` is given. The run is then stopped by that goal alone.
    """
    has_data = task.data is not None
    share = _LEAST_NUDGE_SHARE if has_data else _LEAST_NUDGE_SHARE_IN_ALLOSTERY
    least_nudge_volts = (limits.max_volts - limits.min_volts) * share

    if method == "standard" and has_data and any(map(is_pair, task.outputs)):
        # This method drives the clamped twin a little wider than the free one. A pair's values
        # are small, so its nudges would be lost beside that widening.
        return {"least_nudge_volts": least_nudge_volts}
    if method != "best":
        return {}

    settings: dict[str, Any] = {
        "least_nudge_volts": least_nudge_volts,
        "stop_after": 0 if has_goal else watched_steps(task, steps),
        "stop_easing": _STOP_EASING[task.kind],
    }
    if has_data:
        settings["sampling"] = "hard"
    return settings


def watched_steps(task: Task, steps: int, made: int = 0) -> int:
    """Return the `stop_after` that suits a run of `steps` steps, of which some are `made` already.

    Steps before the last change of an allostery task's targets count as made, because such a change
    restarts the watching.
    """
    table = task.table
    if isinstance(table, AllosteryTable):
        made = max(made, table.last_change_step())
    watched = max(round(_WATCHED_SHARE * (steps - made)), 1)
    if table.classifies:
        return min(watched, _MOST_WATCHED_IN_CLASSIFICATION)
    return watched
