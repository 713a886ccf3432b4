"""Find voltages that make each edge step in a chosen direction.

An edge steps up if its drop in the clamped twin has the sign of that drop less the free twin's. So
put the nodes in two orders: one for the clamped voltages, and one for the "excess" of clamped over
free. An edge steps up where the two orders agree on its ends, and down where they differ.
"""

import numpy as np

from drivers.ports import Floats, Indices
from drivers.spec.network import Network

#: A search gives up after this many moves for each edge, and takes the best that it has seen.
_MOVES_PER_EDGE = 25
#: The share of moves that are made at random, to get out of a dead end.
_RANDOM_MOVES = 0.1
#: Random scores up to this size break ties, and are too small to outweigh any wanted direction.
_TIE_BREAK = 1e-3


class PatternSearch:
    """A local search over the two orders. It is seeded, so that its answers can be repeated."""

    def __init__(self, network: Network) -> None:
        self._ends = network.ends
        first, second = network.ends
        self._edges_at: list[Indices] = []
        self._neighbours: list[Indices] = []
        for node in range(len(network.nodes)):
            edges = np.flatnonzero((first == node) | (second == node))
            self._edges_at.append(edges)
            self._neighbours.append(np.where(first[edges] == node, second[edges], first[edges]))

        self._rng = np.random.default_rng(0)
        #: Each node's place in the two orders, by `[order, node]`. The clamped order is first.
        self._ranks = np.zeros((2, len(network.nodes)))
        self.shuffle()

    def shuffle(self) -> None:
        """Start the next search elsewhere, to find another answer to the same request."""
        node_count = self._ranks.shape[1]
        self._ranks = np.array([self._rng.permutation(node_count) for _ in range(2)], dtype=float)

    def find(self, wanted: Floats) -> Floats:
        """Return levels, by `[twin, node]`, that step each edge by the sign of `wanted`.

        A level is a voltage in units of the least margin that any comparator gets. Not every set of
        signs can be had. The search then favours the edges whose `wanted` is larger.
        """
        best = self._ranks.copy()
        least_loss = np.inf
        for _ in range(_MOVES_PER_EDGE * len(wanted)):
            denied = np.flatnonzero(self._directions() * wanted < 0)
            loss = np.abs(wanted[denied]).sum()
            if loss < least_loss:
                best = self._ranks.copy()
                least_loss = loss
            if not len(denied):
                break
            end = self._rng.integers(2)
            edge = denied[self._rng.integers(len(denied))]
            self._move(self._ends[end, edge], wanted)

        self._ranks = best
        clamped_ranks, excess_ranks = best
        clamped = self._levels(clamped_ranks)
        free = clamped - self._levels(excess_ranks)
        return np.array([free - free.min(), clamped])

    def _directions(self) -> Indices:
        """Return 1 for each edge that the present orders step up, and -1 for down."""
        first, second = self._ends
        clamped_drops, excess_drops = self._ranks[:, first] - self._ranks[:, second]
        return np.where(clamped_drops * excess_drops > 0, 1, -1)

    def _move(self, node: int, wanted: Floats) -> None:
        """Put one node in the best place among its neighbours, in both orders at once."""
        # In each order, the node may go just above any neighbour, or below them all.
        neighbours = self._ranks[:, self._neighbours[node]]  # [order, neighbour]
        places = np.hstack([neighbours + 0.5, neighbours.min(axis=1, keepdims=True) - 0.5])
        clamped_sides, excess_sides = np.sign(places[:, :, None] - neighbours[:, None, :])

        # A pair of places scores the weight of the directions it grants, less that of the others.
        scores = (clamped_sides * wanted[self._edges_at[node]]) @ excess_sides.T
        if self._rng.random() <= _RANDOM_MOVES:
            scores = np.zeros_like(scores)
        scores = scores + _TIE_BREAK * self._rng.random(scores.shape)
        clamped_place, excess_place = divmod(int(scores.argmax()), len(scores))

        self._ranks[:, node] = places[0, clamped_place], places[1, excess_place]
        # Sorting twice turns the places back into whole ranks.
        self._ranks = self._ranks.argsort(axis=1).argsort(axis=1).astype(float)

    def _levels(self, ranks: Floats) -> Floats:
        """Return the lowest whole numbers that keep this order across every edge."""
        levels = [-1] * len(ranks)
        for node in ranks.argsort().tolist():
            levels[node] = 1 + max(levels[other] for other in self._neighbours[node].tolist())
        return np.array(levels, dtype=float)
