"""A horizontal scale of volts, for the outputs and for the meters of manual mode."""

from typing import NamedTuple, Self

from drivers.spec.rig_file import Limits


class Gauge(NamedTuple):
    """A scale from `low_volts` to `high_volts` that is this many `cells` long."""

    low_volts: float
    high_volts: float
    cells: int

    @classmethod
    def of(cls, limits: Limits, cells: int, *, pairs: bool) -> Self:
        """Make a scale over the rig's limits. With `pairs`, it also fits any node minus another."""
        low = limits.min_volts
        high = limits.max_volts
        if pairs:
            return cls(min(low, low - high), max(high, high - low), cells)
        return cls(low, high, cells)

    @property
    def signed(self) -> bool:
        """Whether 0 V lies inside the scale, and not at an end."""
        return self.low_volts < 0 < self.high_volts

    def cell(self, volts: float) -> int:
        """Return the cell in which a voltage lies. One beyond the scale is put at its end."""
        fraction = (volts - self.low_volts) / (self.high_volts - self.low_volts)
        fraction = min(max(fraction, 0.0), 1.0)
        return round(fraction * (self.cells - 1))

    def track(self) -> str:
        """Return the empty scale, with a tick at 0 V if that lies inside it."""
        chars = ["─"] * self.cells
        if self.signed and chars:
            chars[self.cell(0.0)] = "┼"
        return "".join(chars)
