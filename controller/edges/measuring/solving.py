"""Least squares that a few wrong blocks of readings, or slightly uneven wipers, cannot spoil.

The cost is chi-squared: the sum of the squared residuals, in units of their noise. To it is added a
prior, which pulls each unknown toward 0 within a sigma that says what is already known of it.

If the noise does not explain the residuals, two things are allowed for. Each edge gets some
"slack": it may differ a little from one reading to the next, as a wiper does with its voltage. And
a block of readings that even the full slack cannot explain is "doubted", and loses its weight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.digipot import TAP_SIGMA_CODES, ohms_per_code
from controller.edges.measurement import WELL_KNOWN
from controller.edges.measuring.kirchhoff import Equations
from controller.model.linear_model import LinearModel
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig

#: These shares of the full slack are tried in turn, and the first that is enough is used.
_SLACK_SHARES = (0.0, 0.03, 0.1, 0.3, 1.0)
#: Residuals are explained if their mean square is at most this many times what is allowed for.
_EXPLAINED = 2.0
#: A block is doubted if its residuals' mean square is over this many times that: four sigmas.
_DOUBTED = 16.0
#: The weights and the fit are found from each other at most this many times.
_MOST_REWEIGHTINGS = 6
#: A fit that has not converged after this many iterations is taken as it stands.
_MOST_ITERATIONS = 40
#: A fit has converged when a further step would lower chi-squared by less than this.
_LEAST_IMPROVEMENT = 0.05
#: No logarithm moves by more than this in one iteration, since the slopes hold only nearby.
_LONGEST_STRIDE = 2.0
#: No logarithm goes beyond this either way, which keeps the matrices solvable.
LARGEST_UNKNOWN = 15


class Solution(NamedTuple):
    """The best values of the unknowns, and what they leave unexplained."""

    unknowns: Floats
    covariance: Floats
    #: The residuals' root mean square over their noise and slack: that of all the readings, or of
    #: the worst doubted block if that is more.
    scatter: float
    #: How far each edge may differ between readings, in the unit of the fitted resistances.
    slack_ohms: float
    #: For each block of readings, whether it is doubted.
    doubted: Mask
    #: The residuals' typical square in units of the noise alone, which wild ones hardly raise.
    typical_square: float


class _Trial(NamedTuple):
    """Some values of the unknowns, and the shape of the cost around them."""

    unknowns: Floats
    cost: float
    #: Half the cost's gradient, pointing downhill.
    pull: Floats
    #: Half the cost's second derivatives. At the minimum, its inverse is the covariance.
    curvature: Floats


def solve(
    rig: Rig, equations: Sequence[Equations], first_guess: Floats, priors: Floats
) -> Solution:
    """Return the unknowns that best explain these equations.

    Args:
        rig: The rig that was read.
        equations: Those of each drive set. They are left with the weights that were found.
        first_guess: Where the search begins.
        priors: How far from 0 each unknown is expected to be.
    """
    block_count = sum(len(each.blocks) for each in equations)
    slack_ohms = 0.0
    distrust = np.ones(block_count)
    unknowns = first_guess
    for _ in range(_MOST_REWEIGHTINGS):
        for each in equations:
            each.reweigh(unknowns, slack_ohms, distrust)
        best = _minimise(equations, unknowns, priors)
        unknowns = best.unknowns
        misses = _Misses(equations, unknowns, block_count, len(rig.network.edges))

        full_slack_ohms = _full_slack_ohms(rig, equations, best)
        block_squares = misses.block_squares(full_slack_ohms)
        doubted = block_squares > _DOUBTED
        used_slack_ohms = slack_ohms
        for share in _SLACK_SHARES:
            slack_ohms = share * full_slack_ohms
            if misses.mean_square(slack_ohms, ~doubted) <= _EXPLAINED:
                break
        if not doubted.any() and distrust.max(initial=1.0) == 1 and slack_ohms <= used_slack_ohms:
            slack_ohms = used_slack_ohms
            break
        distrust = np.where(doubted, misses.block_squares(slack_ohms), 1.0)

    # If the readings scatter more than all that explains, the uncertainties grow to match.
    if doubted.any():
        slack_ohms = full_slack_ohms
    mean_square = misses.mean_square(slack_ohms, np.ones(block_count, dtype=bool))
    covariance = np.linalg.inv(best.curvature) * max(mean_square, 1.0)
    # A fault in one corner of the network must not be averaged away by the sound rest.
    scatter = float(np.sqrt(max(mean_square, block_squares[doubted].max(initial=0.0))))
    return Solution(unknowns, covariance, scatter, slack_ohms, doubted, misses.typical_square())


class _Misses:
    """The residuals of all the drive sets together, to be judged with more or less slack."""

    def __init__(
        self, equations: Sequence[Equations], unknowns: Floats, block_count: int, edge_count: int
    ) -> None:
        table = np.hstack([np.empty((4, 0)), *(each.misses(unknowns) for each in equations)])
        self._squares, self._noise_variances, self._variances_per_ohm, blocks = table
        self._blocks = blocks.astype(np.intp)
        self._block_count = block_count
        self._edge_count = edge_count

    def mean_square(self, slack_ohms: float, blocks: Mask) -> float:
        """Return the chi-squared of these blocks, for each degree of freedom."""
        squares = self._scaled_squares(slack_ohms)[blocks[self._blocks]]
        return float(squares.sum()) / max(len(squares) - self._edge_count, 1)

    def block_squares(self, slack_ohms: float) -> Floats:
        """Return the chi-squared of each block, for each reading in it."""
        sums = np.bincount(self._blocks, self._scaled_squares(slack_ohms), self._block_count)
        return sums / np.bincount(self._blocks, minlength=self._block_count).clip(min=1)

    def typical_square(self) -> float:
        """Return the geometric mean of 1 plus each squared residual, with no slack."""
        logs = np.log1p(self._scaled_squares(0.0))
        return float(np.exp(logs.sum() / max(len(logs), 1)))

    def _scaled_squares(self, slack_ohms: float) -> Floats:
        variances = self._noise_variances + slack_ohms**2 * self._variances_per_ohm
        scaled: Floats = self._squares / variances
        return scaled


def _full_slack_ohms(rig: Rig, equations: Sequence[Equations], best: _Trial) -> float:
    """Return a tenth of a code, or a wiper's resistance if that is more, on the fit's scale."""
    spec = rig.spec
    edge_count = len(spec.network.edges)
    ohms = np.exp(best.unknowns[:edge_count])
    # A cut edge is higher than any, but no reading depends on its exact size.
    seen = best.curvature.diagonal()[:edge_count] > WELL_KNOWN**-2
    if not seen.any():
        return 0.0
    true_slack_ohms = max(TAP_SIGMA_CODES * ohms_per_code(spec), spec.board.wiper_ohms)

    # The median edge is taken to be at mid-scale, unless that would put the highest over the top.
    chip = max(2 * np.median(ohms[seen]), ohms[seen].max())
    if_high = true_slack_ohms * chip / spec.limits.digipot_ohms

    # Edges that are all low give themselves away by loading their drives. Even so, the lowest edge
    # is no less than a wiper.
    node_siemens = LinearModel(spec.network, 1 / ohms).laplacian.diagonal()
    series = np.concatenate([each.lost_shares / node_siemens[each.driven] for each in equations])
    if_low = true_slack_ohms * np.median(series) / max(rig.tolerances.series_ohms, 1.0)
    return float(max(if_high, min(if_low, ohms[seen].min())))


def _minimise(equations: Sequence[Equations], first_guess: Floats, priors: Floats) -> _Trial:
    """Find the least cost by Gauss-Newton, with shorter strides where a full one does no good."""
    reading_count = sum(each.reading_count for each in equations)
    best = _evaluate(equations, first_guess, priors)
    stride = _LONGEST_STRIDE
    for _ in range(_MOST_ITERATIONS):
        step = np.linalg.solve(best.curvature, best.pull)
        improvement = float(step @ best.pull)
        cost_per_reading = best.cost / max(reading_count, 1)
        if improvement < _LEAST_IMPROVEMENT * max(cost_per_reading, 1.0):
            break

        # At the full stride each unknown is limited by itself. After a failure the whole step is
        # shrunk, which keeps it pointing downhill.
        if stride < _LONGEST_STRIDE:
            step *= min(stride / np.abs(step).max(), 1.0)
        unknowns = best.unknowns + step.clip(-stride, stride)
        trial = _evaluate(equations, unknowns.clip(-LARGEST_UNKNOWN, LARGEST_UNKNOWN), priors)
        if trial.cost < best.cost:
            best = trial
            stride = min(2 * stride, _LONGEST_STRIDE)
        else:
            stride = min(stride, float(np.abs(step).max())) / 4
    return best


def _evaluate(equations: Sequence[Equations], unknowns: Floats, priors: Floats) -> _Trial:
    """Return the cost, pull and curvature at these unknowns: the prior's, plus each drive set's."""
    pull = -unknowns / priors**2
    curvature = np.diag(priors**-2)
    cost = -float(unknowns @ pull)
    for each in equations:
        residuals, slopes = each.linearise(unknowns)
        cost += float(residuals @ residuals)
        pull[each.unknowns] += residuals @ slopes
        curvature[each.unknowns[:, None], each.unknowns] += slopes.T @ slopes
    return _Trial(unknowns, cost, pull, curvature)
