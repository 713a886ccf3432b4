"""How a task is to be trained: the task file's choices, and those of the command or script on top."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from controller.tasks.tables import Eta, EtaSchedule, Sampling
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.tomlfile import Table, check_table


class Settings(Table):
    seed: int = Field(ge=0)
    steps: int = Field(ge=0)
    eta: Eta
    eta_schedule: EtaSchedule = Field(default_factory=list)
    #: 0 evaluates at the start and the end only.
    eval_every: int = Field(1, ge=0)
    eval: Literal["full", "basis"] = "full"
    sampling: Sampling = "shuffled"
    stop_at: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _can_stop(self) -> Self:
        if self.stop_at is not None and self.eval_every == 0:
            raise ValueError("stop_at needs the error during the run; set eval_every to 1 or more")
        return self


def settings_for(task: Task, **given: Any) -> Settings:
    """The task's own settings, overridden by those of `given` that are not None."""
    given = {key: value for key, value in given.items() if value is not None}
    own = task.table.model_dump(include={"steps", "eta", "sampling", *(() if "eta" in given else ("eta_schedule",))})
    settings = check_table(Settings, own | given, f"settings for {task.name}")
    if settings.sampling == "hard" and task.kind != "classification":
        raise InputError(f"{task.name}: sampling: hard examples exist only in classification; use shuffled")
    return settings
