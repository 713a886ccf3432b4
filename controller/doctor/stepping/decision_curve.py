"""An edge's mean step against the difference between its drops, and the offset and width that fit it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from drivers.ports import Floats


@dataclass(frozen=True, eq=False)
class DecisionCurve:
    """The edge steps up when the difference, plus Gaussian noise of `width_volts`, is over `offset_volts`."""

    edge: str
    #: The size of the drop in the clamped twin, less that in the free twin.
    difference_volts: Floats
    #: In codes a clock, from -1 to 1.
    mean_step: Floats
    #: How many clocks each mean is of.
    clocks: Floats
    offset_volts: float
    offset_sigma_volts: float
    width_volts: float
    width_sigma_volts: float

    @classmethod
    def fit(cls, edge: str, difference_volts: Floats, steps: Floats, clocks: Floats) -> Self:
        """From the net steps made in each block of clocks. Blocks at one difference are pooled."""
        differences, block = np.unique(difference_volts.round(9), return_inverse=True)
        steps, clocks = (np.bincount(block, counts).astype(float) for counts in (steps, clocks))
        ups = ((clocks + steps) / 2).clip(0, clocks)
        reach = np.abs(differences).max()
        offsets, widths = np.meshgrid(
            np.linspace(-reach, reach, 161), np.geomspace(reach / 200, 2 * reach, 60)
        )
        z = (differences - offsets[..., None]) / widths[..., None]
        # The mean over the whole grid, unlike its peak, stays sensible for an edge with no noise at all.
        likelihood = log_ndtr(z) @ ups + log_ndtr(-z) @ (clocks - ups)
        weights = np.exp(likelihood - likelihood.max()) * widths
        return cls(
            edge,
            differences,
            2 * ups / clocks - 1,
            clocks,
            *_moments(offsets, weights),
            *_moments(widths, weights),
        )

    def fitted(self, difference_volts: Floats) -> Floats:
        """The mean step that the fit gives at these differences."""
        return 2 * ndtr((difference_volts - self.offset_volts) / self.width_volts) - 1

    def document(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if name != "edge"}
        return {name: np.round(value, 7).tolist() for name, value in values.items()}


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
