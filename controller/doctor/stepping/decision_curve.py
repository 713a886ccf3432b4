"""An edge's mean step against the difference between its drops, and the curve that fits it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from drivers.ports import Floats

#: The fit tries this many offsets, spread evenly over the differences that were used.
_GRID_OFFSETS = 161
#: With each it tries this many widths, from far under those differences to twice the largest.
_GRID_WIDTHS = 60


@dataclass(frozen=True, eq=False)
class DecisionCurve:
    """How one edge's steps depend on the difference between its drops in the two twins.

    In the model, the edge steps up when that difference, plus Gaussian noise, is over an offset.

    Args:
        edge: The edge's name.
        difference_volts: Each difference that was tried: the size of the drop in the clamped twin,
            less that in the free twin.
        mean_step: The mean step at each difference, in codes a clock, from -1 to 1.
        clocks: How many clocks went into each mean.
        offset_volts: The difference at which the edge is as likely to step up as down.
        offset_sigma_volts: The uncertainty of the offset, as one standard deviation.
        width_volts: The standard deviation of the noise.
        width_sigma_volts: The uncertainty of the width, as one standard deviation.
    """

    edge: str
    difference_volts: Floats
    mean_step: Floats
    clocks: Floats
    offset_volts: float
    offset_sigma_volts: float
    width_volts: float
    width_sigma_volts: float

    @classmethod
    def fit(cls, edge: str, difference_volts: Floats, steps: Floats, clocks: Floats) -> Self:
        """Fit the offset and the width to blocks of clocks, pooling those at one difference.

        Both are found as means over a grid, weighted by the likelihood of the counts. Unlike
        the peak of the likelihood, a mean stays sensible for an edge with no noise at all.

        Args:
            edge: The edge's name.
            difference_volts: The difference between the drops in each block.
            steps: The net steps that the edge made in each block, up less down.
            clocks: The number of clocks in each block.
        """
        differences, pool_of_block = np.unique(difference_volts.round(9), return_inverse=True)
        pooled_steps = np.bincount(pool_of_block, steps).astype(float)
        pooled_clocks = np.bincount(pool_of_block, clocks).astype(float)
        ups = ((pooled_clocks + pooled_steps) / 2).clip(0, pooled_clocks)
        downs = pooled_clocks - ups

        largest_volts = np.abs(differences).max()
        offsets, widths = np.meshgrid(
            np.linspace(-largest_volts, largest_volts, _GRID_OFFSETS),
            np.geomspace(largest_volts / 200, 2 * largest_volts, _GRID_WIDTHS),
        )
        # By [width, offset, difference]. `ndtr` of this is the chance of a step up.
        deviates = (differences - offsets[..., None]) / widths[..., None]
        log_likelihood = log_ndtr(deviates) @ ups + log_ndtr(-deviates) @ downs
        # The widths are spaced geometrically, so each stands for a range in proportion to itself.
        weights = np.exp(log_likelihood - log_likelihood.max()) * widths

        offset_volts, offset_sigma_volts = _mean_and_sigma(offsets, weights)
        width_volts, width_sigma_volts = _mean_and_sigma(widths, weights)
        return cls(
            edge=edge,
            difference_volts=differences,
            mean_step=2 * ups / pooled_clocks - 1,
            clocks=pooled_clocks,
            offset_volts=offset_volts,
            offset_sigma_volts=offset_sigma_volts,
            width_volts=width_volts,
            width_sigma_volts=width_sigma_volts,
        )

    def fitted(self, difference_volts: Floats) -> Floats:
        """Return the mean step that the fitted curve gives.

        Args:
            difference_volts: The differences between the drops at which to evaluate the curve.
        """
        return 2 * ndtr((difference_volts - self.offset_volts) / self.width_volts) - 1

    def document(self) -> dict[str, Any]:
        """Return every field but the edge's name, as JSON values."""
        values = {name: value for name, value in vars(self).items() if name != "edge"}
        return {name: np.round(value, 7).tolist() for name, value in values.items()}


def _mean_and_sigma(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    variance = np.average((values - mean) ** 2, weights=weights)
    return float(mean), float(np.sqrt(variance))
