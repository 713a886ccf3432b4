"""LM339 comparators."""

import numpy as np
from numpy.typing import NDArray

from drivers.ports import Floats
from sim_backend.parts.noise import Noise

HEADROOM_VOLTS = 1.5

# Differences under this are the solver's round-off. Counting them as ties keeps an ideal board's
# decisions the same on every machine.
_TIE_VOLTS = 1e-7


class Comparators:
    """One comparator for each edge. The board feeds them inputs that are one response time old."""

    def __init__(self, offset_volts: Floats, noise: Noise, supply_volts: float) -> None:
        self._threshold_volts = _TIE_VOLTS - offset_volts
        self._noise = noise
        self.supply_volts = supply_volts

    @property
    def ceiling_volts(self) -> float:
        """The common-mode limit: one of the two inputs must be at or under it."""
        return self.supply_volts - HEADROOM_VOLTS

    def compare(
        self, plus_less_minus: Floats, lower_input: Floats | None = None
    ) -> NDArray[np.bool_]:
        """High where + is above -. Stuck low where even the `lower_input` is above the ceiling."""
        high = plus_less_minus + self._noise.take(len(plus_less_minus)) > self._threshold_volts
        return high if lower_input is None else high & (lower_input <= self.ceiling_volts)
