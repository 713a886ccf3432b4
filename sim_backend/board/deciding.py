"""Each edge's two comparators and XOR gate, which decide the direction of its next step.

An edge's drop is the voltage across it: dVf in the free twin, and dVc in the clamped. The sign
comparator tests whether dVc < 0, and the drop comparator whether dVc > dVf.
"""

import numpy as np

from drivers.ports import Floats, Indices, Mask
from sim_backend.board.summing import Summing
from sim_backend.board.tolerances import Chips
from sim_backend.parts.lm339 import Comparators
from sim_backend.parts.logic import direction
from sim_backend.parts.noise import Noise
from sim_backend.settings import SimSettings

#: With no summing resistors, each end of a free edge has one input on it, the drop comparator's.
FREE_INPUTS = 1
#: Each end of a clamped edge has the sign comparator's input too.
CLAMPED_INPUTS = 2


class Deciders:
    """The learning circuits of all the edges.

    Args:
        ends: The terminals at the two ends of every edge of the free twin, then of the clamped.
        settings: The rig's `[sim]` table.
        chips: How far each chip is from nominal.
        noise: The noise on each comparator's decision.
        summing: The resistors that feed the drop comparators. With None, those comparators see the
            difference of the two drops itself.
    """

    def __init__(
        self,
        ends: Indices,
        settings: SimSettings,
        chips: Chips,
        noise: Noise,
        summing: Summing | None,
    ) -> None:
        self._ends = ends
        self._first_ends, self._second_ends = ends
        self._edges = ends.shape[1] // 2
        self._settings = settings
        self._summing = summing

        offset_volts = settings.comparator_offset_volts
        supply_volts = settings.comparator_supply_volts
        self._drop_comparators = Comparators(
            offset_volts * chips.drop_comparator, noise, supply_volts
        )
        self._sign_comparators = Comparators(
            offset_volts * chips.sign_comparator, noise, supply_volts
        )
        self.set_supply(supply_volts)
        #: The bias for a positive and for a negative dVc, so that it favours "up" for either.
        self._bias_volts = np.array([1.0, -1.0]) * settings.comparator_bias_volts
        #: For each edge: whether its gate is wired the wrong way. None if no edge's is.
        self.inverted: Mask | None = None

    def set_supply(self, volts: float) -> None:
        """Run all the comparators from this voltage."""
        self._drop_comparators.supply_volts = volts
        self._sign_comparators.supply_volts = volts
        # A comparator's output sticks low if both its inputs are above its ceiling.
        self._can_stick = self._sign_comparators.ceiling_volts < self._settings.range_volts

    def decide(self, volts: Floats) -> Mask:
        """Say for each edge whether these voltages on the terminals call for "up"."""
        # An edge's rise is minus its drop. So a rise above 0 is the paper's `dVc < 0`, and a free
        # rise above the clamped rise is `dVc > dVf`.
        rises = volts[self._second_ends] - volts[self._first_ends]
        clamped_rises = rises[self._edges :]

        sign_input = None
        drop_input = None
        if self._can_stick:
            sign_input, drop_input = self._lower_inputs(volts)
        if self._summing is None:
            difference = rises[: self._edges] - clamped_rises
        else:
            plus, minus = self._summing.input_volts(volts)
            difference = plus - minus
            drop_input = np.minimum(plus, minus)

        negative = self._sign_comparators.compare(clamped_rises, sign_input)
        difference += self._bias_volts.take(negative)
        greater = self._drop_comparators.compare(difference, drop_input)

        up = direction(greater, negative)
        if self.inverted is not None:
            up ^= self.inverted
        return up

    def bias_amps(self, working: Mask, terminals: int) -> Floats:
        """Return the current that the `working` edges' comparators feed into each terminal."""
        if self._summing is None:
            return self._direct_amps([FREE_INPUTS, CLAMPED_INPUTS], working, terminals)
        if not self._summing.passive:
            return np.zeros(terminals)  # Buffers keep the comparators' currents off the nodes.
        # Only the sign comparator is on the nodes themselves, and only in the clamped twin.
        return self._direct_amps([0, 1], working, terminals) + self._summing.terminal_amps(working)

    def _direct_amps(self, inputs_by_twin: list[int], working: Mask, terminals: int) -> Floats:
        """Return each terminal's current, if each end of an edge has this many inputs on it."""
        inputs_by_end = np.tile(np.outer(inputs_by_twin, working).ravel(), 2)
        inputs = np.bincount(self._ends.ravel(), inputs_by_end, terminals)
        return self._settings.comparator_input_amps * inputs.astype(float)

    def _lower_inputs(self, volts: Floats) -> tuple[Floats, Floats]:
        """Return the lower input of each sign comparator, and of each drop comparator."""
        free_first, clamped_first = volts[self._first_ends].reshape(2, -1)
        free_second, clamped_second = volts[self._second_ends].reshape(2, -1)
        sign_input = np.minimum(clamped_first, clamped_second)
        # The summing stage compares the drops by averaging each twin's first end with the other
        # twin's second end.
        drop_input = np.minimum(clamped_first + free_second, clamped_second + free_first) / 2
        return sign_input, drop_input
