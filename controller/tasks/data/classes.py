"""Whether rows with labels will do for training a classifier."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from controller.tasks.data.dataset import Dataset
from drivers.errors import InputError

#: A feature's extreme values are suspect if the others span less than this share of its range.
_LEAST_SHARE = 0.01
#: At each end, one in this many of a feature's distinct values counts as extreme, and at least one.
_VALUES_PER_EXTREME = 100


def check_classes(data: Dataset, label: str, train_per_class: int) -> None:
    """Raise unless column `label` has several classes, with enough rows to train and to test on."""
    counts = Counter(data.labels)
    if len(counts) < 2:
        raise InputError(
            f"label: column {data.heading(label)!r} holds fewer than two classes; "
            "name another column"
        )
    rarest = min(counts, key=lambda name: counts[name])
    if counts[rarest] < train_per_class:
        first_place = data.place(data.labels.index(rarest))
        raise InputError(
            f"train_per_class: class {rarest!r:.60} has only {counts[rarest]} of the "
            f"{train_per_class} rows wanted for training (the first is {first_place}); "
            "lower it, add rows, or correct a misspelt label"
        )
    if len(data) == len(counts) * train_per_class:
        raise InputError(f"train_per_class: {train_per_class} leaves no rows to test on; lower it")


def untested_classes(data: Dataset, train_per_class: int) -> Iterator[str]:
    """Yield a warning for each class that has no row left for the test."""
    for name, count in Counter(data.labels).items():
        if count == train_per_class:
            yield (
                f"train_per_class: takes every row of class {name!r:.60}, "
                "so the error says nothing about it"
            )


def stray_values(data: Dataset) -> Iterator[str]:
    """Yield a warning for each feature that has a value far from all its others.

    A slip, or a code for "no reading" such as -9999, would take up the range of voltages that the
    true readings need.
    """
    for name, values in data.columns.items():
        distinct = np.unique(values)
        extremes = max(len(distinct) // _VALUES_PER_EXTREME, 1)
        middle = distinct[extremes:-extremes]
        if len(middle) > 2 and np.ptp(middle) < _LEAST_SHARE * np.ptp(distinct):
            row = int(np.abs(values - np.median(middle)).argmax())
            yield (
                f"feature {data.heading(name)!r}: {values[row]:g} ({data.place(row)}) "
                f"squeezes most readings into under {_LEAST_SHARE:.0%} of the voltage range; "
                "if it is no true reading, empty its cell"
            )
