"""How a task is to be trained: the rig file's defaults, the task file's choices, and the command's on top."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controller.tasks.tables import MAX_COUNT, Eta, EtaSchedule, Method, Sampling
from controller.tasks.task import Task
from controller.training.recipes import recipe, watched_steps
from drivers.errors import InputError, nearest
from drivers.files.tables import Table, check_table
from drivers.spec.rig_file import RigSpec


class Settings(Table):
    seed: int = Field(ge=0)
    steps: int = Field(ge=0, le=MAX_COUNT)
    method: Method = "standard"
    eta: Eta
    eta_schedule: EtaSchedule = Field(default_factory=list)
    #: 0 evaluates at the start and the end only.
    eval_every: int = Field(1, ge=0, le=MAX_COUNT)
    eval: Literal["full", "basis"] = "full"
    sampling: Sampling = "shuffled"
    #: A shorter nudge is lengthened to this.
    least_nudge_volts: float = Field(0.0, ge=0, le=1000)
    #: A goal for the training error.
    stop_at: float | None = Field(None, ge=0)
    #: After this many steps, stop the clock at a training error as low as the least so far. 0 for never.
    stop_after: int = Field(0, ge=0, le=MAX_COUNT)
    #: The share by which that figure is eased for each further step.
    stop_easing: float = Field(0.01, ge=0, le=1)
    #: 0 for never.
    measure_every: int = Field(0, ge=0, le=MAX_COUNT)
    snapshot_every: int = Field(0, ge=0, le=MAX_COUNT)
    end_on_best: bool = False

    @property
    def tracks_edges(self) -> bool:
        """Whether the edges are measured during the run."""
        return any(getattr(self, name) for name in TRACKING_SETTINGS)

    def evaluates(self, step: int) -> bool:
        return step >= self.steps or (self.eval_every > 0 and step % self.eval_every == 0)

    def scheduled_eta(self, step: int) -> float:
        steps, etas = zip(*self.eta_schedule, strict=True)
        return float(np.interp(step, steps, etas))

    @model_validator(mode="after")
    def _can_stop(self) -> Self:
        if (self.stop_at is not None or self.end_on_best) and self.eval_every == 0:
            which = "end_on_best" if self.stop_at is None else "stop_at"
            raise ValueError(f"{which} needs the error during the run; set eval_every to 1 or more")
        return self


#: The settings that measure the edges during a run. Sweeps, which keep no record, have no use for them.
TRACKING_SETTINGS = ("measure_every", "snapshot_every", "end_on_best")


#: What says which task is learned, and how well, cannot be the same for every task on a bench.
_NOT_OF_THE_RIG = (
    "seed",
    "steps",
    "eta",
    "eta_schedule",
    "sampling",
    "least_nudge_volts",
    "stop_at",
    "stop_after",
    "stop_easing",
)


def rig_defaults(rig: RigSpec) -> dict[str, Any]:
    """The rig file's `[training]` table, checked."""
    allowed = [name for name in Settings.model_fields if name not in _NOT_OF_THE_RIG]
    for key in rig.training:
        if key not in allowed:
            cure = (
                "give it for each task instead" if key in _NOT_OF_THE_RIG else nearest(key, allowed)
            )
            raise InputError(
                f"{rig.name}: training.{key}: is not a default that a rig can set; {cure}"
            )
    stand_in = {"seed": 0, "steps": 0, "eta": 1}
    return check_table(Settings, stand_in | rig.training, rig.name, "training").model_dump(
        include=set(rig.training)
    )


def settings_for(task: Task, rig: RigSpec, /, **given: Any) -> Settings:
    """The rig's defaults, the task's own settings, the method's recipe, and those of `given` that are not None.

    Each of these overrides the ones before it.
    """
    given = {key: value for key, value in given.items() if value is not None}
    keys = {"steps", "method", "eta", "sampling", *(() if "eta" in given else ("eta_schedule",))}
    own = task.table.model_dump(include=keys, exclude_none=True)
    where = f"settings for {task.name}"
    settings = check_table(Settings, rig_defaults(rig) | own | given, where)
    implied = recipe(
        settings.method, task, rig.limits, settings.steps, has_goal=settings.stop_at is not None
    )
    settings = check_table(Settings, settings.model_dump() | implied | given, where)
    if settings.sampling == "hard" and task.data is None:
        raise InputError(
            f"{task.name}: sampling: allostery has one example, so none is hard; use shuffled"
        )
    if task.metric == "error_rate" and (settings.stop_at or 0) >= 1:
        raise InputError(
            f"{task.name}: stop_at: is {settings.stop_at:g}; give a fraction wrong, such as 0.05 for 5 %"
        )
    return settings


def with_total(
    before: Settings, task: Task, steps: int, *, ended_at: int | None, keep_goal: bool
) -> Settings:
    """For a new number of steps in all, with a stop that suits it. `ended_at` is None if the run had steps left."""
    changed = before.model_dump() | {"steps": steps} | ({} if keep_goal else {"stop_at": None})
    settings = check_table(Settings, changed, f"settings for {task.name}")
    stop_after = before.stop_after
    best = before.method == "best"
    if ended_at is None:
        if best and stop_after == watched_steps(task, before.steps):
            stop_after = watched_steps(task, steps)
    elif steps > ended_at:
        suited = watched_steps(task, steps, ended_at)
        lost_goal = settings.stop_at != before.stop_at
        stop_after = suited if best and (stop_after or lost_goal) else min(stop_after, suited)
    return settings.model_copy(update={"stop_after": stop_after})
