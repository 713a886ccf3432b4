"""Nodal analysis: solve `(Laplacian + diagonal) v = currents` again and again as conductances change."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from drivers.ports import Floats, Indices

#: Up to this many nodes in a twin, a dense Cholesky factorisation beats the sparse one.
DENSE_NODES = 32
#: From this many, a factorisation takes long enough to be worth handing to a second thread.
THREADED_NODES = 1000


class Solver(Protocol):
    """The matrix keeps one pattern for life, whatever is driven or cut, so it is analysed only once."""

    def set_diagonal(self, siemens: Floats) -> None:
        """Set each node's conductance to a fixed voltage, from the next `factor` on."""

    def factor(self, edge_siemens: Floats) -> Floats:
        """Factorise for these edges, and return each node's total conductance."""

    def solve(self, amps: Floats) -> Floats:
        """Node voltages for the currents fed in: one vector, or one in each column."""


def twin_solver(nodes: int, ends: Indices, joinable: bool = False) -> Solver:
    """A solver for two copies of this graph, the second's nodes and edges numbered after the first's.

    If they are `joinable`, one more edge for each node, numbered last, leads from the first copy to the second.
    """
    if nodes >= THREADED_NODES and not joinable:
        return _TwoThreads(_Sparse(nodes, ends), _Sparse(nodes, ends))
    joins = [np.arange(2 * nodes).reshape(2, nodes)] if joinable else []
    return (_Dense if nodes <= DENSE_NODES else _Sparse)(
        2 * nodes, np.hstack([ends, ends + nodes, *joins])
    )


class _Assembler:
    """Sums the terms of the matrix's upper triangle into wherever a subclass stores them."""

    def __init__(self, nodes: int, ends: Indices) -> None:
        low, high = np.sort(ends, axis=0)
        every = np.arange(nodes)
        self._nodes = nodes
        # An edge adds its conductance to two diagonal entries and takes it from one above the diagonal.
        rows = np.concatenate([low, high, low, every])
        columns = np.concatenate([low, high, high, every])
        self._slots, self._size = self._lay_out(columns * nodes + rows)
        self._diagonal = self._slots[-nodes:]
        self._terms = np.zeros(len(rows))
        self._edge_terms = self._terms[:-nodes].reshape(3, -1)
        self._signs = np.repeat([[1.0], [1.0], [-1.0]], len(low), axis=1)

    def set_diagonal(self, siemens: Floats) -> None:
        self._terms[-self._nodes :] = siemens

    def _assemble(self, edge_siemens: Floats) -> Any:
        np.multiply(self._signs, edge_siemens, self._edge_terms)
        return np.bincount(self._slots, self._terms, self._size)

    def _lay_out(self, places: Indices) -> tuple[Indices, int]:
        """From each term's column-major place in the matrix: its slot among the stored entries, and their count."""
        return places, self._nodes**2


class _Dense(_Assembler):
    def factor(self, edge_siemens: Floats) -> Floats:
        entries = self._assemble(edge_siemens)
        self._cholesky = dpotrf(entries.reshape(self._nodes, self._nodes).T)[0]
        return entries[self._diagonal]

    def solve(self, amps: Floats) -> Floats:
        return dpotrs(self._cholesky, amps)[0]


class _Sparse(_Assembler):
    _ldl: Any = None

    def factor(self, edge_siemens: Floats) -> Floats:
        self._upper.data = self._assemble(edge_siemens)
        if self._ldl is None:
            import qdldl

            self._ldl = qdldl.Solver(self._upper, upper=True)
        else:
            self._ldl.update(self._upper, upper=True)
        return self._upper.data[self._diagonal]

    def solve(self, amps: Floats) -> Floats:
        if amps.ndim == 2:
            return np.column_stack([self.solve(np.ascontiguousarray(column)) for column in amps.T])
        return self._ldl.solve(amps)

    def _lay_out(self, places: Indices) -> tuple[Indices, int]:
        from scipy.sparse import csc_matrix

        stored, slots = np.unique(places, return_inverse=True)
        starts = np.searchsorted(stored, np.arange(self._nodes + 1) * self._nodes)
        self._upper = csc_matrix(
            (np.ones(len(stored)), stored % self._nodes, starts), (self._nodes,) * 2
        )
        return slots, len(stored)


class _TwoThreads:
    """One solver for each twin, side by side. qdldl lets go of the interpreter while it works."""

    def __init__(self, first: Solver, second: Solver) -> None:
        self._first = first
        self._second = second
        self._thread = ThreadPoolExecutor(1, "twinrig-solver")

    def set_diagonal(self, siemens: Floats) -> None:
        for solver, half in zip((self._first, self._second), np.split(siemens, 2), strict=True):
            solver.set_diagonal(half)

    def factor(self, edge_siemens: Floats) -> Floats:
        return self._both(self._first.factor, self._second.factor, edge_siemens)

    def solve(self, amps: Floats) -> Floats:
        return self._both(self._first.solve, self._second.solve, amps)

    def _both(
        self, first: Callable[[Floats], Floats], second: Callable[[Floats], Floats], values: Floats
    ) -> Floats:
        half = len(values) // 2
        try:
            other = self._thread.submit(second, values[half:]).result
        except RuntimeError:  # Python is exiting, and starts no more work on threads.
            return np.concatenate([first(values[:half]), second(values[half:])])
        return np.concatenate([first(values[:half]), other()])
