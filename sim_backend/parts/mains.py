"""Hum that the nodes pick up from the mains."""

import math

import numpy as np

from drivers.ports import Floats, Indices

#: `hum_volts` is the peak on a node of this source resistance.
REFERENCE_OHMS = 15e3
#: Above this resistance, a node's capacitance to ground keeps the hum from growing further.
MOST_OHMS = 1e6


class Hum:
    """The mains couples through a small capacitance, which acts as a source of current.

    The hum on a node therefore grows with the node's source resistance.

    Args:
        peak_volts: The peak on a node of `REFERENCE_OHMS`.
        mains_hz: The frequency of the mains.
        radians: Each terminal's phase at time 0.
    """

    def __init__(self, peak_volts: float, mains_hz: float, radians: Floats) -> None:
        self._peak_amps = peak_volts / REFERENCE_OHMS
        self._radians_per_s = 2 * math.pi * mains_hz
        self._radians = radians

    def volts(
        self, terminals: Indices | slice, source_ohms: Floats, times_s: Floats | float
    ) -> Floats:
        """Return the hum on these terminals, which run along the last axis of `times_s`."""
        wave = np.sin(self._radians[terminals] + self._radians_per_s * times_s)
        peak_volts = np.minimum(source_ohms, MOST_OHMS) * self._peak_amps
        return wave * peak_volts
