"""Hum that the nodes pick up from the mains."""

import math

import numpy as np

from drivers.ports import Floats, Indices

#: `hum_volts` is the peak on a node of this source resistance.
REFERENCE_OHMS = 15e3
#: Above this, a node's capacitance to ground keeps the hum from growing further.
MOST_OHMS = 1e6


class Hum:
    """The mains couples through a small capacitance, which acts as a current source: the hum grows with resistance."""

    def __init__(self, peak_volts: float, mains_hz: float, radians: Floats) -> None:
        """`radians` is each terminal's phase at time 0."""
        self._peak_amps = peak_volts / REFERENCE_OHMS
        self._radians_per_s = 2 * math.pi * mains_hz
        self._radians = radians

    def volts(
        self, terminals: Indices | slice, source_ohms: Floats, times_s: Floats | float
    ) -> Floats:
        """The hum on these terminals, which run along the last axis of `times_s`."""
        wave = np.sin(self._radians[terminals] + self._radians_per_s * times_s)
        return wave * (np.minimum(source_ohms, MOST_OHMS) * self._peak_amps)
