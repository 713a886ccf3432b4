"""Voltages that make each edge step in a chosen direction.

An edge steps up if its drop in the clamped twin has the sign of that drop less the free twin's. So
put the nodes in two orders, one for the clamped voltages and one for clamped less free: an edge steps
up where the orders agree on its ends, and down where they differ.
"""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices
from drivers.spec.network import Network

_MOVES_PER_EDGE = 25
#: The share of moves made at random, to get out of a dead end.
_RANDOM_MOVES = 0.1


class Pattern(NamedTuple):
    #: Each node's voltage, the free twin's first, in units of the least margin that any comparator gets.
    levels: Floats
    #: +1 for each edge that it steps up, -1 for down.
    directions: Indices


class PatternSearch:
    """Repeatable: the same requests get the same answers."""

    def __init__(self, network: Network) -> None:
        self._ends = a, b = network.ends
        nodes = range(len(network.nodes))
        self._edges_at = [np.flatnonzero((a == node) | (b == node)) for node in nodes]
        self._across = [
            a[edges] + b[edges] - node for node, edges in zip(nodes, self._edges_at, strict=True)
        ]
        self._rng = np.random.default_rng(0)
        self._ranks = np.zeros((2, len(nodes)))
        self.shuffle()

    def shuffle(self) -> None:
        """Start the next search elsewhere, to find another answer to the same request."""
        self._ranks = np.array(
            [self._rng.permutation(self._ranks.shape[1]) for _ in range(2)], dtype=float
        )

    def find(self, wanted: Floats) -> Pattern:
        """Give each edge the sign that is wanted. Not every set of signs can be had; then the larger win."""
        best = self._ranks.copy()
        least = np.inf
        for _ in range(_MOVES_PER_EDGE * len(wanted)):
            denied = np.flatnonzero(self._directions(self._ranks) * wanted < 0)
            if (loss := np.abs(wanted[denied]).sum()) < least:
                best = self._ranks.copy()
                least = loss
            if not len(denied):
                break
            self._move(
                self._ends[self._rng.integers(2), denied[self._rng.integers(len(denied))]], wanted
            )
        self._ranks = best
        clamped, excess = (self._levels(ranks) for ranks in best)
        free = clamped - excess
        return Pattern(np.array([free - free.min(), clamped]), self._directions(best))

    def _directions(self, ranks: Floats) -> Indices:
        drops = ranks[:, self._ends[0]] - ranks[:, self._ends[1]]
        return np.where(drops[0] * drops[1] > 0, 1, -1)

    def _move(self, node: int, wanted: Floats) -> None:
        """Put one node in the best place among its neighbours, in both orders at once."""
        others = self._ranks[:, self._across[node]]
        places = np.hstack([others + 0.5, others.min(axis=1, keepdims=True) - 0.5])
        sides = np.sign(places[:, :, None] - others[:, None, :])
        scores = (sides[0] * wanted[self._edges_at[node]]) @ sides[1].T
        scores = scores * (self._rng.random() > _RANDOM_MOVES) + 1e-3 * self._rng.random(
            scores.shape
        )
        first, second = divmod(int(scores.argmax()), len(scores))
        self._ranks[:, node] = places[0, first], places[1, second]
        self._ranks = self._ranks.argsort(axis=1).argsort(axis=1).astype(float)

    def _levels(self, ranks: Floats) -> Floats:
        """The lowest whole numbers that keep this order on every edge."""
        levels = [-1] * len(ranks)
        for node in ranks.argsort().tolist():
            levels[node] = 1 + max(levels[other] for other in self._across[node].tolist())
        return np.array(levels, dtype=float)
