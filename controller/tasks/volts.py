"""From a task's columns and fixed numbers to rows of voltages."""

from collections.abc import Mapping

import numpy as np

from controller.tasks.data.dataset import Dataset
from controller.tasks.task import Task
from drivers.ports import Floats
from drivers.spec.rig_file import Limits


def as_volts(sources: Mapping[str, float | str], data: Dataset | None) -> Floats:
    """Return a column of voltages for each node, with a row for each row of the data.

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
    """Return the inputs' voltages for each row of `data`, which by default is the task's own.

    A classification task's features are scaled so that the task's own data span the rig's limits.
    """
    if data is None:
        data = task.data
    volts = as_volts(task.table.inputs, data)
    if not task.table.classifies or task.data is None:
        return volts

    inverted = task.table.inverted()
    for place, source in enumerate(task.table.inputs.values()):
        if isinstance(source, str):
            own_values = task.data.columns[source]
            share = (volts[:, place] - own_values.min()) / (own_values.max() - own_values.min())
            if source in inverted:
                share = 1 - share
            volts[:, place] = (1 - share) * limits.min_volts + share * limits.max_volts
    return volts
