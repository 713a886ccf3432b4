"""The resistance that each terminal presents to a load: the diagonal of the inverse of the nodal matrix."""

from functools import cached_property

import numpy as np

from drivers.ports import Floats, Indices
from sim_backend.circuit.solver import DENSE_NODES, Solver

#: An exact value takes one solve. A request gets estimates if its terminals, times all terminals, exceed this.
_MOST_WORK = 4e6
#: The floating terminals that are solved exactly to scale the estimates.
_SAMPLES = 3


class SourceResistances:
    """For one factorisation of the circuit."""

    def __init__(
        self, solver: Solver, node_siemens: Floats, floating: Indices, apart: bool
    ) -> None:
        """`apart` says that nothing joins the twins, so that one solve serves a node in both."""
        self._apart = apart
        self._solver = solver
        self._node_siemens = node_siemens
        self._floating = floating
        self._count = len(node_siemens)
        self._small = self._count <= 2 * DENSE_NODES
        self._ohms = (
            solver.solve(np.eye(self._count)).diagonal()
            if self._small
            else np.full(self._count, np.nan)
        )

    def of(self, terminals: Indices) -> Floats:
        """Exact, unless very many terminals of a large network are asked for at once."""
        if self._small or len(terminals) * self._count > _MOST_WORK:
            return self.everywhere[terminals]
        return self._solved(terminals)

    @cached_property
    def everywhere(self) -> Floats:
        """Exact on a small network. On a large one, each node's own edges in parallel, scaled to fit a few nodes."""
        if self._small:
            return self._ohms
        ohms = 1 / self._node_siemens
        if len(self._floating):
            samples = self._floating[
                (2 * np.arange(_SAMPLES) + 1) * len(self._floating) // (2 * _SAMPLES)
            ]
            ohms[self._floating] *= np.median(self._solved(samples) / ohms[samples])
        return ohms

    def _solved(self, terminals: Indices) -> Floats:
        stride = self._count // 2 if self._apart else self._count
        for first in set((terminals[np.isnan(self._ohms[terminals])] % stride).tolist()):
            amps = np.zeros(self._count)
            amps[first::stride] = 1.0
            self._ohms[first::stride] = self._solver.solve(amps)[first::stride]
        return self._ohms[terminals]
