"""The resistance that each terminal presents to a load.

It is the terminal's entry on the diagonal of the inverse of the nodal matrix.
"""

import numpy as np

from drivers.ports import Floats, Indices
from sim_backend.circuit.solver import DENSE_NODES, Solver, identity

#: Each exact value takes a solve. A request gets estimates instead if the number of its terminals,
#: times the number of all terminals, exceeds this.
_MOST_WORK = 4e6
#: This many floating terminals are solved exactly to scale the estimates: the fewest whose median
#: ignores one odd value.
_SAMPLES = 3


class SourceResistances:
    """The source resistances for one factorisation of the circuit.

    Args:
        solver: The solver that holds the factorisation.
        node_siemens: Each terminal's total conductance.
        driven: The terminals that are driven.
        apart: Whether nothing joins the twins, so that one solve serves a node in both.
    """

    def __init__(self, solver: Solver, node_siemens: Floats, driven: Indices, apart: bool) -> None:
        self._solver = solver
        self._node_siemens = node_siemens
        self._driven = driven
        self._apart = apart
        self._count = len(node_siemens)
        self._small = self._count <= 2 * DENSE_NODES
        self._estimated_ohms: Floats | None = None

        # A small circuit is solved whole. A large one has NaN until a terminal is asked for.
        if self._small:
            self._exact_ohms = solver.solve(identity(self._count)).diagonal()
        else:
            self._exact_ohms = np.full(self._count, np.nan)

    def of(self, terminals: Indices) -> Floats:
        """Return these terminals' resistances, which are exact unless that is too much work."""
        if self._small or len(terminals) * self._count > _MOST_WORK:
            return self.everywhere[terminals]
        return self._solved(terminals)

    @property
    def everywhere(self) -> Floats:
        """Every terminal's resistance: exact on a small network, and estimated on a large one."""
        if self._small:
            return self._exact_ohms
        if self._estimated_ohms is None:
            self._estimated_ohms = self._estimate()
        return self._estimated_ohms

    def _estimate(self) -> Floats:
        """Take each node's own edges in parallel, and scale the floating nodes to fit a few."""
        ohms = 1 / self._node_siemens
        floating = np.delete(np.arange(self._count), self._driven)
        if len(floating):
            # Divide the floating terminals into equal parts, and sample the middle of each.
            middles = (2 * np.arange(_SAMPLES) + 1) * len(floating) // (2 * _SAMPLES)
            samples = floating[middles]
            ohms[floating] *= np.median(self._solved(samples) / ohms[samples])
        return ohms

    def _solved(self, terminals: Indices) -> Floats:
        """Return these terminals' exact resistances, and solve for those that are not yet known."""
        # If the twins are apart, then `[first::stride]` is one node in both of them.
        stride = self._count // 2 if self._apart else self._count
        unknown = terminals[np.isnan(self._exact_ohms[terminals])]
        for first in set((unknown % stride).tolist()):
            amps = np.zeros(self._count)
            amps[first::stride] = 1.0
            self._exact_ohms[first::stride] = self._solver.solve(amps)[first::stride]
        return self._exact_ohms[terminals]
