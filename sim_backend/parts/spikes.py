"""Spikes on the readings, as from a relay nearby."""

import numpy as np

from drivers.ports import Floats
from sim_backend.parts.noise import Chances

#: The smallest spike is this share of the largest.
_LEAST_SHARE = 1 / 6


class Spikes:
    """Adds a spike of up to `most_volts` to each reading, with the probability `rate`."""

    def __init__(self, rate: float, most_volts: float, chances: Chances) -> None:
        self._rate = rate
        self._most_volts = most_volts
        self._chances = chances

    def add_to(self, volts: Floats) -> Floats:
        """Return these voltages, with a spike on some of them."""
        draws = self._chances.take(volts.size).reshape(volts.shape)
        struck = draws < self._rate
        if not struck.any():
            return volts

        # A draw under the rate is still uniform, so it can give the sign and the size too.
        signed = 2 * draws[struck] / self._rate - 1
        shares = _LEAST_SHARE + (1 - _LEAST_SHARE) * np.abs(signed)
        spiked = volts.copy()
        spiked[struck] += np.copysign(shares * self._most_volts, signed)
        return spiked
