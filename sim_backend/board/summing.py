"""The resistors that let a comparator with two inputs compare two drops.

Call an edge's ends a and b, and the twins F and C. The clamped drop exceeds the free drop when
Ca + Fb exceeds Cb + Fa. So one pair of resistors averages Ca and Fb for the comparator's + input,
and another averages Cb and Fa for its - input.
"""

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network


class Summing:
    """Every edge's four resistors.

    An array of resistors is indexed by the twin (free, clamped), then by the comparator's input
    (+, -), and then by the edge. An array of inputs has the last two of these.

    Args:
        network: The nodes and the edges of one twin.
        ohms: Each resistor's size.
        input_amps: The bias current that flows out of each of the comparators' inputs.
        passive: Whether the resistors are on the nodes themselves, and not behind buffers.
    """

    def __init__(
        self, network: Network, ohms: Floats, input_amps: Floats, *, passive: bool
    ) -> None:
        self.ohms = ohms
        self.input_amps = input_amps
        self.passive = passive
        #: The terminal that each resistor comes from.
        self.terminals: Indices = np.array([network.ends[::-1], network.ends + len(network.nodes)])
        self._terminal_count = 2 * len(network.nodes)
        self._pair_ohms = ohms.sum(axis=0)
        #: Each terminal's weight in the average, which is also its share of the bias current.
        self._weights = ohms[::-1] / self._pair_ohms
        #: How far the bias current, through a pair in parallel, raises a comparator's input.
        self._lift_volts = input_amps * ohms.prod(axis=0) / self._pair_ohms

    def input_volts(self, volts: Floats) -> Floats:
        """Return the voltage on each comparator's + and - inputs, given every terminal's."""
        averages: Floats = (self._weights * volts[self.terminals]).sum(axis=0)
        return averages + self._lift_volts

    def link_ends(self) -> Indices:
        """Return the two terminals (rows) that each pair of resistors (columns) lies between."""
        return self.terminals.reshape(2, -1)

    def link_siemens(self, fitted: Mask) -> Floats:
        """Return each pair's conductance, which is 0 unless its edge is `fitted` on the board."""
        siemens: Floats = np.where(fitted, 1 / self._pair_ohms, 0.0)
        return siemens.ravel()

    def terminal_amps(self, working: Mask) -> Floats:
        """Return the bias current that the `working` edges' resistors lead to each terminal."""
        amps = np.where(working, self._weights * self.input_amps, 0.0)
        return np.bincount(self.terminals.ravel(), amps.ravel(), self._terminal_count).astype(float)
