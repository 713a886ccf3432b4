"""The error to expect, from trials on held-out rows."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from controller.planning.trial import Outcome


class Estimate(NamedTuple):
    final: float
    untrained_error: float
    #: The final error from each fold's best board, and from each fold's worst.
    span: tuple[float, float]

    def as_rate_over(self, rows: int) -> "Estimate":
        """By Laplace's rule of succession: none wrong of a few rows does not promise none wrong of many."""
        rates = (self.final, self.untrained_error, *self.span)
        final, untrained, best, worst = ((rate * rows + 1) / (rows + 2) for rate in rates)
        return Estimate(final, untrained, (best, worst))


def estimate(folds: Sequence[Sequence[Outcome | None]]) -> Estimate | None:
    """Each fold has an outcome for each of its boards, or None where the trial failed. None if all did."""
    ended = [
        outcomes
        for fold in folds
        if (outcomes := [outcome for outcome in fold if outcome is not None])
    ]
    if not ended:
        return None
    finals = [[outcome.final for outcome in fold] for fold in ended]
    untrained = fmean(median(outcome.untrained_error for outcome in fold) for fold in ended)
    return Estimate(
        fmean(map(median, finals)), untrained, (fmean(map(min, finals)), fmean(map(max, finals)))
    )
