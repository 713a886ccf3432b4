"""From a user's table to a task that lacks only its nodes: its kind, its split and its features."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.planning.features import most_telling, most_telling_of_classes
from controller.planning.placements import room_on
from controller.tasks.data.columns import Column, survey_columns
from controller.tasks.data.dataset import Dataset, read_dataset
from controller.tasks.data.frames import MemoryTable, TableLike, as_source
from controller.tasks.split import Split, numbered_classes, split_at_random, split_in_proportion
from controller.tasks.tables import MOST_CLASSES
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError, nearest
from drivers.files.names import fold_key
from drivers.files.paths import working_folder
from drivers.spec.rig_file import RigSpec

KINDS = ("regression", "classification")

#: The share of the rows that is kept for the test.
_TEST_SHARE = 0.3
#: A run reads every test row after every step, so a long table keeps only about this many.
_MOST_TEST_ROWS = 500
#: A table needs this many complete rows, to have some to train on and some to test on.
_LEAST_ROWS = 6
#: The most steps of a run. The method "best" usually stops the clock after about half.
_STEPS = 600

#: Whole numbers are taken for classes if there are at most this many different ones.
_MOST_NUMBERED_CLASSES = 10
#: Each of them must also stand in this many rows on average.
_ROWS_PER_CLASS = 5
#: A column with gaps in more than this share of its rows would cost more rows than it is worth.
_MOST_GAPS_SHARE = 1 / 3
#: The headings that programs give to a column that only numbers the rows, once they are folded.
_COUNTER_HEADING = re.compile(r"|(.*_)?id|index|no\.?|#|row(_?names?|_?id)?|unnamed:?_?\d+")

#: A classifier has at most this many outputs, which leaves most of a small rig to the features.
_MOST_OUTPUTS = 3


class Draft(NamedTuple):
    """A task whose nodes are only placeholders, and an account of how it was made."""

    task: Task
    #: Why the task is of its kind, in words.
    kind_reason: str
    #: Why each column that is not used was left out, by the column's name.
    left_out: dict[str, str]


def draft_task(
    table: TableLike,
    spec: RigSpec,
    seed: int,
    *,
    target: str,
    features: Sequence[str] | None,
    kind: str | None,
    sheet: str | None,
) -> Draft:
    """Make the task that predicts one column of a table. `plan` explains the arguments."""
    origin = as_source(table, "table")
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind: {kind!r:.60} is not known; {nearest(str(kind), KINDS)}")
    columns = survey_columns(origin, [target, *(features or ())], sheet)
    if sheet is not None and columns.sheet is None:
        raise InputError(
            f"{_name_of(origin)}: is not a workbook, so it has no sheet {sheet!r:.60}; "
            "give the workbook's path, or name no sheet"
        )
    answer, *named = columns.wanted
    if answer in named:
        raise InputError(
            f"features: {answer.name!r} is the target, which gives the answer away; remove it"
        )

    left_out: dict[str, str] = {}
    if features is None:
        others = [column for column in columns.every if column is not answer]
        reasons = {column.name: _why_unusable(column) for column in others if _has_content(column)}
        left_out = {name: reason for name, reason in reasons.items() if reason}
        names = [name for name, reason in reasons.items() if not reason]
    else:
        names = list(dict.fromkeys(column.name for column in named))
    if not names:
        raise InputError(
            f"{_name_of(origin)}: has no column of numbers to predict {answer.name!r} from; "
            "add one, or name some with --features"
        )

    kind_reason = "as you asked"
    if kind is None:
        kind, kind_reason = _kind_of(answer)
    if kind == "classification":
        problem = _classification(origin, names, answer.name, columns.sheet, seed)
    else:
        problem = _regression(origin, names, answer.name, columns.sheet, seed)

    kept, reasons = _features_that_fit(problem, names, spec)
    keys = {
        "kind": kind,
        "data": origin,
        "sheet": columns.sheet,
        "left_out": list(reasons) or None,
        "scale": True,
        "split_seed": seed,
        "steps": _STEPS,
        **problem.keys,
        **_placeholders(problem, kept, answer.name, spec),
    }
    given = {key: value for key, value in keys.items() if value is not None}
    task = task_from_tables(given, _name_of(origin), working_folder())
    return Draft(task, kind_reason, left_out | reasons)


class _Problem(NamedTuple):
    """The rows of a table with all its candidate features, and what is to be learned from them."""

    data: Dataset
    split: Split
    #: Each row's target, or the number of its class.
    targets: NDArray[Any]
    #: How many classes there are, or 0 in a regression.
    classes: int
    #: The keys of the task file that belong to this kind, apart from its nodes.
    keys: dict[str, Any]


def _name_of(origin: Path | MemoryTable) -> str:
    if isinstance(origin, MemoryTable):
        return "the table"
    return str(origin)


def _has_content(column: Column) -> bool:
    """Say whether the column is more than what a separator at the end of each line makes."""
    return bool(column.heading or column.numbers or column.texts)


def _why_unusable(column: Column) -> str:
    """Return why the column is no feature unless the user names it, or "" if it is one."""
    if column.texts and not column.is_numeric:
        return "holds text"
    if column.gaps > _MOST_GAPS_SHARE * (column.gaps + len(column.numbers)):
        return "has too many gaps"
    all_differ = len(set(column.numbers)) == len(column.numbers)
    is_whole = all(map(str.isdecimal, column.numbers))
    if all_differ and is_whole and _COUNTER_HEADING.fullmatch(fold_key(column.heading)):
        return "only numbers the rows"
    return ""


def _kind_of(target: Column) -> tuple[str, str]:
    """Tell from the target's cells which kind of task is meant. Return the kind and the reason."""
    if len(target.numbers) > len(target.texts) and not target.is_numeric:
        # A quantity with cells such as "<0.1" would otherwise become classes.
        raise InputError(
            f"column {target.name!r} holds mostly numbers, but also text such as "
            f"{target.texts[0]!r:.60}; if it is a quantity, correct or empty those cells, "
            "and if it holds classes, add --kind classification"
        )
    if not target.is_numeric:
        return "classification", f"because {target.name!r} holds text"
    count = len(set(target.numbers))
    if count <= 2:
        return "classification", f"because {target.name!r} has only two values"

    are_whole = all(re.fullmatch(r"[+−-]?\d+([.,]0*)?", cell) for cell in target.numbers)
    are_few = count <= min(_MOST_NUMBERED_CLASSES, len(target.numbers) / _ROWS_PER_CLASS)
    if are_whole and are_few:
        return "classification", f"because {target.name!r} holds only {count} whole numbers"
    return "regression", f"because {target.name!r} holds {count:,} different numbers"


def _test_share(data: Dataset) -> float:
    """Return the share of the rows to test on, or refuse a table that has too few."""
    if len(data) < _LEAST_ROWS:
        problem = (
            f"{data.source}: has {len(data)} complete rows, and a plan needs {_LEAST_ROWS}; "
            "add rows, or name fewer columns with --features"
        )
        raise InputError(". Note: ".join([problem, *data.warnings]))
    return min(_TEST_SHARE, float(f"{_MOST_TEST_ROWS / len(data):.2g}"))


def _nothing_to_learn(data: Dataset, target: str) -> InputError:
    return InputError(
        f"{data.source}: column {target!r} is the same in every training row, "
        "so there is nothing to learn; give --target another"
    )


def _regression(
    origin: Path | MemoryTable, names: list[str], target: str, sheet: str | None, seed: int
) -> _Problem:
    data = read_dataset(origin, [*names, target], sheet=sheet)
    test_rows = round(_test_share(data) * len(data))
    split = split_at_random(len(data), test_rows, seed)
    values = data.columns[target]
    if np.ptp(values[split.train]) == 0:
        raise _nothing_to_learn(data, target)
    return _Problem(data, split, values, 0, {"test_rows": test_rows})


def _classification(
    origin: Path | MemoryTable, names: list[str], target: str, sheet: str | None, seed: int
) -> _Problem:
    data = read_dataset(origin, names, target, sheet)
    share = _test_share(data)
    classes, labels = numbered_classes(data.labels)
    split = split_in_proportion(labels, share, seed)
    if len(classes) == 1:
        raise _nothing_to_learn(data, target)
    if len(classes) > MOST_CLASSES or len(split.test) == 0:
        raise InputError(
            f"{data.source}: column {target!r} has {len(classes):,} different values in "
            f"{len(data):,} rows, and a plan needs 2 to {MOST_CLASSES} classes of several rows; "
            "give --target another, or for a quantity use --kind regression"
        )
    keys = {"label": target, "test_share": share, "teach": "scores"}
    return _Problem(data, split, labels, len(classes), keys)


def output_count(scores: int, features: int, nodes: int) -> int:
    """Return how many outputs to start from. The planner may pair them, or give one up.

    Args:
        scores: One fewer than the classes, or 1 for a regression.
        features: How many features there are to choose from.
        nodes: How many nodes the features and the outputs have between them.
    """
    if scores == 1:
        return 1
    spare = max(nodes - features, min(_MOST_OUTPUTS, nodes // 3), 1)
    return min(scores + 1, features, spare)


def _output_count(problem: _Problem, features: int, spec: RigSpec) -> int:
    nodes = room_on(spec).nodes - len(spec.wiring.grounds)
    return output_count(max(problem.classes - 1, 1), features, nodes)


def _features_that_fit(
    problem: _Problem, names: list[str], spec: RigSpec
) -> tuple[list[str], dict[str, str]]:
    """Choose by the training rows. Return the features, and why each other one was left out."""
    train_rows = problem.split.train
    columns = {name: problem.data.columns[name][train_rows] for name in names}
    varied = [name for name, values in columns.items() if np.ptp(values) > 0]
    if not varied:
        raise InputError(
            f"{problem.data.source}: no feature varies among the training rows; add one that does"
        )

    room = room_on(spec)
    grounds = len(spec.wiring.grounds)
    # A single output is left a second node, for a pair or to gather inputs that are further off.
    output_nodes = max(_output_count(problem, len(varied), spec), 2)
    count = max(min(room.nodes - output_nodes, room.inputs) - grounds, 1)
    features = np.column_stack([columns[name] for name in varied])
    targets = problem.targets[train_rows]
    if problem.classes:
        places = most_telling_of_classes(features, targets, count)
    else:
        places = most_telling(features, targets[:, None], count)
    kept = [varied[place] for place in places]

    reasons = {name: "never varies in the training rows" for name in names if name not in varied}
    reasons |= {name: "adds least, and no node is left" for name in varied if name not in kept}
    return kept, reasons


def _placeholders(
    problem: _Problem, features: list[str], target: str, spec: RigSpec
) -> dict[str, Any]:
    """Return the keys that name the inputs and outputs, on nodes that are yet to be chosen."""
    # A cable from a ground terminal can only go to an input at 0 V.
    sources = [*features, *[0.0] * len(spec.wiring.grounds)]
    inputs = {f"input{number}": source for number, source in enumerate(sources)}
    if not problem.classes:
        return {"inputs": inputs, "targets": {"output": target}}
    count = _output_count(problem, len(features), spec)
    return {"inputs": inputs, "outputs": [f"output{number}" for number in range(count)]}
