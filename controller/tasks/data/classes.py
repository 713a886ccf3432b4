"""Whether rows with labels will do for training a classifier."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from controller.tasks.data.dataset import Dataset
from drivers.errors import InputError

_LEAST_SHARE = 0.01


def check_classes(data: Dataset, label: str, train_per_class: int) -> None:
    counts = Counter(data.labels)
    if len(counts) < 2:
        raise InputError(
            f"label: column {label!r} holds fewer than two classes; name another column"
        )
    name = min(counts, key=counts.__getitem__)
    if counts[name] < train_per_class:
        raise InputError(
            f"train_per_class: class {name!r:.60} has only {counts[name]} of the {train_per_class} rows wanted "
            f"for training (the first is {data.place(data.labels.index(name))}); "
            "lower it, add rows, or correct a misspelt label"
        )
    if len(data) == len(counts) * train_per_class:
        raise InputError(f"train_per_class: {train_per_class} leaves no rows to test on; lower it")


def untested_classes(data: Dataset, train_per_class: int) -> Iterator[str]:
    for name, count in Counter(data.labels).items():
        if count == train_per_class:
            yield f"train_per_class: takes every row of class {name!r:.60}, so the error says nothing about it"


def stray_values(data: Dataset) -> Iterator[str]:
    """A slip or a code for "no reading", such as -9999, would take up the range that the true readings need."""
    for name, values in data.columns.items():
        distinct = np.unique(values)
        spare = max(len(distinct) // 100, 1)
        rest = distinct[spare:-spare]
        if len(rest) > 2 and np.ptp(rest) < _LEAST_SHARE * np.ptp(distinct):
            row = int(np.abs(values - np.median(rest)).argmax())
            yield (
                f"feature {name!r}: {values[row]:g} ({data.place(row)}) squeezes most readings into under "
                f"{_LEAST_SHARE:.0%} of the voltage range; if it is no true reading, empty its cell"
            )
