"""Copies of a task that hold only its training rows, so that no trial can see a test row."""

import dataclasses
import math

import numpy as np

from controller.planning.placements import with_keys
from controller.tasks.data.dataset import Dataset
from controller.tasks.split import Split
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.ports import Indices, Mask
from drivers.spec.rig_file import Limits, RigSpec

#: The training rows are divided into this many parts, and each is held out in turn.
FOLDS = 5
#: More rows than this would make a trial's score slower and no surer.
_MOST_SCORED_ROWS = 200
#: More training rows than about this many would make the trials slower and the choice no better.
_MOST_TRAINED_ROWS = 3000


class CrossValidation:
    """The tasks that a plan's trials train on. A task with data must have a `split_seed`."""

    def __init__(self, task: Task, spec: RigSpec) -> None:
        #: The task that trains on all the training rows, and is tested on the same rows.
        self.whole = task
        #: Tasks that each train on most of the training rows, and are tested on the others.
        self.folds = [task] * FOLDS
        data = task.data
        if data is None:
            return

        rows = task.split().train
        labels = np.zeros(len(rows), dtype=np.intp)  # A regression counts as one class.
        if task.table.classifies:
            task = _without_constant_features(task, rows, spec.limits)
            labels = np.unique(np.array(data.labels)[rows], return_inverse=True)[1]
        by_class = np.argsort(labels, kind="stable")
        by_class = by_class[_sample(data, rows[by_class], labels[by_class])]
        labels = labels[by_class]
        task = dataclasses.replace(task, data=_only(data, rows[by_class]))

        every_row = np.ones(len(labels), bool)
        self.whole = _with_split(task, every_row, every_row)
        # The only row of a class cannot be held out.
        can_be_held_out = np.bincount(labels)[labels] > 1
        places_in_class = np.arange(len(labels)) - np.searchsorted(labels, labels)
        parts = [can_be_held_out & (places_in_class % FOLDS == fold) for fold in range(FOLDS)]
        self.folds = [_with_split(task, ~part, part) for part in parts if part.any()]
        if not self.folds:
            self.folds = [self.whole] * FOLDS


def _sample(data: Dataset, rows: Indices, labels: Indices) -> Mask:
    """Say which of these rows, which are in order of class, the trials keep of a long table.

    Every class is among them, and so are the extremes by which each column is scaled.
    """
    is_kept = np.arange(len(rows)) % math.ceil(len(rows) / _MOST_TRAINED_ROWS) == 0
    is_kept[np.unique(labels, return_index=True)[1]] = True
    for values in data.columns.values():
        is_kept[[values[rows].argmin(), values[rows].argmax()]] = True
    return is_kept


def _with_split(task: Task, is_trained: Mask, is_tested: Mask) -> Task:
    """Return the task with these training rows, and an evenly spaced few of these test rows."""
    test_rows = np.flatnonzero(is_tested)
    stride = math.ceil(len(test_rows) / _MOST_SCORED_ROWS)
    split = Split(np.flatnonzero(is_trained), test_rows[::stride])
    return dataclasses.replace(task, given_split=split)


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
