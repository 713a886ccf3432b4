"""From scikit-learn's X and y to a classification task that trains on all of their rows."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from controller.estimator.nodes import Nodes
from controller.tasks.data.numbers import is_overload
from controller.tasks.examples.classification import split_by_class
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError
from drivers.files.paths import working_folder
from drivers.ports import Floats, Indices

#: Larger classes are sampled. A run is over long before it has seen so many rows.
_MOST_ROWS = 100_000
#: Of each class, the rows whose error the run's record follows.
_WATCHED_PER_CLASS = 10


def refuse_overloads(features: Floats) -> None:
    for row, column in np.argwhere(is_overload(features))[:1]:
        raise InputError(
            f"X[{row}, {column}] is {features[row, column]:g}, a meter's overload; leave the row out, or impute it"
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
    """A task draws the same number of rows from each class, so a small class has its rows repeated.

    Nothing is held out: the task's test rows are copies of training rows.
    """
    rng = np.random.default_rng(seed)
    by_class = [rng.permutation(np.flatnonzero(labels == label)) for label in range(len(classes))]
    trained = min(max(map(len, by_class)), _MOST_ROWS // len(classes))
    watched = min(trained, _WATCHED_PER_CLASS)
    # The rows are put where the task's own split will look for them.
    task_labels = np.repeat(np.arange(len(classes)), trained + watched)
    rows = np.empty(len(task_labels), dtype=np.intp)
    for places, count in zip(
        split_by_class(task_labels, trained, seed), (trained, watched), strict=True
    ):
        rows[places] = np.concatenate([np.resize(own, count) for own in by_class])

    # Numbered, because a task takes names that differ only in case for one, and "NA" for a gap.
    columns = {
        f"{number}: {name:.60}".strip(): values
        for number, (name, values) in enumerate(zip(names, features[rows].T, strict=True))
    }
    class_names = np.array(
        [f"{number}: {name!s:.60}" for number, name in enumerate(classes)], dtype=object
    )
    varies = np.ptp(features[rows], axis=0) > 0
    if not varies.any():
        raise InputError("X: every feature is constant, so nothing tells the classes apart")
    # A constant feature cannot be scaled, so its node stays at one voltage.
    sources = [
        name if varied else middle_volts for name, varied in zip(columns, varies, strict=True)
    ]
    tables = {
        "kind": "classification",
        "data": {**columns, "class": class_names[task_labels]},
        "label": "class",
        "inputs": dict(zip(nodes.inputs, sources, strict=True)) | nodes.fixed,
        "outputs": nodes.outputs,
        "invert": list(compress(columns, varies & nodes.inverted)),
        "train_per_class": trained,
        "split_seed": seed,
    }
    if positive is not None:
        tables["positive"] = class_names[positive]
    return task_from_tables(tables, "TwinClassifier", working_folder())


def feature_number(source: str) -> int:
    """Which column of X a column of such a task holds."""
    return int(source.partition(":")[0])
