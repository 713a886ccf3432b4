"""Plan a task or a table: choose its placement, estimate its error, and write it as a task file."""

import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import numpy as np

from controller.messages.progress import Progress, part_of
from controller.notebook.progress import shows_progress
from controller.planning.drafts import Draft, draft_task
from controller.planning.expected_error import Estimate, rate_to_expect
from controller.planning.folds import CrossValidation
from controller.planning.placements import with_keys
from controller.planning.placer import Placer
from controller.planning.screen import Screen
from controller.planning.search import Candidate, Search
from controller.planning.shapes import Shape, least_shape
from controller.session import TaskLike
from controller.tasks.baselines import baseline
from controller.tasks.checks import check_task, check_voltages
from controller.tasks.data.frames import TableLike
from controller.tasks.outputs import nodes_of
from controller.tasks.tables import MOST_CLASSES, ClassificationTable
from controller.tasks.task import Task, load_task
from controller.trials.executor import open_executor
from controller.trials.simulated_rig import simulated_copy
from controller.trials.tuned_flaws import stored_tuning
from drivers.errors import InputError
from drivers.files.paths import PathLike, fixed_path
from drivers.files.values import whole_number
from drivers.spec.rig_file import BUILT_IN_RIGS, Limits, RigLike, RigSpec, load_rig
from drivers.spec.tuning import Tuning

#: How many placements a plan trains by default.
PLACEMENTS = 160
#: The same where the screen foresees what training will reach, so that few trials are needed.
FORESEEN_PLACEMENTS = 24
#: More placements than this are taken for a slip of the keyboard.
MAX_PLACEMENTS = 100_000

#: A plan's file starts with these words, by which a later plan knows that it may replace the file.
_MARK = "Written by twinrig plan"
#: A file with one of these endings is a table, though other files may be too.
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".xlsx", ".xls", ".ods")
#: Which of the seed's random streams the search uses. The example sources take 10 to 12.
_SEARCH_STREAM = 20
#: Each fold is trained on this many boards, the fewest that give a best, a median and a worst.
_BOARDS_PER_FOLD = 3
#: The share of the progress bar that the search takes. Estimating the error takes the rest.
_SEARCH_SHARE = 0.85

_log = logging.getLogger("twinrig")


@dataclasses.dataclass(frozen=True)
class Plan:
    """A task on the nodes that `plan` chose, with the error to expect of it.

    Each error is what a typical run on a new simulated board ends on, for training rows that were
    held out of that run.

    Args:
        task: The planned task.
        metric: "mse" if the errors are in V², or "error_rate" if they are fractions.
        expected_error: The error after training.
        untrained_error: The error before training.
        given_error: The error with the nodes and steps that the task came with, or None if the rig
            cannot train those.
        placements: How many placements were trained.
        expected_range: The error after training on the best boards, and on the worst.
        rehearsed_on: Where the simulated boards' flaws came from, in words.
        kept_given: Whether the task's own placement was kept, as no other was clearly better.
        baseline: The textbook method to compare with: "least squares" or "linear discriminant".
            It is "" for a task with no data.
        baseline_error: That method's error on the same rows and columns.
        target_variance: For a regression, the error of always answering with the mean, in V². An
            error's R² is 1 less its share of this.
        kind_reason: For a table, why the task is of its kind, in words.
        left_out: For a table, why each column that is not used was left out, by its name.
    """

    task: Task
    metric: str
    expected_error: float
    untrained_error: float
    given_error: float | None
    placements: int
    expected_range: tuple[float, float]
    rehearsed_on: str = ""
    kept_given: bool = False
    baseline: str = ""
    baseline_error: float | None = None
    target_variance: float | None = None
    kind_reason: str = ""
    left_out: dict[str, str] = dataclasses.field(default_factory=dict)


@shows_progress
def plan(
    task: TaskLike | TableLike,
    *,
    target: str | None = None,
    features: Sequence[str] | None = None,
    kind: str | None = None,
    sheet: str | None = None,
    out: PathLike | None = None,
    rig: RigLike | None = None,
    seed: int = 0,
    placements: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the nodes, pairs, inversions and spans for a task, on a simulated copy of the rig.

    Only the training rows are used, and no instrument is touched.

    Args:
        task: The task to plan: a built-in name, a path, a dictionary or a `Task`. With `target`, it
            is a table instead: a data file, a DataFrame, or a dictionary of columns.
        target: The column of the table that is to be predicted.
        features: The columns to predict it from. By default they are all the numeric ones. If the
            rig has too few nodes, those that tell most in the training rows are kept.
        kind: "regression" or "classification". By default it is told from the target's values.
        sheet: The table's sheet in a workbook. By default it is the first that has the columns.
        out: A file to write the planned task to, with its data beside it. Only an earlier plan is
            overwritten. By default nothing is written.
        rig: The rig whose channels and cables must suffice. By default it is the one that the task
            would be trained on.
        seed: Fixes the search, and the split of the rows if the task has no `split_seed`.
        placements: How many placements to train. By default it is 160, or 24 where a model can
            foresee what training will reach, as it can for a table.
        workers: How many local processes run the trials. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run the trials on its cluster instead.
        progress: A function that is given a text and the fraction done.

    Raises:
        InputError: An argument is wrong, or the task cannot be placed on the rig.
        TwinrigError: No placement could be trained.
    """
    seed = whole_number("seed", seed, least=0)
    if placements is not None:
        placements = whole_number("placements", placements, least=1, most=MAX_PLACEMENTS)
    if target is None:
        refuse_table_options(task, features=features, kind=kind, sheet=sheet)
        draft = Draft(load_task(cast(TaskLike, task)), kind_reason="", left_out={})
        spec = load_rig(rig, default=draft.task.default_rig)
    else:
        spec = load_rig(rig, default="sim16")
        draft = draft_task(
            task, spec, seed, target=str(target), features=_names(features), kind=kind, sheet=sheet
        )
    task = draft.task
    if out is not None:
        out = fixed_path(out, "out")
        _check_destination(out, task)

    tuning = stored_tuning(spec)
    simulated = simulated_copy(spec, tuning)
    simulated.checked()
    task = _with_planned_settings(task, seed)
    validation = CrossValidation(task, spec)
    rng = np.random.default_rng([seed, _SEARCH_STREAM])
    least = least_shape(task, spec.limits)
    placer = Placer(validation.whole, spec, rng, least)
    placer.any()  # This raises if no placement fits the rig.
    check_voltages(_without_targets_to_pair(task, least), spec)

    with open_executor(workers, scheduler) as executor:
        search = Search(
            executor, simulated, rng, validation.whole, placer, has_nodes=target is None
        )
        screen = Screen(validation.whole, spec, placer)
        if placements is None:
            placements = FORESEEN_PLACEMENTS if screen.foresees else PLACEMENTS
        chosen = search.choose(screen, placements, part_of(progress, 0, _SEARCH_SHARE))
        estimating = part_of(progress, _SEARCH_SHARE, 1, "estimating the error")
        expected, as_given = _estimates(search, validation, chosen, estimating)
    search.warn_of_failures()

    kept_given = chosen == search.given
    planned = task if kept_given else chosen.applied_to(task)
    planned = with_keys(planned, expected_error=float(f"{expected.final:.3g}"))
    for warning in check_task(planned, spec):
        _log.warning("%s", warning)
    given_error = None
    if as_given is not None:
        given_error = as_given.final * _span_ratio(search.given, chosen)
    result = Plan(
        task=planned,
        metric=task.metric,
        expected_error=expected.final,
        untrained_error=expected.untrained_error,
        given_error=given_error,
        placements=len(search.tried),
        expected_range=expected.span,
        rehearsed_on=_rehearsed_on(spec, tuning),
        kept_given=kept_given,
        kind_reason=draft.kind_reason,
        left_out=draft.left_out,
        **_comparison(validation, chosen, spec.limits),
    )
    if out is not None:
        _check_destination(Path(out), task)  # Again, since a file may have appeared meanwhile.
        planned.save(out, _file_heading(result, spec, seed))
    return result


def refuse_table_options(task: object, **options: object) -> None:
    """Raise if what was given with no `target` is a table, or comes with a table's options."""
    cure = "name the column to predict with --target (in Python, target=)"
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name}: applies to a table, and not to a task; {cure}")
    if isinstance(task, str | os.PathLike):
        if Path(task).suffix.lower() in _TABLE_SUFFIXES:
            raise InputError(f"{task}: is a table, and not a task; {cure}")
    elif hasattr(task, "columns"):
        raise InputError(f"task: is a table; {cure}")


def _names(features: Sequence[str] | None) -> list[str] | None:
    """Return the features' names as text. A single name need not be in a list."""
    if features is None:
        return None
    if isinstance(features, str):
        return [features]
    return [str(name) for name in features]


def _without_targets_to_pair(task: Task, least: Shape) -> Task:
    """Return the task without the targets that its own nodes cannot reach, but a pair will."""
    if task.table.classifies:
        return task
    stated = zip(task.table.stated_targets().items(), least.widths, strict=True)
    targets = {name: source for (name, source), width in stated if len(nodes_of(name)) == width}
    return with_keys(task, targets=targets)


def _span_ratio(given: Candidate | None, chosen: Candidate) -> float:
    """Return the factor that puts an error in V² with the given spans onto the chosen spans."""
    if given is None or not chosen.spans:
        return 1.0
    return float(np.square(np.diff(chosen.spans)).sum() / np.square(np.diff(given.spans)).sum())


def _comparison(validation: CrossValidation, chosen: Candidate, limits: Limits) -> dict[str, Any]:
    """Return the fields of `Plan` that say how a textbook method does on the same rows."""
    whole = chosen.applied_to(validation.whole)
    fitted_to_all = baseline(whole, limits)
    if whole.data is None or fitted_to_all is None:
        return {}
    if not whole.table.classifies:
        # A regression's nodes and span come from all the training rows, and fix most of its answer.
        # Least squares must see them all too, or the network would seem to beat it.
        return {
            "baseline": fitted_to_all.name,
            "baseline_error": fitted_to_all.error,
            "target_variance": fitted_to_all.variance,
        }
    by_fold = [baseline(chosen.applied_to(fold), limits) for fold in validation.folds]
    error = fmean(result.error for result in by_fold if result is not None)
    return {
        "baseline": fitted_to_all.name,
        "baseline_error": rate_to_expect(error, len(whole.data)),
    }


def _estimates(
    search: Search, validation: CrossValidation, chosen: Candidate, progress: Progress
) -> tuple[Estimate, Estimate | None]:
    """Return the error to expect of the chosen candidate, and of the task as it came.

    Both are trained on the same new boards. The second is None if the rig cannot train it.
    """
    folds = validation.folds
    if validation.whole.data is None:
        folds = folds[:1]  # With no rows to hold out, the folds are all the same.
    boards = search.boards(max(len(folds) * _BOARDS_PER_FOLD, len(validation.folds)))

    expected = search.check(folds, chosen, boards, part_of(progress, 0, 0.5))
    if expected is None:
        raise search.nothing_works()
    if search.given is None:
        as_given = None
    elif search.given == chosen:
        as_given = expected
    else:
        as_given = search.check(folds, search.given, boards, part_of(progress, 0.5, 1))
    progress("", 1)
    return expected, as_given


def _file_heading(result: Plan, spec: RigSpec, seed: int) -> str:
    """Return the comment at the top of a plan's file."""
    task_name = Path(result.task.name).name
    return (
        f"{_MARK} from {task_name} for {Path(spec.name).name}, with seed {seed}.\n"
        f"The best of {result.placements} placements, in simulation, on {result.rehearsed_on}."
    )


def _rehearsed_on(spec: RigSpec, tuning: Tuning | None) -> str:
    """Say in words where the simulated boards' flaws come from."""
    if tuning is not None and spec.tuning_path is not None:
        return f"tuned boards with the flaws measured in {spec.tuning_path.name}"
    if spec.name in BUILT_IN_RIGS:
        return f"untuned boards with the flaws of {spec.name}"
    if spec.sim.keys() - {"state_file", "cables"}:
        return "untuned boards with the flaws of the rig's [sim] table"
    return "untuned boards with the default flaws"


def _with_planned_settings(task: Task, seed: int) -> Task:
    """Give the task the settings that every plan has: a fixed split, and the best ways to learn."""
    if task.data is not None and getattr(task.table, "split_seed", None) is None:
        # Otherwise a later run with another seed would test on rows that the plan had seen.
        task = with_keys(task, split_seed=seed)
    if task.kind == "classification":
        task = with_keys(task, sampling="hard")
    if isinstance(task.table, ClassificationTable) and task.data is not None:
        is_open = task.table.teach is None and task.table.positive is None
        if is_open and len(set(task.data.labels)) <= MOST_CLASSES:
            task = with_keys(task, teach="scores")
    return with_keys(task, method="best")


def _check_destination(out: Path, task: Task) -> None:
    """Refuse a path that cannot be written, or that holds any file but an earlier plan."""
    cure = "give --out another name"
    try:
        if task.data is not None and out.name.casefold() == task.data.copy_name.casefold():
            raise InputError(f"{out}: has the name of the task's data, which go beside it; {cure}")
        if os.path.lexists(out):
            if _is_file_of(task, out):
                raise InputError(
                    f"{out}: is the task being planned, which is never overwritten; {cure}"
                )
            if not _is_plan(out):
                raise InputError(f"{out}: exists already, and is not an earlier plan; {cure}")
        folder = next(parent for parent in out.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(
                f"{out}: {folder} is not a directory that can be written to; choose another place"
            )
    except OSError as error:
        raise InputError(f"{out}: cannot be used ({error.strerror}); {cure}") from None


def _is_file_of(task: Task, path: Path) -> bool:
    as_named = Path(task.name)
    in_its_folder = task.folder / as_named.name
    return any(own.is_file() and path.samefile(own) for own in (as_named, in_its_folder))


def _is_plan(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(f"# {_MARK}".encode())
