"""A horizontal scale of volts, for the outputs and for the meters of manual mode."""

from typing import NamedTuple, Self

from drivers.spec.rig_file import Limits


class Gauge(NamedTuple):
    low_volts: float
    high_volts: float
    cells: int

    @classmethod
    def of(cls, limits: Limits, cells: int, *, pairs: bool) -> Self:
        """With `pairs`, it also holds all that two nodes can differ by, either way."""
        low = limits.min_volts
        high = limits.max_volts
        return (
            cls(min(low, low - high), max(high, high - low), cells)
            if pairs
            else cls(low, high, cells)
        )

    @property
    def signed(self) -> bool:
        return self.low_volts < 0 < self.high_volts

    def cell(self, volts: float) -> int:
        share = (volts - self.low_volts) / (self.high_volts - self.low_volts)
        return round(min(max(share, 0.0), 1.0) * (self.cells - 1))

    def track(self) -> str:
        """The empty scale, with a tick at 0 V if that lies inside it."""
        return "".join(
            "┼" if self.signed and cell == self.cell(0.0) else "─" for cell in range(self.cells)
        )
