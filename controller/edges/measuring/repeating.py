"""Take a reading more than once, so that no single wild value can decide anything.

A relay nearby, or a glitch in a converter, can put one reading off by volts. Two such readings in
a row, on one channel, are too rare to matter.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from controller.model.spanning import Probe
from drivers.ports import Floats


def median_of_three(read: Callable[[], ArrayLike]) -> Floats:
    """Call `read` three times, and return the median of each value that it gives."""
    return np.median([read(), read(), read()], axis=0)


def confirmed_answers(probe: Probe, rows: Floats, agree_volts: float) -> Floats:
    """Probe every row twice, and a third time only if its first two answers disagree.

    Args:
        probe: Reads the outputs for rows of inputs.
        rows: The rows of inputs.
        agree_volts: How far apart two readings of one voltage may be.

    Returns:
        The mean of two answers that agree, or else the median of three.
    """
    first = probe(rows)
    second = probe(rows)
    answers = (first + second) / 2
    doubtful = np.abs(first - second).max(axis=1) > agree_volts
    if doubtful.any():
        third = probe(rows[doubtful])
        answers[doubtful] = np.median([first[doubtful], second[doubtful], third], axis=0)
    return answers
