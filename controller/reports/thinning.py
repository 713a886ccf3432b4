"""Fit any number of rows into the width of a figure, and lose no spike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from drivers.ports import Floats

MOST_POINTS = 1000


class Band(NamedTuple):
    """For each stretch of rows: its mean step, and the least, mean and greatest of its values."""

    step: Floats
    low: Floats
    mean: Floats
    high: Floats
    #: How many rows a point stands for, at most.
    rows: int


def thin(steps: Floats, values: Floats, points: int = MOST_POINTS) -> Band:
    """Rows with no value are left out."""
    known = np.isfinite(values)
    steps = steps[known]
    values = values[known]
    if len(values) <= points:
        return Band(steps, values, values, values, 1)
    starts = np.arange(points) * len(values) // points
    counts = np.diff(starts, append=len(values))
    low = np.minimum.reduceat(values, starts)
    high = np.maximum.reduceat(values, starts)
    step, mean = (np.add.reduceat(series, starts) / counts for series in (steps, values))
    return Band(step, low, mean, high, int(counts.max()))


def smooth(values: Floats, window: int, middle: Callable[[Floats], Any]) -> Floats:
    """The running `middle` of a centred window. It starts narrow, so that the untrained error is kept."""
    reaches = np.minimum(np.arange(len(values)), window // 2)
    return np.array(
        [middle(values[place - reach : place + reach + 1]) for place, reach in enumerate(reaches)]
    )
