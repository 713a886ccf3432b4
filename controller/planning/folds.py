"""Copies of a task that hold only its training rows, so that no trial can see a test row."""

import dataclasses
import math

import numpy as np

from controller.planning.placements import with_keys
from controller.tasks.data.dataset import Dataset
from controller.tasks.examples.classification import Classification
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.regression import Regression
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.ports import Indices
from drivers.spec.rig_file import Limits, RigSpec

#: The training rows are divided into this many parts, and each is held out in turn.
FOLDS = 5
#: More rows than this would make a regression trial's score slower and no surer.
_MOST_SCORED_ROWS = 200


class CrossValidation:
    """The tasks that a plan's trials train on. A task with data must have a `split_seed`."""

    def __init__(self, task: Task, spec: RigSpec) -> None:
        self._task = task
        self._spec = spec
        #: The task that trains on all the training rows, and is tested on the same rows.
        self.whole = task
        #: Tasks that each train on most of the training rows, and are tested on the others.
        self.folds = [task] * FOLDS
        if task.data is None:
            return

        # `by_class` has a row of row numbers for each class. A regression counts as one class.
        rows, _ = self._split(task)
        if task.table.classifies:
            self._task = _without_constant_features(task, rows, spec.limits)
            labels = np.array(task.data.labels)[rows]
            by_class = np.array([rows[labels == name] for name in sorted(set(labels))])
            self.whole = self._task_with_split(by_class, by_class)
        else:
            by_class = rows[None, :]
            self.whole = self._task_with_split(by_class, _thinned(by_class))
        self.folds = self._folds(by_class)

    def _folds(self, by_class: Indices) -> list[Task]:
        """Return a task for each fold. With only one row to a class, none can be held out."""
        count = by_class.shape[1]
        if count <= 1:
            return [self.whole] * FOLDS
        folds = []
        for fold in range(min(FOLDS, count)):
            held_out = np.arange(count) % FOLDS == fold
            test = _thinned(by_class[:, held_out])
            folds.append(self._task_with_split(by_class[:, ~held_out], test))
        return folds

    def _task_with_split(self, train: Indices, test: Indices) -> Task:
        """Return a task whose own split gives just these training rows and test rows.

        Each array has a row of row numbers for each class.
        """
        data = self._task.data
        assert data is not None
        if self._task.table.kind == "classification":
            resized = with_keys(self._task, train_per_class=train.shape[1])
        else:
            resized = with_keys(self._task, test_rows=test.size)

        # Find which places the task's split will take, and put the wanted rows in those places.
        rows = np.hstack([train, test]).ravel()
        draft = dataclasses.replace(resized, data=_only(data, rows))
        train_places, test_places = self._split(draft)
        rows[train_places] = train.ravel()
        rows[test_places] = test.ravel()
        return dataclasses.replace(draft, data=_only(data, rows))

    def _split(self, task: Task) -> tuple[Indices, Indices]:
        """Return the numbers of the task's training rows, and of its test rows."""
        examples = make_examples(task, self._spec, seed=0)
        assert isinstance(examples, Classification | Regression)
        return examples.train_rows, examples.test_rows


def _thinned(rows: Indices) -> Indices:
    """Keep at most `_MOST_SCORED_ROWS` of each class, evenly spaced."""
    stride = math.ceil(rows.shape[1] / _MOST_SCORED_ROWS)
    return rows[:, ::stride]


def _only(data: Dataset, rows: Indices) -> Dataset:
    """Return only these rows of the data, in this order."""
    columns = {name: values[rows] for name, values in data.columns.items()}
    labels = [data.labels[row] for row in rows] if data.labels else []
    lines = [data.lines[row] for row in rows]
    return dataclasses.replace(
        data, text="", columns=columns, labels=labels, lines=lines, warnings=()
    )


def _without_constant_features(task: Task, rows: Indices, limits: Limits) -> Task:
    """Put a fixed voltage in place of each feature that these rows are too alike to scale."""
    table = task.table
    data = task.data
    assert data is not None
    varied = {name for name, values in data.columns.items() if np.ptp(values[rows]) > 0}
    if not varied:
        raise InputError(
            f"{task.name}: no feature varies among the training rows; raise train_per_class"
        )

    middle_volts = (limits.min_volts + limits.max_volts) / 2
    inputs = dict(table.inputs)
    for node, source in table.inputs.items():
        if isinstance(source, str) and source not in varied:
            inputs[node] = middle_volts
    return with_keys(task, inputs=inputs, invert=sorted(table.inverted() & varied))
