"""From scikit-learn's X and y to a task that trains on all of their rows.

Nothing is held out: the task's test rows are copies of a few training rows. Each row is put where
the task's own split will look for it.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from controller.estimator.nodes import Nodes
from controller.tasks.data.numbers import is_overload
from controller.tasks.split import split_at_random, split_by_class
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError
from drivers.files.names import fold_key
from drivers.files.paths import working_folder
from drivers.ports import Floats, Indices
from drivers.spec.rig_file import Limits

#: A task holds about this many rows at most, and a longer table is sampled. A run is over long
#: before it has seen so many.
_MOST_ROWS = 100_000
#: The run's record follows the error on about this many rows: few, so that a test is quick.
_WATCHED_ROWS = 60
#: Where the classes are shown equally often, it follows this many of each.
_WATCHED_PER_CLASS = 10
#: A task's data keep a column's name just as it is if it has this form.
_PLAIN_NAME = re.compile(r"[^\W\d]([\w ()\[\]/%.°-]{0,58}[\w)\]%.])?")


class Features(NamedTuple):
    """Columns of X, and the name that each has in the task."""

    values: Floats
    names: list[str]

    @classmethod
    def of(cls, values: Floats, names: Sequence[str] | None) -> Self:
        """Name the columns as the user did, or else x0, x1 and so on, as scikit-learn does."""
        if names is None:
            names = [f"x{number}" for number in range(values.shape[1])]
        if not _are_plain(names):
            names = [f"{number}: {name:.60}".strip() for number, name in enumerate(names)]
        return cls(values, list(names))


def refuse_overloads(values: Floats, what: str, names: Sequence[str] | None) -> None:
    """Raise if any value is the huge number by which a meter reports an overload.

    Args:
        values: The rows of X or of y.
        what: "X" or "y".
        names: The names of the columns, if they have any.
    """
    overloads = np.argwhere(is_overload(values))
    if len(overloads):
        row, column = overloads[0]
        where = ""
        if names is not None:
            where = f", in column {names[column]!r:.60}"
        raise InputError(
            f"{what}[{row}, {column}] is {values[row, column]:g}, a meter's overload{where}; "
            "leave the row out, or impute it"
        )


def classification_task(
    features: Features,
    labels: Indices,
    classes: Sequence[object],
    nodes: Nodes,
    limits: Limits,
    *,
    seed: int,
    teach: str,
    positive: int | None,
) -> Task:
    """Return a classification task that trains on all of these rows.

    Where the means are taught, a small class has its rows repeated until it is as large as the
    others. Scores allow for how common each class is, so there the classes keep their shares.

    Args:
        features: The columns of X that are used.
        labels: Each row's class, as its place in `classes`.
        classes: The classes, as y names them.
        nodes: The node for each role.
        limits: The rig's limits.
        seed: Fixes the sample of a large class, and the task's split.
        teach: "means" or "scores".
        positive: The place in `classes` of the one that a positive output stands for, if any.
    """
    rng = np.random.default_rng(seed)
    by_class = [rng.permutation(np.flatnonzero(labels == label)) for label in range(len(classes))]
    sizes = np.bincount(labels)
    keys: dict[str, Any] = {"kind": "classification", "teach": teach, "outputs": nodes.outputs}
    if teach == "scores":
        trained = np.ceil(sizes * min(_MOST_ROWS / len(labels), 1)).astype(np.intp)
        share = min(_WATCHED_ROWS / int(trained.sum()), 0.5)
        watched = np.rint(trained * share / (1 - share)).astype(np.intp)
        keys |= {"test_share": share, "scale": True, "method": "best"}
    else:
        trained = np.full(len(classes), min(sizes.max(), _MOST_ROWS // len(classes)))
        watched = np.minimum(trained, _WATCHED_PER_CLASS)
        keys["train_per_class"] = int(trained[0])

    # `np.resize` repeats a short class.
    task_labels = np.repeat(np.arange(len(classes)), trained + watched)
    train_places, test_places = split_by_class(task_labels, trained, seed)
    rows = np.empty(len(task_labels), dtype=np.intp)
    rows[train_places] = np.concatenate(list(map(np.resize, by_class, trained)))
    rows[test_places] = np.concatenate(list(map(np.resize, by_class, watched)))

    # Classes are numbered, because a task takes two that differ only in case for one, and "NA" for
    # a missing value.
    class_names = np.array(
        [f"{number}: {name!s:.60}" for number, name in enumerate(classes)], dtype=object
    )
    (keys["label"],) = _names_beside(features.names, ["class"])
    if positive is not None:
        keys["positive"] = class_names[positive]
    answers = {keys["label"]: class_names[task_labels]}
    return _task("TwinClassifier", features, rows, answers, nodes, limits, split_seed=seed, **keys)


def regression_task(
    features: Features, targets: Features, nodes: Nodes, limits: Limits, *, seed: int
) -> Task:
    """Return a scaled regression task that trains on all of these rows.

    Args:
        features: The columns of X that are used.
        targets: The columns of y.
        nodes: The node for each role.
        limits: The rig's limits.
        seed: Fixes the sample of a long table, and the task's split.
    """
    trained = np.random.default_rng(seed).permutation(len(targets.values))[:_MOST_ROWS]
    watched = trained[:_WATCHED_ROWS]
    rows = np.empty(len(trained) + len(watched), dtype=np.intp)
    split = split_at_random(len(rows), len(watched), seed)
    rows[split.train] = trained
    rows[split.test] = watched

    names = _names_beside(features.names, targets.names)
    keys = {
        "kind": "regression",
        "scale": True,
        "method": "best",
        "targets": dict(zip(nodes.outputs, names, strict=True)),
        "test_rows": len(watched),
    }
    answers = dict(zip(names, targets.values[rows].T, strict=True))
    return _task("TwinRegressor", features, rows, answers, nodes, limits, split_seed=seed, **keys)


def feature_number(source: str) -> int:
    """Return which column of X a numbered name stands for. Earlier releases numbered them all."""
    number, _, _ = source.partition(":")
    return int(number)


def _task(
    name: str,
    features: Features,
    rows: Indices,
    answers: dict[str, Any],
    nodes: Nodes,
    limits: Limits,
    **keys: Any,
) -> Task:
    """Return the task with these `rows` of the features, the columns `answers` and these `keys`."""
    columns = dict(zip(features.names, features.values[rows].T, strict=True))
    varied = {column for column, values in columns.items() if np.ptp(values) > 0}
    if not varied:
        raise InputError("X: every feature is constant, so there is nothing to learn from")

    # A constant feature cannot be scaled, and is held midway.
    middle_volts = (limits.min_volts + limits.max_volts) / 2
    sources = [column if column in varied else middle_volts for column in columns]
    inputs = dict(zip(nodes.inputs, sources, strict=True)) | nodes.fixed
    tables = {"data": columns | answers, "inputs": inputs, **keys}
    return task_from_tables(tables, name, working_folder())


def _are_plain(names: Sequence[str]) -> bool:
    """Say whether a task would keep all of these names as they are, and tell them apart."""
    all_differ = len(set(map(fold_key, names))) == len(names)
    return all_differ and all(map(_PLAIN_NAME.fullmatch, names))


def _names_beside(taken: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Return the wanted names, with "y " put before them until none is like one that is taken."""
    folded = set(map(fold_key, taken))
    while folded.intersection(map(fold_key, wanted)):
        wanted = [f"y {name}" for name in wanted]
    return list(wanted)
