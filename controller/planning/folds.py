"""Stand-ins for a task that hold its training rows and no others, so that no trial can see a test row."""

import dataclasses
from typing import Any

import numpy as np

from controller.tasks.data.dataset import Dataset
from controller.tasks.examples.classification import Classification
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.regression import Regression
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.ports import Indices
from drivers.spec.rig_file import Limits, RigSpec

FOLDS = 5
#: More rows than this would make a regression trial's score slower and no surer.
_MOST_SCORED_ROWS = 200


class CrossValidation:
    """`task` must have a `split_seed` if it has data."""

    def __init__(self, task: Task, spec: RigSpec) -> None:
        self._task = task
        self._spec = spec
        limits = spec.limits
        #: Trains on the training rows, and is tested on the same.
        self.whole = task
        #: Each trains on most of the training rows, and is tested on the others.
        self.folds = [task] * FOLDS
        if task.data is None:
            return
        rows, _ = self._split(task)
        if task.table.classifies:
            self._task = _without_constant_features(task, rows, limits)
            labels = np.array(task.data.labels)[rows]
            by_class = np.array([rows[labels == name] for name in sorted(set(labels))])
            self.whole = self._task_with_split(by_class, by_class)
        else:
            by_class = rows[None, :]
            self.whole = self._task_with_split(by_class, _thinned(by_class))
        count = by_class.shape[1]
        held_out = (
            [np.arange(count) % FOLDS == fold for fold in range(min(FOLDS, count))]
            if count > 1
            else []
        )
        folds = [
            self._task_with_split(by_class[:, ~held], _thinned(by_class[:, held]))
            for held in held_out
        ]
        self.folds = folds or [self.whole] * FOLDS

    def _task_with_split(self, train: Indices, test: Indices) -> Task:
        """A task whose own split gives just these rows. Each array has a row for each class."""
        table = self._task.table
        data = self._task.data
        assert data is not None
        size = (
            {"train_per_class": train.shape[1]}
            if table.kind == "classification"
            else {"test_rows": test.size}
        )
        rows = np.hstack([train, test]).ravel()
        draft = dataclasses.replace(
            self._task, table=table.model_copy(update=size), data=_only(data, rows)
        )
        train_places, test_places = self._split(draft)
        rows[train_places], rows[test_places] = train.ravel(), test.ravel()
        return dataclasses.replace(draft, data=_only(data, rows))

    def _split(self, task: Task) -> tuple[Indices, Indices]:
        examples = make_examples(task, self._spec, seed=0)
        assert isinstance(examples, Classification | Regression)
        return examples.train_rows, examples.test_rows


def _thinned(rows: Indices) -> Indices:
    return rows[:, :: -(-rows.shape[1] // _MOST_SCORED_ROWS)]


def _only(data: Dataset, rows: Indices) -> Dataset:
    columns = {name: values[rows] for name, values in data.columns.items()}
    labels = [data.labels[row] for row in rows] if data.labels else []
    lines = [data.lines[row] for row in rows]
    return dataclasses.replace(
        data, text="", columns=columns, labels=labels, lines=lines, warnings=()
    )


def _without_constant_features(task: Task, rows: Indices, limits: Limits) -> Task:
    """A feature that does not vary among these rows cannot be scaled by them. It stands as a fixed voltage."""
    table = task.table
    data = task.data
    assert data is not None
    varied = {name for name, values in data.columns.items() if np.ptp(values[rows]) > 0}
    if not varied:
        raise InputError(
            f"{task.name}: no feature varies among the training rows; raise train_per_class"
        )
    middle_volts = (limits.min_volts + limits.max_volts) / 2
    inputs = {
        n: middle_volts if isinstance(s, str) and s not in varied else s
        for n, s in table.inputs.items()
    }
    changes: dict[str, Any] = {"inputs": inputs, "invert": sorted(table.inverted() & varied)}
    return dataclasses.replace(task, table=table.model_copy(update=changes))
