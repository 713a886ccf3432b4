"""Nodal analysis: solve `(Laplacian + diagonal) @ volts = amps` as the conductances change."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from drivers.ports import Floats, Indices

#: Up to this many nodes in a twin, a dense Cholesky factorisation beats the sparse one.
DENSE_NODES = 32
#: From this many, a factorisation takes long enough to be worth handing to a second thread.
THREADED_NODES = 1000


@lru_cache(maxsize=4)
def identity(size: int) -> Floats:
    """Return a shared, read-only identity matrix. Making one costs as much as a small solve."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


class Solver(Protocol):
    """A solver for one graph.

    The matrix keeps its pattern whatever is driven or cut, so the pattern is analysed only once.
    """

    def set_diagonal(self, siemens: Floats) -> None:
        """Set each node's conductance to a fixed voltage, from the next `factor` on."""

    def factor(self, edge_siemens: Floats) -> Floats:
        """Factorise for these edges, and return each node's total conductance."""

    def solve(self, amps: Floats) -> Floats:
        """Return the node voltages for the currents fed in: one vector, or one in each column."""


def twin_solver(nodes: int, ends: Indices, links: Indices) -> Solver:
    """Return a solver for two copies of a graph, with the second numbered after the first.

    Args:
        nodes: The number of nodes in one copy.
        ends: The two nodes (rows) of each edge (columns) of one copy.
        links: The ends of further edges, which join the two copies. These are numbered last.
    """
    if nodes >= THREADED_NODES and not links.size:
        return _TwoThreads(_Sparse(nodes, ends), _Sparse(nodes, ends))

    kind = _Dense if nodes <= DENSE_NODES else _Sparse
    return kind(2 * nodes, np.hstack([ends, ends + nodes, links]))


class _Assembler:
    """Sums the terms of the matrix's upper triangle into wherever a subclass stores them."""

    def __init__(self, nodes: int, ends: Indices) -> None:
        self._nodes = nodes
        low, high = np.sort(ends, axis=0)
        every_node = np.arange(nodes)

        # An edge adds its conductance to the diagonal entries of its two ends, and takes it from
        # the entry between them. Each node's conductance to a fixed voltage is a fourth term.
        rows = np.concatenate([low, high, low, every_node])
        columns = np.concatenate([low, high, high, every_node])
        self._slots, self._entry_count = self._lay_out(columns * nodes + rows)
        self._diagonal_slots = self._slots[-nodes:]

        # The four kinds of term are views of one array, which one call then sums.
        self._terms = np.zeros(len(rows))
        self._low_terms, self._high_terms, self._between_terms = self._terms[:-nodes].reshape(3, -1)
        self._fixed_terms = self._terms[-nodes:]

    def set_diagonal(self, siemens: Floats) -> None:
        self._fixed_terms[...] = siemens

    def _assemble(self, edge_siemens: Floats) -> Any:
        """Return the matrix's stored entries for these edges."""
        self._low_terms[...] = edge_siemens
        self._high_terms[...] = edge_siemens
        np.negative(edge_siemens, self._between_terms)
        return np.bincount(self._slots, self._terms, self._entry_count)

    def _lay_out(self, places: Indices) -> tuple[Indices, int]:
        """Return each term's slot among the stored entries, and the number of those entries.

        `places` holds each term's place in the whole matrix, counted column by column.
        """
        return places, self._nodes**2


class _Dense(_Assembler):
    """Calls LAPACK directly, as SciPy's own checks cost more than so small a factorisation."""

    def factor(self, edge_siemens: Floats) -> Floats:
        """Make the Cholesky factorisation, and return each node's total conductance."""
        entries = self._assemble(edge_siemens)
        node_siemens = entries[self._diagonal_slots]
        matrix = entries.reshape(self._nodes, self._nodes).T
        # The flags are lower, clean and overwrite_a. Passing them by name is slower.
        self._cholesky, _ = dpotrf(matrix, False, False, True)
        return node_siemens

    def solve(self, amps: Floats) -> Floats:
        volts, _ = dpotrs(self._cholesky, amps)
        return volts


class _Sparse(_Assembler):
    """Uses qdldl, which can factorise again without analysing the pattern again."""

    _factors: Any = None

    def factor(self, edge_siemens: Floats) -> Floats:
        """Make the LDL factorisation, and return each node's total conductance."""
        self._upper.data = self._assemble(edge_siemens)
        if self._factors is None:
            import qdldl

            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)
        return self._upper.data[self._diagonal_slots]

    def solve(self, amps: Floats) -> Floats:
        if amps.ndim == 2:
            return np.column_stack([self.solve(np.ascontiguousarray(column)) for column in amps.T])
        return self._factors.solve(amps)

    def _lay_out(self, places: Indices) -> tuple[Indices, int]:
        from scipy.sparse import csc_matrix

        nodes = self._nodes
        stored, slots = np.unique(places, return_inverse=True)
        rows = stored % nodes
        column_starts = np.searchsorted(stored, np.arange(nodes + 1) * nodes)
        self._upper = csc_matrix((np.ones(len(stored)), rows, column_starts), (nodes, nodes))
        return slots, len(stored)


#: A solver's `factor` or `solve`.
_Job = Callable[[Floats], Floats]


class _TwoThreads:
    """One solver for each twin, side by side. qdldl lets go of the interpreter while it works."""

    def __init__(self, free: Solver, clamped: Solver) -> None:
        self._free = free
        self._clamped = clamped
        self._thread = ThreadPoolExecutor(1, "twinrig-solver")

    def set_diagonal(self, siemens: Floats) -> None:
        free_siemens, clamped_siemens = np.split(siemens, 2)
        self._free.set_diagonal(free_siemens)
        self._clamped.set_diagonal(clamped_siemens)

    def factor(self, edge_siemens: Floats) -> Floats:
        return self._side_by_side(self._free.factor, self._clamped.factor, edge_siemens)

    def solve(self, amps: Floats) -> Floats:
        return self._side_by_side(self._free.solve, self._clamped.solve, amps)

    def _side_by_side(self, free_job: _Job, clamped_job: _Job, values: Floats) -> Floats:
        """Give each twin's job its half of the values, and join the two results."""
        half = len(values) // 2
        try:
            clamped = self._thread.submit(clamped_job, values[half:])
        except RuntimeError:  # Python is exiting, and starts no more work on threads.
            return np.concatenate([free_job(values[:half]), clamped_job(values[half:])])
        return np.concatenate([free_job(values[:half]), clamped.result()])
