"""The checks that come before every run. None of them touches an instrument or writes a file."""

from pathlib import Path
from typing import Any, NamedTuple

from controller.records.layout import check_vacant
from controller.tasks.checks import check_task
from controller.tasks.task import Task
from controller.training.edge_tracker import check_tracking
from controller.training.settings import Settings, settings_for
from drivers.spec.rig_file import RigSpec


class PreparedRun(NamedTuple):
    """A task that fits its rig, with the settings to train it by."""

    task: Task
    settings: Settings
    #: What the user should know about the task, though it does not prevent the run.
    warnings: list[str]


def prepare_run(
    task: Task, spec: RigSpec, /, *, out: Path | None = None, **options: Any
) -> PreparedRun:
    """Check that a task can be trained on a rig, and work out the settings of the run.

    Args:
        task: What is to be learned.
        spec: The rig to train on.
        out: The run's directory, which must be able to take a new run. None skips that check.
        **options: Fields of `Settings`, of which `seed` is required. One that is None, or left
            out, comes from the task or the rig file.

    Raises:
        InputError: The task, a setting or the directory does not suit.
    """
    warnings = check_task(task, spec)
    settings = settings_for(task, spec, **options)
    check_tracking(spec, settings)
    if out is not None:
        check_vacant(out)
    return PreparedRun(task, settings, warnings)
