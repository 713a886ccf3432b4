"""Nodal analysis: solve `(Laplacian + diagonal) v = currents` again and again as conductances change."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from drivers.ports import Floats, Indices

#: Up to this many nodes a dense Cholesky factorisation beats the sparse one.
DENSE_NODES = 64


class Solver:
    """The matrix keeps one pattern for life, whatever is driven or cut, so it is analysed once."""

    def __init__(self, nodes: int, ends: Indices) -> None:
        low, high = np.sort(ends, axis=0)
        every = np.arange(nodes)
        self._nodes = nodes
        # An edge adds its conductance to two diagonal entries and takes it from one above the diagonal.
        rows = np.concatenate([low, high, low, every])
        columns = np.concatenate([low, high, high, every])
        self._slots, self._size = self._lay_out(rows, columns)
        self._diagonal = self._slots[-nodes:]
        self._terms = np.zeros(len(rows))
        self._edge_terms = self._terms[:-nodes].reshape(3, -1)
        self._signs = np.repeat([[1.0], [1.0], [-1.0]], len(low), axis=1)

    def set_diagonal(self, siemens: Floats) -> None:
        """Each node's conductance to a fixed voltage. Takes effect at the next `factor`."""
        self._terms[-self._nodes :] = siemens

    def factor(self, edge_siemens: Floats) -> Floats:
        """Factorise for these edges, and return each node's total conductance."""
        np.multiply(self._signs, edge_siemens, self._edge_terms)
        entries: Any = np.bincount(self._slots, self._terms, self._size)
        self._factor(entries)
        total: Floats = entries.take(self._diagonal)
        return total

    def solve(self, amps: Floats) -> Floats:
        """Node voltages for the currents fed in: one vector, or one in each column."""
        raise NotImplementedError

    def _lay_out(self, rows: Indices, columns: Indices) -> tuple[Indices, int]:
        """Where each term goes among the stored entries, and how many entries there are."""
        raise NotImplementedError

    def _factor(self, entries: Floats) -> None:
        raise NotImplementedError


class DenseSolver(Solver):
    def _lay_out(self, rows: Indices, columns: Indices) -> tuple[Indices, int]:
        return columns * self._nodes + rows, self._nodes**2

    def _factor(self, entries: Floats) -> None:
        self._cholesky = dpotrf(entries.reshape(self._nodes, self._nodes).T)[0]

    def solve(self, amps: Floats) -> Floats:
        volts: Floats = dpotrs(self._cholesky, amps)[0]
        return volts


class SparseSolver(Solver):
    def _lay_out(self, rows: Indices, columns: Indices) -> tuple[Indices, int]:
        from scipy.sparse import csc_matrix

        places, slots = np.unique(columns * self._nodes + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(self._nodes + 1) * self._nodes)
        self._upper = csc_matrix((np.ones(len(places)), places % self._nodes, starts), (self._nodes,) * 2)
        self._ldl: Any = None
        return slots, len(places)

    def _factor(self, entries: Floats) -> None:
        self._upper.data = entries
        if self._ldl is None:
            import qdldl

            self._ldl = qdldl.Solver(self._upper, upper=True)
        else:
            self._ldl.update(self._upper, upper=True)

    def solve(self, amps: Floats) -> Floats:
        if amps.ndim == 2:
            return np.column_stack([self.solve(np.ascontiguousarray(column)) for column in amps.T])
        volts: Floats = self._ldl.solve(amps)
        return volts


def make_solver(nodes: int, ends: Indices) -> Solver:
    return (DenseSolver if nodes <= DENSE_NODES else SparseSolver)(nodes, ends)
