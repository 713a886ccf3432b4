"""What two or more measurements say about steps, given that each has a scale of its own."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.digipot import TAP_SIGMA_CODES, TOP_CODE
from controller.edges.measurement import WELL_KNOWN, Measurement
from drivers.ports import Floats, Indices, Mask

#: No measurement is trusted beyond this share of a resistance.
_FLOOR = 2e-4


def compared(
    *measurements: Measurement, among: Mask | None = None
) -> Iterator[tuple[int, Indices]]:
    """The twin and the edges of each set that shares a scale in every one of the measurements."""
    for twin in range(2):
        groups = np.array([measurement.groups[twin] for measurement in measurements]).T
        usable = (groups >= 0).all(axis=1) & (True if among is None else among)
        for group in np.unique(groups[usable], axis=0):
            if len(edges := np.flatnonzero(usable & (groups == group).all(axis=1))) > 1:
                yield twin, edges


def spread(measurement: Measurement) -> Floats:
    """Each resistance's uncertainty, as a share of it."""
    with np.errstate(invalid="ignore"):
        return np.hypot(measurement.sigma_ohms / measurement.ohms, _FLOOR)


def log_change(
    before: Measurement, after: Measurement, twin: int, edges: Indices
) -> tuple[Floats, Floats]:
    """The logarithm of each edge's change, up to a constant, and its uncertainty."""
    change = np.log(after.ohms[twin, edges] / before.ohms[twin, edges])
    return change, np.hypot(spread(before)[twin, edges], spread(after)[twin, edges])


def typical(values: Floats, sigmas: Floats) -> float:
    """A median that leans on the values that are well known."""
    weights = 1 / np.maximum(sigmas, np.median(sigmas))
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def over_highest(ohms: Floats, doubts: Floats) -> Floats:
    """Each resistance as a share of the highest one that is well known."""
    return ohms / ohms[doubts <= max(WELL_KNOWN, doubts.min())].max()


def over_twins(values: Floats) -> Floats:
    """The mean of the two rows, or whichever is known."""
    return (np.fmin(*values) + np.fmax(*values)) / 2


class Response(NamedTuple):
    """Each edge's resistance as a straight line in the steps that it was told to make, by `[twin, edge]`."""

    #: The measurement that sets the scale, and the steps made by then.
    base: Measurement
    made: Indices
    ohms_per_step: Floats
    sigma: Floats
    #: The size of a sound edge's step, on the same scale.
    unit: Floats
    #: How far the taps lie from those lines, in codes. It is never taken to be less than in usual chips.
    tap_sigma: float

    @property
    def gains(self) -> Floats:
        """1 for an edge that does as told, 0 if stuck, -1 if inverted, NaN if it cannot be said."""
        gains = self.ohms_per_step / self.unit
        doubt = self.sigma / self.unit
        return np.where(doubt < 0.12, np.sign(gains) * (np.abs(gains) > 0.4), np.nan)

    @property
    def codes(self) -> Floats:
        """Each chip's code at `base`, to a few per cent. One that does not move is taken to be like the rest."""
        step = np.where(np.abs(self.gains) == 1, np.abs(self.ohms_per_step), self.unit)
        return np.minimum(self.base.ohms / step, 1.1 * TOP_CODE)

    def surplus(self, now: Measurement, made: Indices, anchors: Mask) -> Floats:
        """How many steps each edge is beyond `made`, going by `anchors`, most of which are where it says."""
        expected = self.base.ohms + self.ohms_per_step * (made - self.made)
        steps = np.full(expected.shape, np.nan)
        for twin, edges in compared(self.base, now):
            ratios = expected[twin, edges] / now.ohms[twin, edges]
            if (held := anchors[edges] & (ratios > 0)).any():
                doubts = np.hypot(spread(now), spread(self.base))[twin, edges]
                scale = typical(ratios[held], doubts[held])
                agree = held & (np.abs(ratios / scale - 1) <= 3 * doubts)
                scale = np.average(ratios[agree], weights=doubts[agree] ** -2)
                step = np.where(np.abs(self.gains) == 1, self.ohms_per_step, self.unit)[twin, edges]
                steps[twin, edges] = (scale * now.ohms[twin, edges] - expected[twin, edges]) / step
        return over_twins(steps)


def fit_response(taken: Sequence[Measurement], made: Sequence[Indices], among: Mask) -> Response:
    """From three or more states, the last of which is the base.

    Between two states, a change of scale looks like a step of every edge. A third, which some edges
    reach by the same steps and some by the opposite ones, tells them apart.
    """
    base = taken[-1]
    slopes, sigma, unit = (np.full(base.ohms.shape, np.nan) for _ in range(3))
    steps = np.array(made[:-1]) - made[-1]
    misses = []
    for twin, edges in compared(*taken, among=among & steps.any(axis=0)):
        ohms = np.array([measurement.ohms[twin, edges] for measurement in taken])
        doubts = np.array([spread(measurement)[twin, edges] for measurement in taken])
        slope, doubt, miss = _lines(
            ohms, ohms[-1] * np.hypot(doubts[:-1], doubts[-1]), steps[:, edges]
        )
        if (moving := np.abs(slope) > 8 * doubt).any():
            misses += np.abs(miss[moving] / slope[moving]).tolist()
            slopes[twin, edges] = slope
            sigma[twin, edges] = doubt
            unit[twin, edges] = np.median(
                np.abs(slope[moving & (np.abs(slope) > 0.3 * np.abs(slope[moving]).max())])
            )
    # With three states, the median miss is about three quarters of one tap's standard deviation.
    return Response(
        base,
        made[-1],
        slopes,
        sigma,
        unit,
        max(float(np.median(misses or [0.0])) / 0.75, TAP_SIGMA_CODES),
    )


def _lines(ohms: Floats, sigmas: Floats, steps: Indices) -> tuple[Floats, Floats, Floats]:
    """Solve `scale[state] * ohms[state, edge] = ohms[-1, edge] + slope[edge] * steps[state, edge]` for the slopes.

    Also returns their uncertainties, and how far each edge is from its line.
    """
    states, edges = steps.shape
    by_slope = np.vstack([np.diag(-row) for row in steps])
    by_scale = np.repeat(np.eye(states), edges, axis=0) * ohms[:-1].reshape(-1, 1)
    matrix = np.hstack([by_slope * ohms[-1], by_scale]) / sigmas.reshape(-1, 1)
    covariance = np.linalg.inv(matrix.T @ matrix + 1e-3 * np.eye(edges + states))
    known = (ohms[-1] / sigmas).ravel()
    solution = covariance @ (matrix.T @ known)
    residuals = matrix @ solution - known
    misfit = np.sqrt(residuals @ residuals / max(len(known) - len(solution), 1))
    doubts = np.sqrt(covariance.diagonal()[:edges]) * ohms[-1] * max(misfit, 1.0)
    return (
        solution[:edges] * ohms[-1],
        doubts,
        np.linalg.norm(residuals.reshape(sigmas.shape) * sigmas, axis=0),
    )
