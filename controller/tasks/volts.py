"""From a task's columns and fixed numbers to rows of voltages."""

from collections.abc import Mapping

import numpy as np

from controller.tasks.data.dataset import Dataset
from controller.tasks.task import Task
from drivers.ports import Floats
from drivers.spec.rig_file import Limits


def as_volts(sources: Mapping[str, float | str], data: Dataset | None) -> Floats:
    """A column for each node, and a row for each row of the data (or one, if there are none)."""
    volts = np.empty((1 if data is None else len(data), len(sources)))
    for place, source in enumerate(sources.values()):
        volts[:, place] = (
            data.columns[source] if data is not None and isinstance(source, str) else source
        )
    return volts


def input_volts(task: Task, limits: Limits, data: Dataset | None = None) -> Floats:
    """The inputs for each row of `data`, by default the task's own.

    A classification task's features are scaled so that the task's own data span the rig's range.
    """
    table = task.table
    volts = as_volts(table.inputs, task.data if data is None else data)
    if table.classifies and task.data is not None:
        inverted = table.inverted()
        for place, source in enumerate(table.inputs.values()):
            if isinstance(source, str):
                own = task.data.columns[source]
                share = (volts[:, place] - own.min()) / (own.max() - own.min())
                share = 1 - share if source in inverted else share
                volts[:, place] = (1 - share) * limits.min_volts + share * limits.max_volts
    return volts
