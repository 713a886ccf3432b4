"""The CD74HC73 flip-flops and the SN74ALS86 XOR gates."""

import numpy as np
from numpy.typing import NDArray


def direction(greater: NDArray[np.bool_], negative: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """An edge's XOR gate: `up = XOR(dVc > dVf, dVc < 0)`."""
    return greater ^ negative


def clock_lines(first: bool, second: bool, third: bool) -> tuple[bool, bool]:
    """Chip select (also the flip-flops' clock) and the digipots' clock, from the three debouncer stages."""
    return first == third, second == third


class FlipFlops:
    """One for each edge, holding its direction."""

    def __init__(self, count: int) -> None:
        self.stored: NDArray[np.bool_] = np.zeros(count, dtype=bool)
        self._clock = True

    def latches(self, clock: bool) -> bool:
        """Apply the clock. True on its falling edge, when `stored` is to take the data input."""
        falls = self._clock and not clock
        self._clock = clock
        return falls
