"""The circuit when each wiper's resistance depends on its voltage, as a CMOS switch's does."""

import numpy as np

from drivers.errors import HardwareError
from drivers.ports import Floats, Indices
from sim_backend.circuit.circuit import Circuit

#: The digipots run from the boards' 5 V.
SUPPLY_VOLTS = 5.0
#: The search ends when a round moves no terminal by more than this, a 3,000th of a 16-bit step.
_CLOSE_VOLTS = 1e-7
#: A search usually takes three rounds, and some dozens if edges near code 0 carry the current.
_MOST_ROUNDS = 2000


class NonlinearCircuit(Circuit):
    """A circuit in which `edge_siemens` holds only while each edge's wiper is at a rail.

    The wiper is at the edge's first end. Each solution leaves the circuit factorised with the
    resistances that it found, so the source resistances are those of the last solution.
    """

    #: How much more resistance each edge has when its wiper is at mid-supply.
    rise_ohms: Floats | float = 0.0

    def solve(self, asked: Floats) -> Floats:
        """Solve with the resistances that the last voltages imply, until the two agree.

        The search always starts from the rails' resistances, so that no answer depends on what was
        solved before.
        """
        self._use_siemens(self.edge_siemens)
        volts = super().solve(asked)
        last_change = np.zeros(self.terminals)
        stride = 1.0
        for _ in range(_MOST_ROUNDS):
            self._use_siemens(self.siemens_at(volts))
            solved = super().solve(asked)
            change = solved - volts
            if np.abs(change).max() <= _CLOSE_VOLTS:
                return solved
            # If this round undoes most of the last one, the search is swinging about the answer.
            if change.dot(last_change) < -last_change.dot(last_change) / 2:
                stride /= 2
            volts = volts + stride * change
            last_change = change
        raise HardwareError(
            "the simulated circuit does not come to rest; lower sim.wiper_rise_ohms"
        )

    def solve_many(self, asked: Floats, terminals: Indices) -> Floats:
        """Solve each row by itself, because solutions of this circuit cannot be added."""
        rows = np.zeros((len(asked), self.terminals))
        rows[:, self.driven] = asked
        return np.column_stack([self.solve(row)[terminals] for row in rows])

    def siemens_at(self, volts: Floats) -> Floats:
        """Return each edge's conductance when the terminals are at these voltages."""
        share_of_supply = np.clip(volts[self.ends[0]] / SUPPLY_VOLTS, 0.0, 1.0)
        added_ohms = self.rise_ohms * np.sin(np.pi * share_of_supply) ** 2
        return self.edge_siemens / (1 + added_ohms * self.edge_siemens)
