"""The error to expect, from trials on held-out rows."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from controller.planning.trial import Outcome


class Estimate(NamedTuple):
    """The errors of a typical board after and before training, as means over the folds."""

    final: float
    untrained_error: float
    #: The final error from each fold's best board, and from each fold's worst.
    span: tuple[float, float]

    def as_rate_over(self, rows: int) -> "Estimate":
        """Return the error rates to expect of new rows, given that these were seen on so few."""
        best, worst = self.span
        span = (rate_to_expect(best, rows), rate_to_expect(worst, rows))
        untrained = rate_to_expect(self.untrained_error, rows)
        return Estimate(rate_to_expect(self.final, rows), untrained, span)


def rate_to_expect(rate: float, rows: int) -> float:
    """Return the error rate to expect of new rows, given the rate that was seen on these few.

    None wrong of a few rows does not promise none wrong of many. So, by Laplace's rule of
    succession, k wrong of n counts as (k + 1) / (n + 2).
    """
    return (rate * rows + 1) / (rows + 2)


def estimate(folds: Sequence[Sequence[Outcome | None]]) -> Estimate | None:
    """Combine the outcomes of a cross-validation, or return None if every trial failed.

    Each fold has an outcome for each of its boards, or None where that trial failed.
    """
    finals = []
    untrained = []
    for fold in folds:
        outcomes = [outcome for outcome in fold if outcome is not None]
        if outcomes:
            finals.append([outcome.final for outcome in outcomes])
            untrained.append([outcome.untrained_error for outcome in outcomes])
    if not finals:
        return None
    return Estimate(
        final=fmean(map(median, finals)),
        untrained_error=fmean(map(median, untrained)),
        span=(fmean(map(min, finals)), fmean(map(max, finals))),
    )
