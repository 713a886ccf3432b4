"""Put two measurements on one scale, and say how far each edge moved between them.

Voltages give only ratios, so every measurement has a scale of its own. The "anchors" are edges of
which most are where they are expected. They fix one scale against the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.edges.digipot import TAP_SIGMA_CODES
from controller.edges.measurement import CLAMPED, FREE, Measurement, compared_ohms
from drivers.ports import Floats, Indices, Mask

#: A measurement is taken to be within this many standard deviations of the truth.
SIGMAS = 4
#: No measurement is trusted beyond this share of a resistance.
_LEAST_DOUBT = 2e-4
#: An anchor is left out of the scale if it is this many sigmas from the median of them all.
_OUTLIER_SIGMAS = 3
#: The moves of the highest edge that `common_shift` tries, in codes.
_TRIAL_MOVES = np.linspace(-8, 8, 161)
#: What it costs a trial, in units of chi-squared, to need the usual edge to have moved by a code.
_MOVE_COST = 1.5
#: What it costs for each share of the chips whose move is odd among even ones, or the reverse.
_PARITY_COST = 18.0
#: A trial must cost this much less than the anchors' own scale, to be taken in its place.
_CLEARLY_LESS = 3.0


class Comparison(NamedTuple):
    """How a later measurement differs from what was expected of it.

    Arrays are by `[twin, edge]`, with NaN for an edge that could not be compared with any anchor.
    All ohms are on the scale of the earlier measurement.
    """

    #: What puts each edge of the later measurement on the scale of the earlier.
    factors: Floats
    #: How far each edge is above its expected resistance.
    moved_ohms: Floats
    #: The standard deviation of `moved_ohms`, which includes that of the scale.
    sigma_ohms: Floats
    #: `moved_ohms` as a share of the edge's earlier resistance. Times its code, that gives codes.
    moved_shares: Floats
    #: The standard deviation of `moved_shares`.
    sigma_shares: Floats


def compare(
    before: Measurement,
    after: Measurement,
    *,
    anchors: Mask | None = None,
    expected_ohms: Floats | None = None,
    expected_sigma_ohms: Floats | float = 0.0,
) -> Comparison:
    """Return how far each edge is, in `after`, from where it was or is expected to be.

    A minority of anchors that moved cannot shift the scale, however far they went. A change of all
    the anchors by one factor cannot be seen.

    Args:
        before: The earlier measurement.
        after: The later one, on any scale.
        anchors: The edges that may set the scale. By default all may.
        expected_ohms: Where the edges should now be, by `[twin, edge]` on the scale of `before`. By
            default they should be where they were.
        expected_sigma_ohms: How far a sound edge may be from that, as with uneven taps.
    """
    before_ohms = compared_ohms(before)
    after_ohms = compared_ohms(after)
    if expected_ohms is None:
        expected_ohms = before_ohms
    usable = expected_ohms > 0
    if anchors is not None:
        usable &= anchors

    doubts = np.hypot(doubts_of(before), doubts_of(after))
    factors = np.full(doubts.shape, np.nan)
    scale_doubts = np.full(doubts.shape, np.nan)
    # The largest group comes last, so that it gives the factor for edges that `before` did not see.
    for twin, group in sorted(compared(before, after), key=lambda found: len(found[1])):
        edges = group[usable[twin, group]]
        if not len(edges):
            continue
        expected = expected_ohms[twin, edges]
        slack = np.broadcast_to(expected_sigma_ohms, doubts.shape)[twin, edges] / expected
        proposed = expected / after_ohms[twin, edges]
        factor, doubt = _agreed_factor(proposed, np.hypot(doubts[twin, edges], slack))

        newly_seen = (after.groups[twin] == after.groups[twin, group[0]]) & (
            before.groups[twin] < 0
        )
        factors[twin, group] = factor
        factors[twin, newly_seen] = factor
        scale_doubts[twin, group] = doubt

    matched_ohms = after_ohms * factors
    moved_ohms = matched_ohms - expected_ohms
    sigma_ohms = np.hypot(matched_ohms * np.hypot(doubts, scale_doubts), expected_sigma_ohms)
    return Comparison(
        factors, moved_ohms, sigma_ohms, moved_ohms / before_ohms, sigma_ohms / before_ohms
    )


def _agreed_factor(factors: Floats, doubts: Floats) -> tuple[float, float]:
    """Return the mean of those factors that agree with their median, and the doubt of that mean."""
    # The weights are capped, so that no single edge can outvote the others.
    capped_doubts = np.maximum(doubts, np.quantile(doubts, 0.5, method="lower"))
    median = np.quantile(factors, 0.5, weights=capped_doubts**-2, method="inverted_cdf")
    misses = np.log(factors / median)
    median_doubt = doubts[np.abs(misses).argmin()]
    agree = np.abs(misses) <= _OUTLIER_SIGMAS * np.hypot(doubts, median_doubt)

    weights = doubts[agree] ** -2
    mean = median * np.exp(np.average(misses[agree], weights=weights))
    return float(mean), float(weights.sum() ** -0.5)


def common_shift(moved_codes: Floats, sigma_codes: Floats, sizes: Floats) -> Floats:
    """Return what to add to each chip's move, if most of the anchors have moved as well.

    That happens when a clock misses every chip. The scale is then wrong, which leaves the edges
    between codes. Another scale is taken only if it puts them all on whole codes.

    Args:
        moved_codes: Each chip's move by `compare`, in its own codes, or NaN.
        sigma_codes: The standard deviations of those moves.
        sizes: Each chip's expected resistance, in its own codes.
    """
    no_shift = np.zeros(sizes.shape)
    known = np.isfinite(moved_codes)
    if not known.all(axis=0).any():
        return no_shift

    # Each trial has the highest edge make one move, which is the same in both twins.
    sizes_now = sizes + np.nan_to_num(moved_codes)
    highest = np.where(known, sizes_now, 0.0).min(axis=0).argmax()
    shares = sizes_now / sizes_now[:, [highest]]
    shifts = _TRIAL_MOVES[:, None, None] - moved_codes[:, [highest]]
    shifts = np.array([no_shift, *(shifts * shares)])  # [trial, twin, edge]
    moves = (moved_codes + shifts)[:, known]
    whole_moves = np.rint(moves)
    variances = np.maximum(sigma_codes[known], TAP_SIGMA_CODES) ** 2
    misses = np.minimum((moves - whole_moves) ** 2 / variances, SIGMAS**2)

    # Twins share their clocks, and so do not count as two witnesses.
    costs = misses.sum(axis=1) / 2
    costs += _MOVE_COST * np.minimum(whole_moves**2, SIGMAS**2).mean(axis=1)
    # Edges that all miss the same clocks are all off by an odd number, or all by an even one.
    odd_share = (whole_moves % 2).mean(axis=1)
    costs += _PARITY_COST * np.minimum(odd_share, 1 - odd_share)
    best = costs.argmin()
    if costs[best] > costs[0] - _CLEARLY_LESS or misses[best].mean() > 1.5:
        return no_shift
    return np.asarray(shifts[best])


def compared(
    *measurements: Measurement, among: Mask | None = None
) -> Iterator[tuple[int, Indices]]:
    """Yield the twin and the edges of each group that shares a scale in all these measurements.

    A group has at least two edges. If `among` is given, only the edges that it marks are used.
    """
    for twin in (FREE, CLAMPED):
        groups = np.array([each.groups[twin] for each in measurements]).T  # [edge, measurement]
        usable = (groups >= 0).all(axis=1)
        if among is not None:
            usable &= among
        for group in np.unique(groups[usable], axis=0):
            edges = np.flatnonzero(usable & (groups == group).all(axis=1))
            if len(edges) > 1:
                yield twin, edges


def doubts_of(measurement: Measurement) -> Floats:
    """Return each resistance's standard deviation as a share of itself, by `[twin, edge]`."""
    with np.errstate(invalid="ignore"):
        return np.hypot(measurement.sigma_ohms / measurement.ohms, _LEAST_DOUBT)
