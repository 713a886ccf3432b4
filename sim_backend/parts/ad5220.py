"""AD5220 digital potentiometers, wired as rheostats."""

import numpy as np
from numpy.typing import NDArray

from drivers.ports import Floats, Indices

CODES = 128
POWER_UP_CODE = 64

# The counter as a table: the next code is `_NEXT[_ROW[up] + code]`. It stops at both ends and does not wrap.
_NEXT = np.clip([np.arange(CODES) - 1, np.arange(CODES) + 1], 0, CODES - 1).ravel()
_ROW = np.array([0, CODES])


class Digipots:
    """Chips that share a chip select and a clock. Row 0 is the free twin's and row 1 the clamped."""

    def __init__(
        self, r_ab_ohms: Floats, wiper_ohms: Floats | float, tap_curves: Floats | None = None
    ) -> None:
        """Each row of `tap_curves` says where a chip's taps really lie, in codes. The chips take the rows in turn."""
        self._ohms_per_code = self._cold_ohms_per_code = r_ab_ohms / CODES
        self._wiper_ohms = np.full(r_ab_ohms.shape, wiper_ohms)
        self._tap_curves = tap_curves
        if tap_curves is not None:
            self._curve_starts = CODES * (np.arange(r_ab_ohms.size) % len(tap_curves)).reshape(
                r_ab_ohms.shape
            )
        self.power_up()

    def power_up(self) -> None:
        self.codes: Indices = np.full(self._ohms_per_code.shape, POWER_UP_CODE)
        self._clock = True

    def ohms(self) -> Floats:
        taps = (
            self.codes
            if self._tap_curves is None
            else self._tap_curves.take(self._curve_starts + self.codes)
        )
        return taps * self._ohms_per_code + self._wiper_ohms

    def warm(self, growth: Floats) -> None:
        """Make each chip's ladder larger, by this fraction, than it was when the bench was new."""
        self._ohms_per_code = self._cold_ohms_per_code * (1 + growth)

    def set_pins(self, chip_select: bool, clock: bool, up: NDArray[np.bool_]) -> bool:
        """Apply the logic levels. Counts on a falling clock while chip select is low; says if it did."""
        counts = self._clock and not clock and not chip_select
        self._clock = clock
        if counts:
            self.codes = _NEXT[_ROW.take(up) + self.codes]
        return counts
