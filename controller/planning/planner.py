"""Plan a task: choose its placement, estimate its error, and write it as a task file."""

import dataclasses
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from controller.messages.progress import Progress, part_of
from controller.notebook.progress import shows_progress
from controller.planning.folds import CrossValidation
from controller.planning.placements import Placer, placed
from controller.planning.screen import Screen
from controller.planning.search import Search
from controller.planning.shapes import least_shape
from controller.session import TaskLike
from controller.tasks.checks import check_task
from controller.tasks.task import Task, load_task
from controller.trials.executor import open_executor
from controller.trials.simulated_rig import simulated_copy
from controller.trials.tuned_flaws import stored_tuning
from drivers.errors import InputError
from drivers.files.paths import PathLike, fixed_path
from drivers.files.values import whole_number
from drivers.spec.rig_file import RigLike, RigSpec, load_rig
from drivers.spec.tuning import Tuning

PLACEMENTS = 160
MAX_PLACEMENTS = 100_000

_MARK = "Written by twinrig plan"
#: The seed's stream for the search. The example sources take 10 to 12.
_SEARCH = 20
_BOARDS_PER_FOLD = 3

_log = logging.getLogger("twinrig")


@dataclasses.dataclass(frozen=True)
class Plan:
    """Errors are those that a typical run on a new simulated board ends on, for training rows held out of it."""

    task: Task
    #: "mse", in V², or "error_rate", a fraction.
    metric: str
    expected_error: float
    untrained_error: float
    #: The error with the nodes and steps that the task came with; None if the rig cannot train those.
    given_error: float | None
    #: How many were trained.
    placements: int
    #: The same from the best boards, and from the worst.
    expected_range: tuple[float, float]
    #: Where the simulated boards' flaws came from, in words.
    rehearsed_on: str = ""
    #: No other placement was clearly better than the task's own.
    kept_given: bool = False


@shows_progress
def plan(
    task: TaskLike,
    *,
    out: PathLike | None = None,
    rig: RigLike | None = None,
    seed: int = 0,
    placements: int = PLACEMENTS,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find nodes, pairs and feature inversions on a simulated copy of the rig, from the training rows alone."""
    task = load_task(task)
    spec = load_rig(rig, default=task.default_rig)
    seed = whole_number("seed", seed, least=0)
    placements = whole_number("placements", placements, least=1, most=MAX_PLACEMENTS)
    if out is not None:
        out = fixed_path(out, "out")
        _check_destination(out, task)
    tuning = stored_tuning(spec)
    copy = simulated_copy(spec, tuning)
    copy.checked()
    task = _as_planned_for(task, seed)
    validation = CrossValidation(task, spec)
    rng = np.random.default_rng([seed, _SEARCH])
    placer = Placer(validation.whole, spec, rng, least_shape(task, spec.limits))
    check_task(placed(task, placer.any()), spec)  # Its voltages must fit, wherever they go.

    with open_executor(workers, scheduler) as executor:
        search = Search(executor, copy, rng, validation.whole, placer)
        chosen = search.choose(
            Screen(validation.whole, spec, placer), placements, part_of(progress, 0, 0.85)
        )
        # With no data there are no rows to hold out, so the folds are one and the same.
        folds = validation.folds if task.data is not None else validation.folds[:1]
        boards = search.boards(max(len(folds) * _BOARDS_PER_FOLD, len(validation.folds)))
        given = search.given
        checking = part_of(progress, 0.85, 1, "estimating the error")
        expected = search.check(folds, chosen, boards, part_of(checking, 0, 0.5))
        if expected is None:
            raise search.nothing_works()
        kept = chosen == given
        before = (
            expected
            if kept
            else given and search.check(folds, given, boards, part_of(checking, 0.5, 1))
        )
        checking("", 1)
    search.warn_of_failures()

    planned = _with_keys(
        task if kept else chosen.applied_to(task), expected_error=float(f"{expected.final:.3g}")
    )
    rehearsed_on = _rehearsed_on(spec, tuning)
    for warning in check_task(planned, spec):
        _log.warning("%s", warning)
    if out is not None:
        _check_destination(Path(out), task)
        about = f"{_MARK} from {Path(task.name).name} for {Path(spec.name).name}, with seed {seed}."
        planned.save(
            out,
            f"{about}\nThe best of {len(search.tried)} placements, in simulation, on {rehearsed_on}.",
        )
    errors = expected.final, expected.untrained_error, before.final if before else None
    return Plan(planned, task.metric, *errors, len(search.tried), expected.span, rehearsed_on, kept)


def _rehearsed_on(spec: RigSpec, tuning: Tuning | None) -> str:
    if tuning is not None and spec.tuning_path is not None:
        return f"tuned boards with the flaws measured in {spec.tuning_path.name}"
    flaws = (
        "the flaws of the rig's [sim] table"
        if spec.sim.keys() - {"state_file", "cables"}
        else "the default flaws"
    )
    return f"untuned boards with {flaws}"


def _as_planned_for(task: Task, seed: int) -> Task:
    """With its split fixed, or a later run with another seed would test on rows that the plan had seen."""
    if task.data is not None and getattr(task.table, "split_seed", None) is None:
        task = _with_keys(task, split_seed=seed)
    task = _with_keys(task, method="best")
    return _with_keys(task, sampling="hard") if task.kind == "classification" else task


def _with_keys(task: Task, **changes: Any) -> Task:
    return dataclasses.replace(task, table=task.table.model_copy(update=changes))


def _check_destination(out: Path, task: Task) -> None:
    """An earlier plan may be replaced, unless it is the task being planned. No other file may."""
    cure = "give --out another name"
    try:
        if task.data is not None and out.name.casefold() == task.data.copy_name.casefold():
            raise InputError(f"{out}: has the name of the task's data, which go beside it; {cure}")
        if os.path.lexists(out):
            if any(
                own.is_file() and out.samefile(own)
                for own in (Path(task.name), task.folder / Path(task.name).name)
            ):
                raise InputError(
                    f"{out}: is the task being planned, which is never overwritten; {cure}"
                )
            if not (out.is_file() and out.read_bytes().startswith(f"# {_MARK}".encode())):
                raise InputError(f"{out}: exists already, and is not an earlier plan; {cure}")
        folder = next(parent for parent in out.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(
                f"{out}: {folder} is not a directory that can be written to; choose another place"
            )
    except OSError as error:
        raise InputError(f"{out}: cannot be used ({error.strerror}); {cure}") from None
