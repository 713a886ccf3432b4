"""How a task is to be trained, gathered from the rig file, the task file and the command."""

from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from controller.tasks.choices import Method, Sampling
from controller.tasks.tables import MAX_COUNT
from controller.tasks.task import Task
from controller.tasks.values import Eta, EtaSchedule
from controller.training import defaults
from controller.training.recipes import recipe, watched_steps
from drivers.errors import InputError, nearest
from drivers.files.tables import Table, check_table
from drivers.spec.rig_file import RigSpec

T = TypeVar("T")

_RIG_MAY_GIVE = "a rig file may give this setting"
#: Marks a setting that a rig file's `[training]` table may give. The other settings say which task
#: is learned and how well, so they cannot be the same for every task on a bench.
RigMayGive = Annotated[T, _RIG_MAY_GIVE]

#: The settings that measure the edges during a run. A sweep keeps no record, so it ignores them.
TRACKING_SETTINGS = ("measure_every", "snapshot_every", "end_on_best")


class Settings(Table):
    """The settings of one run. Each has a flag of the same name on `twinrig train`."""

    #: Fixes the data split and the order of the examples.
    seed: int = Field(ge=0)
    steps: int = Field(ge=0, le=MAX_COUNT)
    method: RigMayGive[Method] = defaults.METHOD
    #: The nudge: the share of the way from its free voltage to its target at which an output is
    #: clamped.
    eta: Eta
    #: Points of `[step, eta]`. If there are any, they take the place of `eta`.
    eta_schedule: EtaSchedule = Field(default_factory=list)
    #: The steps between tests. With 0, the network is tested only at the start and the end.
    eval_every: RigMayGive[int] = Field(defaults.EVAL_EVERY, ge=0, le=MAX_COUNT)
    #: "full" probes every test row. "basis" probes once for each input, and infers the rest.
    eval: RigMayGive[defaults.Eval] = defaults.EVAL
    sampling: Sampling = defaults.SAMPLING
    #: A shorter nudge is lengthened to this.
    least_nudge_volts: float = Field(defaults.LEAST_NUDGE_VOLTS, ge=0, le=1000)
    #: A goal for the training error, at which the clock is stopped.
    stop_at: float | None = Field(None, ge=0)
    #: After this many steps, the clock is stopped when the training error is next as low as its
    #: least so far. With 0, it never is.
    stop_after: int = Field(defaults.STOP_AFTER, ge=0, le=MAX_COUNT)
    #: The share by which each step after `stop_after` raises the error that is low enough.
    stop_easing: float = Field(defaults.STOP_EASING, ge=0, le=1)
    #: The steps between records of every edge's resistance, or 0 for no records.
    measure_every: RigMayGive[int] = Field(defaults.MEASURE_EVERY, ge=0, le=MAX_COUNT)
    #: The steps between snapshots of the edges, or 0 for no snapshots.
    snapshot_every: RigMayGive[int] = Field(defaults.SNAPSHOT_EVERY, ge=0, le=MAX_COUNT)
    #: Whether the edges are finally steered back to the state with the least training error.
    end_on_best: RigMayGive[bool] = defaults.END_ON_BEST

    @property
    def tracks_edges(self) -> bool:
        """Whether the edges are measured during the run."""
        return any(getattr(self, name) for name in TRACKING_SETTINGS)

    def evaluates(self, step: int) -> bool:
        """Say whether the network is tested after this step. It always is after the last."""
        return step >= self.steps or (self.eval_every > 0 and step % self.eval_every == 0)

    def scheduled_eta(self, step: int) -> float:
        """Return the nudge at this step, on a straight line between points of the schedule."""
        steps, etas = zip(*self.eta_schedule, strict=True)
        return float(np.interp(step, steps, etas))

    @model_validator(mode="after")
    def _check_error_is_read_if_needed(self) -> Self:
        needs_error = self.stop_at is not None or self.end_on_best
        if needs_error and self.eval_every == 0:
            which = "end_on_best" if self.stop_at is None else "stop_at"
            raise ValueError(f"{which} needs the error during the run; set eval_every to 1 or more")
        return self


def rig_defaults(rig: RigSpec) -> dict[str, Any]:
    """Check the rig file's `[training]` table, and return the settings that it gives."""
    fields = Settings.model_fields
    allowed = [name for name, field in fields.items() if _RIG_MAY_GIVE in field.metadata]
    for key in rig.training:
        if key in allowed:
            continue
        cure = "give it for each task instead" if key in fields else nearest(key, allowed)
        raise InputError(f"{rig.name}: training.{key}: is not a default that a rig can set; {cure}")

    # The table is checked as whole settings, so it needs some value for each required one.
    required = {"seed": 0, "steps": 0, "eta": 1}
    checked = check_table(Settings, required | rig.training, rig.name, "training")
    return checked.model_dump(include=set(rig.training))


def settings_for(task: Task, rig: RigSpec, /, **given: Any) -> Settings:
    """Return the settings of a run, from four sources of which each overrides those before it.

    The sources are the rig file, the task file, the settings that the method implies (its
    "recipe"), and those of the settings `given` that are not None.
    """
    given = {key: value for key, value in given.items() if value is not None}
    task_keys = {"steps", "method", "eta", "sampling"}
    if "eta" not in given:  # Otherwise the task's schedule would hide the eta that was given.
        task_keys.add("eta_schedule")
    from_task = task.table.model_dump(include=task_keys, exclude_none=True)

    # The recipe depends on the method and the steps, so those are settled first.
    where = f"settings for {task.name}"
    settings = check_table(Settings, rig_defaults(rig) | from_task | given, where)
    has_goal = settings.stop_at is not None
    from_recipe = recipe(settings.method, task, rig.limits, settings.steps, has_goal=has_goal)
    settings = check_table(Settings, settings.model_dump() | from_recipe | given, where)

    _check_suits_task(settings, task)
    return settings


def _check_suits_task(settings: Settings, task: Task) -> None:
    if settings.sampling == "hard" and task.data is None:
        raise InputError(
            f"{task.name}: sampling: allostery has one example, so none is hard; use shuffled"
        )
    if task.metric == "error_rate" and settings.stop_at is not None and settings.stop_at >= 1:
        raise InputError(
            f"{task.name}: stop_at: is {settings.stop_at:g}; "
            "give a fraction wrong, such as 0.05 for 5 %"
        )


def with_total(
    before: Settings, task: Task, steps: int, *, ended_at: int | None, keep_goal: bool
) -> Settings:
    """Return the settings of a run that is resumed with a new total of steps.

    Args:
        before: The run's settings until now.
        task: The run's task.
        steps: The new total, to which `stop_after` is fitted by `watched_steps`.
        ended_at: The step at which the run finished, or None if it was stopped with steps left.
        keep_goal: Whether `stop_at` still applies.
    """
    changed = before.model_dump() | {"steps": steps}
    if not keep_goal:
        changed["stop_at"] = None
    settings = check_table(Settings, changed, f"settings for {task.name}")

    stop_after = before.stop_after
    is_best_method = before.method == "best"
    if ended_at is None:
        # A `stop_after` that the method chose follows the total. One that the user chose stays.
        if is_best_method and stop_after == watched_steps(task, before.steps):
            stop_after = watched_steps(task, steps)
    elif steps > ended_at:
        # A finished run that is given more steps looks for a new low error among those.
        for_added_steps = watched_steps(task, steps, ended_at)
        lost_goal = settings.stop_at != before.stop_at
        if is_best_method and (stop_after > 0 or lost_goal):
            stop_after = for_added_steps
        else:
            stop_after = min(stop_after, for_added_steps)
    return settings.model_copy(update={"stop_after": stop_after})
