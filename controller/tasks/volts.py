"""From a task's columns to voltages, and from the network's outputs back to the columns' units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.tasks.data.dataset import Dataset
from controller.tasks.outputs import output_limits
from controller.tasks.tables import RegressionTable, named_columns
from controller.tasks.task import Task
from drivers.ports import Floats, Mask
from drivers.spec.rig_file import Limits

#: By default a scaled target spans this share of the rig's range. A weighted mean of several inputs
#: varies less than they do, so a network cannot give a target that spans all of it.
_DEFAULT_TARGET_SHARE = 0.4


class Scale(NamedTuple):
    """The straight line that takes one column from its own units to volts."""

    #: The column's least and greatest values, among the rows that it was scaled by.
    least: float
    greatest: float
    #: The voltages that those two values become. The first is the higher for an inverted column.
    least_volts: float
    greatest_volts: float

    @property
    def units_per_volt(self) -> float:
        """How much of the column's own unit a volt stands for."""
        return (self.greatest - self.least) / (self.greatest_volts - self.least_volts)

    def to_volts(self, values: Floats) -> Floats:
        """Return the voltage of each value. The line goes on beyond its ends: nothing is clipped.

        A column that never varied says nothing, so it is held midway.
        """
        if self.least == self.greatest:
            share = np.full(len(values), 0.5)
        else:
            share = (values - self.least) / (self.greatest - self.least)
        return (1 - share) * self.least_volts + share * self.greatest_volts

    def to_units(self, volts: Floats) -> Floats:
        """Return the value that each voltage stands for."""
        return self.least + (volts - self.least_volts) * self.units_per_volt


class Units:
    """How a task's columns become voltages, and how its outputs become values again.

    The mapping follows from the task and the limits alone, so `Units(run.task, run.rig.limits)` is
    the very one that a run was trained with. With `scale = true` it goes by the training rows.
    Without that key, a classifier's features are scaled by all the rows, and other columns are
    volts already.

    Args:
        task: The task.
        limits: The rig's limits, which each scaled input spans.
    """

    def __init__(self, task: Task, limits: Limits) -> None:
        self._task = task
        #: The scale of each input's column, by the column's name. Unscaled columns have no entry.
        self.inputs: dict[str, Scale] = {}
        #: The scale of each target, by its output. Targets that are in volts have no entry.
        self.targets: dict[str, Scale] = {}
        table = task.table
        if task.data is None or not (task.scaled or table.classifies):
            return

        ranges = _ranges(task, task.data)
        inverted = table.inverted()
        for column in named_columns(table.inputs).values():
            if column in inverted:
                self.inputs[column] = Scale(*ranges[column], limits.max_volts, limits.min_volts)
            else:
                self.inputs[column] = Scale(*ranges[column], limits.min_volts, limits.max_volts)
        if isinstance(table, RegressionTable):
            for output, column in named_columns(table.targets).items():
                span = table.span_of(output) or _default_span(output, limits)
                self.targets[output] = Scale(*ranges[column], *span)

    def input_volts(self, data: Dataset | None = None) -> Floats:
        """Return the inputs' voltages for each row of `data`, which by default is the task's own.

        A row that is `outside` comes to voltages beyond the rig's limits.
        """
        if data is None:
            data = self._task.data
        sources = self._task.table.inputs
        volts = as_volts(sources, data)
        for place, source in enumerate(sources.values()):
            if source in self.inputs:
                volts[:, place] = self.inputs[str(source)].to_volts(volts[:, place])
        return volts

    def target_volts(self) -> Floats:
        """Return a regression's targets in volts, with a row for each row of the task's data."""
        table = self._task.table
        assert isinstance(table, RegressionTable)
        volts = as_volts(table.targets, self._task.data)
        for place, output in enumerate(table.targets):
            if output in self.targets:
                volts[:, place] = self.targets[output].to_volts(volts[:, place])
        return volts

    def in_units(self, outputs: Floats) -> dict[str, Floats]:
        """Return each scaled target's values in its own units, by the name of its column.

        Args:
            outputs: Rows of voltages, with a column for each of the task's outputs.
        """
        columns = self._task.table.stated_targets()
        values = {}
        for output, volts in zip(self._task.outputs, outputs.T, strict=True):
            if output in self.targets:
                values[str(columns[output])] = self.targets[output].to_units(volts)
        return values

    def outside(self, data: Dataset) -> dict[str, Mask]:
        """Say for each scaled input's column which rows lie outside the range it was scaled by."""
        return {
            column: (data.columns[column] < scale.least) | (data.columns[column] > scale.greatest)
            for column, scale in self.inputs.items()
        }


def as_volts(sources: Mapping[str, float | str], data: Dataset | None) -> Floats:
    """Return a column of unscaled numbers for each node, with a row for each row of the data.

    Args:
        sources: For each node: a fixed voltage, or the name of a column.
        data: The table that holds the named columns. With None, there is one row.
    """
    rows = 1 if data is None else len(data)
    volts = np.empty((rows, len(sources)))
    for place, source in enumerate(sources.values()):
        if data is not None and isinstance(source, str):
            volts[:, place] = data.columns[source]
        else:
            volts[:, place] = source
    return volts


def input_volts(task: Task, limits: Limits, data: Dataset | None = None) -> Floats:
    """Return the inputs' voltages for each row of `data`, which by default is the task's own."""
    return Units(task, limits).input_volts(data)


def _ranges(task: Task, data: Dataset) -> dict[str, tuple[float, float]]:
    """Return each column's least and greatest value, among the rows that the task is scaled by."""
    columns = data.columns
    # The rows of a task with a given split are all training rows of the task that it came from.
    if task.scaled and task.given_split is None:
        train_rows = task.split().train
        columns = {name: values[train_rows] for name, values in columns.items()}
    return {name: (float(values.min()), float(values.max())) for name, values in columns.items()}


def _default_span(output: str, limits: Limits) -> tuple[float, float]:
    """Return the middle part of the voltages that this output can have."""
    middle_volts = sum(output_limits(output, limits)) / 2
    reach_volts = _DEFAULT_TARGET_SHARE * (limits.max_volts - limits.min_volts) / 2
    return middle_volts - reach_volts, middle_volts + reach_volts
