"""Up/down digital potentiometers, such as the AD5220, wired as rheostats."""

import numpy as np

from drivers.ports import Floats, Indices, Mask


class Digipots:
    """Chips that share a chip select and a clock.

    In each array of chips, row 0 is the free twin's and row 1 the clamped twin's.

    Args:
        r_ab_ohms: Each chip's resistance from end to end.
        wiper_ohms: The resistance of each chip's wiper.
        taps: How many positions each wiper has.
        power_up_code: The position that each wiper starts at.
        tap_curves: Rows that say where a chip's taps really lie, in codes. The chips take the rows
            in turn. By default the taps are evenly spaced.
    """

    def __init__(
        self,
        r_ab_ohms: Floats,
        wiper_ohms: Floats | float,
        taps: int,
        power_up_code: int,
        tap_curves: Floats | None = None,
    ) -> None:
        self.taps = taps
        self.power_up_code = power_up_code
        # The counter stops at both ends and does not wrap. Looking the next code up in a table is
        # quicker than adding and clipping: it is at `code` going down, and at `taps + code` up.
        codes = np.arange(taps)
        self._next_code = np.clip([codes - 1, codes + 1], 0, taps - 1).ravel()
        self._table_start_for_up = np.array([0, taps])
        #: Where the taps of a chip with a perfectly even ladder lie, in codes.
        self._even_taps = codes.astype(float)

        self._cold_ohms_per_code = r_ab_ohms / taps
        self._ohms_per_code = self._cold_ohms_per_code
        self._wiper_ohms = np.full(r_ab_ohms.shape, wiper_ohms)

        chips = np.arange(r_ab_ohms.size).reshape(r_ab_ohms.shape)
        self._edge_of_chip = chips % r_ab_ohms.shape[1]
        self._tap_curves = None
        if tap_curves is not None:
            self._tap_curves = tap_curves.ravel()
            self._curve_starts = taps * (chips % len(tap_curves))
        self.power_up()

    def power_up(self) -> None:
        self.codes: Indices = np.full(self._ohms_per_code.shape, self.power_up_code)
        self._clock = True

    def ohms(self) -> Floats:
        """Return each chip's resistance at its present code."""
        if self._tap_curves is None:
            taps = self._even_taps[self.codes]
        else:
            taps = self._tap_curves[self._curve_starts + self.codes]
        return taps * self._ohms_per_code + self._wiper_ohms

    def warm(self, growth: Floats) -> None:
        """Make each chip's ladder larger, by this fraction, than it was when the bench was new."""
        self._ohms_per_code = self._cold_ohms_per_code * (1 + growth)

    def set_pins(self, chip_select: bool, clock: bool, up: Mask) -> bool:
        """Apply the logic levels, and say whether the chips counted.

        They count on a falling clock while chip select is low. `up` holds each edge's direction,
        which its two chips share.
        """
        counts = self._clock and not clock and not chip_select
        self._clock = clock
        if counts:
            self.count(up)
        return counts

    def count(self, up: Mask) -> None:
        """Move each edge's two wipers by one code, as one whole pulse of the clock does."""
        table_starts = self._table_start_for_up.take(up)[self._edge_of_chip]
        self.codes = self._next_code[table_starts + self.codes]
