"""The CD74HC73 flip-flops and the SN74ALS86 XOR gates."""

import numpy as np

from drivers.ports import Mask


def direction(greater: Mask, negative: Mask) -> Mask:
    """Return the output of each edge's XOR gate: `up = XOR(dVc > dVf, dVc < 0)`.

    That is "up if |dVc| > |dVf|" while the drops have one sign, and always up when they differ.
    The paper prints the second operand as `0 < dVc`, with which every edge steps the wrong way.
    Its text has it right.
    """
    return greater ^ negative


def clock_lines(stages: list[bool]) -> tuple[bool, bool]:
    """Return chip select and the digipots' clock, from the outputs of the debouncer's three stages.

    When the first stage changes, chip select falls. It is also the flip-flops' clock, so the
    directions are latched. When the second changes, the clock falls and the digipots step. The
    third returns both lines high. So either edge of the trigger makes a step.
    """
    first, second, third = stages
    return first == third, second == third


class FlipFlops:
    """One flip-flop for each edge, which holds the edge's direction."""

    def __init__(self, count: int) -> None:
        self.stored: Mask = np.zeros(count, dtype=bool)
        self._clock = True

    def latches(self, clock: bool) -> bool:
        """Apply the clock, and say whether it fell. If so, `stored` is to take the data input."""
        falls = self._clock and not clock
        self._clock = clock
        return falls
