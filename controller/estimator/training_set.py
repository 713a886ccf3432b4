"""From scikit-learn's X and y to a classification task that trains on all of their rows."""

from collections.abc import Sequence

import numpy as np

from controller.estimator.nodes import Nodes
from controller.tasks.data.numbers import is_overload
from controller.tasks.split import split_by_class
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError
from drivers.files.paths import working_folder
from drivers.ports import Floats, Indices

#: A task holds at most this many rows, and larger classes are sampled. A run is over long before it
#: has seen so many.
_MOST_ROWS = 100_000
#: The run's record follows the error on this many rows of each class: few, so that a test is quick.
_WATCHED_PER_CLASS = 10


def refuse_overloads(features: Floats) -> None:
    """Raise if any value is the huge number by which a meter reports an overload."""
    overloads = np.argwhere(is_overload(features))
    if len(overloads):
        row, column = overloads[0]
        raise InputError(
            f"X[{row}, {column}] is {features[row, column]:g}, a meter's overload; "
            "leave the row out, or impute it"
        )


def task_for(
    features: Floats,
    labels: Indices,
    classes: Sequence[object],
    names: Sequence[str],
    nodes: Nodes,
    *,
    middle_volts: float,
    seed: int,
    positive: int | None = None,
) -> Task:
    """Return a classification task that trains on all of these rows.

    A task draws the same number of rows from each class, so a small class has its rows repeated.
    Nothing is held out: the task's test rows are copies of training rows.

    Args:
        features: X, with a row for each example.
        labels: Each row's class, as its place in `classes`.
        classes: The classes, as y names them.
        names: The name of each feature.
        nodes: The node for each role.
        middle_volts: The voltage for a constant feature, which cannot be scaled.
        seed: Fixes the sample of a large class, and the task's split.
        positive: The place in `classes` of the one that a positive output stands for, if any.
    """
    rng = np.random.default_rng(seed)
    by_class = [rng.permutation(np.flatnonzero(labels == label)) for label in range(len(classes))]
    trained = min(max(map(len, by_class)), _MOST_ROWS // len(classes))
    watched = min(trained, _WATCHED_PER_CLASS)

    # Put the rows where the task's own split will look for them. `np.resize` repeats a short class.
    task_labels = np.repeat(np.arange(len(classes)), trained + watched)
    train_places, test_places = split_by_class(task_labels, trained, seed)
    rows = np.empty(len(task_labels), dtype=np.intp)
    rows[train_places] = np.concatenate([np.resize(members, trained) for members in by_class])
    rows[test_places] = np.concatenate([np.resize(members, watched) for members in by_class])

    # Names are numbered, because a task takes two that differ only in case for one, and "NA" for a
    # missing value.
    columns = {
        f"{number}: {name:.60}".strip(): features[rows, number] for number, name in enumerate(names)
    }
    class_names = np.array(
        [f"{number}: {name!s:.60}" for number, name in enumerate(classes)], dtype=object
    )

    varied = {name for name, values in columns.items() if np.ptp(values) > 0}
    if not varied:
        raise InputError("X: every feature is constant, so nothing tells the classes apart")
    sources = [name if name in varied else middle_volts for name in columns]
    tables = {
        "kind": "classification",
        "data": {**columns, "class": class_names[task_labels]},
        "label": "class",
        "inputs": dict(zip(nodes.inputs, sources, strict=True)) | nodes.fixed,
        "outputs": nodes.outputs,
        "train_per_class": trained,
        "split_seed": seed,
    }
    if positive is not None:
        tables["positive"] = class_names[positive]
    return task_from_tables(tables, "TwinClassifier", working_folder())


def feature_number(source: str) -> int:
    """Return which column of X is held by the column of this name in a task from `task_for`."""
    number, _, _ = source.partition(":")
    return int(number)
