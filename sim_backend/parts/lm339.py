"""LM339 comparators."""

from drivers.ports import Floats, Mask
from sim_backend.parts.noise import Noise

#: The common-mode range ends this far under the supply.
HEADROOM_VOLTS = 1.5
#: Differences under this are the solver's round-off. Counting them as ties keeps an ideal board's
#: decisions the same on every machine.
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

    def compare(self, plus_less_minus: Floats, lower_input: Floats | None = None) -> Mask:
        """Return each comparator's output, which is high where + is above -.

        Args:
            plus_less_minus: The voltage between each comparator's inputs.
            lower_input: The voltage of the lower input. Where even that is above the ceiling, the
                output sticks low. It can be left out if no input can be so high.
        """
        high = plus_less_minus + self._noise.take(len(plus_less_minus)) > self._threshold_volts
        if lower_input is None:
            return high
        return high & (lower_input <= self.ceiling_volts)
