"""Fit any number of rows into the width of a figure, and lose no spike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from drivers.ports import Floats

#: A curve has at most this many points, which is about one for each pixel of a wide panel.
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
    """Divide the rows into at most `points` stretches, leaving out rows that have no value."""
    known = np.isfinite(values)
    steps = steps[known]
    values = values[known]
    if len(values) <= points:
        return Band(steps, values, values, values, rows=1)

    starts = np.arange(points) * len(values) // points
    counts = np.diff(starts, append=len(values))
    return Band(
        step=np.add.reduceat(steps, starts) / counts,
        low=np.minimum.reduceat(values, starts),
        mean=np.add.reduceat(values, starts) / counts,
        high=np.maximum.reduceat(values, starts),
        rows=int(counts.max()),
    )


def smooth(values: Floats, window: int, average: Callable[[Floats], Any]) -> Floats:
    """Return the running `average` of the values, over a centred window of this many.

    The window is narrower at the start, so that the first value, the untrained error, is kept.
    """
    smoothed = []
    for place in range(len(values)):
        reach = min(place, window // 2)
        smoothed.append(average(values[place - reach : place + reach + 1]))
    return np.array(smoothed)
