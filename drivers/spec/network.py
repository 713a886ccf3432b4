"""The graph that both twins share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, nearest
from drivers.files.names import tidy
from drivers.ports import Indices

MAX_EDGES = 1_000_000

_EDGE = re.compile(r"\s*(\w+)\s*[-–—−]\s*(\w+)\s*")


class Network:
    """Named nodes, in sorted order, and the edges between them, in the order given."""

    def __init__(
        self, edges: Sequence[str], positions: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        if not 0 < len(edges) <= MAX_EDGES:
            raise InputError(f"has {len(edges):,} edges; give between 1 and {MAX_EDGES:,}")
        self.pairs = tuple(_split(edge) for edge in edges)
        self.edges = tuple(f"{a}-{b}" for a, b in self.pairs)
        self.nodes = tuple(sorted({node for pair in self.pairs for node in pair}))
        self.index = {node: i for i, node in enumerate(self.nodes)}
        self._by_folded = {node.casefold(): node for node in self.nodes}
        self._refuse_ambiguity()
        #: The node numbers at the two ends of every edge; an edge's drop is `ends[0]` less `ends[1]`.
        self.ends: Indices = np.array(
            [[self.index[pair[end]] for pair in self.pairs] for end in (0, 1)]
        )
        #: Where to draw each node, y upward; empty if the rig file does not say.
        self.positions = {
            self.node(n): (float(x), float(y)) for n, (x, y) in (positions or {}).items()
        }

    def node(self, name: str) -> str:
        """The node that a user means by `name`, whatever its letter case."""
        name = str(name)  # A node that is named by a number may be given as one.
        found = self._by_folded.get(tidy(name).casefold())
        if found is None:
            raise InputError(f"the network has no node {name!r:.60}; {nearest(name, self.nodes)}")
        return found

    def edge_index(self, name: str | tuple[str, str]) -> int:
        """The number of the edge that a user means by `name`, written either way round."""
        name = "-".join(map(str, name)) if isinstance(name, tuple | list) else str(name)
        found = self._by_ends.get(frozenset(end.casefold() for end in _split(name)))
        if found is None:
            raise InputError(f"the network has no edge {name!r}; {nearest(name, self.edges)}")
        return found

    def components(self, intact: NDArray[np.bool_] | None = None) -> Indices:
        """A label for each node, equal among nodes that the `intact` edges (default: all) join."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        a, b = self.ends if intact is None else self.ends[:, intact]
        graph = coo_array((np.ones(len(a)), (a, b)), shape=(len(self.nodes),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)

    def unreached(self, nodes: Iterable[str], sources: Iterable[str]) -> list[str]:
        """Those of `nodes` that no path joins to any of `sources`."""
        labels = self.components()
        fed = {labels[self.index[source]] for source in sources}
        return [node for node in nodes if labels[self.index[node]] not in fed]

    @cached_property
    def _by_ends(self) -> dict[frozenset[str], int]:
        return {frozenset((a.casefold(), b.casefold())): i for i, (a, b) in enumerate(self.pairs)}

    def _refuse_ambiguity(self) -> None:
        for node in self.nodes:
            if (other := self._by_folded[node.casefold()]) != node:
                raise InputError(
                    f"nodes {node!r} and {other!r} differ only in letter case; spell them alike"
                )
        seen: set[tuple[str, str]] = set()
        for a, b in self.pairs:
            if a == b:
                raise InputError(f"edge {a}-{b} joins a node to itself; remove it")
            if (a, b) in seen or (b, a) in seen:
                raise InputError(f"edge {a}-{b} is listed twice; remove one")
            seen.add((a, b))


def _split(edge: str) -> tuple[str, str]:
    match = _EDGE.fullmatch(edge) or _EDGE.fullmatch(tidy(edge))
    if match is None:
        raise InputError(
            f'{edge!r:.60} is not an edge; write "A-B", with letters, digits or _ in each name'
        )
    return match[1], match[2]
