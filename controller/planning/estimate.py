"""The error to expect, from trials on held-out rows."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from controller.planning.trial import Outcome


class Estimate(NamedTuple):
    plateau: float
    untrained_error: float
    #: The plateau from each fold's best board, and from each fold's worst.
    span: tuple[float, float]


def estimate(folds: Sequence[Sequence[Outcome | None]]) -> Estimate | None:
    """Each fold has an outcome for each of its boards, or None where the trial failed. None if all did.

    Now and then a run drifts away, and in a mean over boards it would swamp the rest. So each fold
    gives its median. Between folds the mean is right, since every row counts.
    """
    ended = [outcomes for fold in folds if (outcomes := [outcome for outcome in fold if outcome is not None])]
    if not ended:
        return None
    plateaus = [[outcome.plateau for outcome in fold] for fold in ended]
    untrained = fmean(median(outcome.untrained_error for outcome in fold) for fold in ended)
    return Estimate(fmean(map(median, plateaus)), untrained, (fmean(map(min, plateaus)), fmean(map(max, plateaus))))
