"""The graph that both twins share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from drivers.errors import InputError, nearest
from drivers.files.names import tidy
from drivers.ports import Indices, Mask

#: Far more than any bench has. It keeps a slip in a file from filling the memory.
MAX_EDGES = 1_000_000

#: Two node names joined by a hyphen, or by a dash that a word processor has put in its place.
_EDGE = re.compile(r"\s*(\w+)\s*[-–—−]\s*(\w+)\s*")


class Network:
    """Named nodes, in sorted order, and the edges between them, in the order given.

    Args:
        edges: Each edge as two node names, such as `"A-B"`.
        positions: Where to draw each node, as x and y, with y upward.

    Raises:
        InputError: If an edge is malformed, is listed twice or joins a node to itself, or if two
            nodes differ only in letter case.
    """

    def __init__(
        self, edges: Sequence[str], positions: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        if not 0 < len(edges) <= MAX_EDGES:
            raise InputError(f"has {len(edges):,} edges; give between 1 and {MAX_EDGES:,}")

        #: The names of the two nodes of each edge.
        self.pairs = tuple(_split_edge(edge) for edge in edges)
        self.edges = tuple(f"{first}-{second}" for first, second in self.pairs)
        self.nodes = tuple(sorted(set(chain.from_iterable(self.pairs))))
        #: Each node's number, which is its place in `nodes`.
        self.index = {node: number for number, node in enumerate(self.nodes)}
        self._nodes_by_folded_name = {node.casefold(): node for node in self.nodes}
        self._check_node_names()
        self._check_edges()

        first_ends = [self.index[first] for first, _ in self.pairs]
        second_ends = [self.index[second] for _, second in self.pairs]
        #: The node numbers of every edge's first end (row 0) and second end (row 1). An edge's drop
        #: is the voltage at its first end less that at its second.
        self.ends: Indices = np.array([first_ends, second_ends])

        #: Where to draw each node, with y upward. Empty if the rig file does not say.
        self.positions: dict[str, tuple[float, float]] = {}
        if positions:
            for name, (x, y) in positions.items():
                self.positions[self.node(name)] = (float(x), float(y))

    def node(self, name: str) -> str:
        """Return the node that a user means, spelled as the network spells it.

        Args:
            name: The node's name, in any letter case. A name that is a number may be given as one.

        Raises:
            InputError: If the network has no such node.
        """
        name = str(name)
        found = self._nodes_by_folded_name.get(tidy(name).casefold())
        if found is None:
            raise InputError(f"the network has no node {name!r:.60}; {nearest(name, self.nodes)}")
        return found

    def edge_index(self, name: str | tuple[str, str]) -> int:
        """Return an edge's place in `edges`.

        Args:
            name: The edge as `"A-B"` or `("A", "B")`, either way round and in any letter case.

        Raises:
            InputError: If the network has no such edge.
        """
        if isinstance(name, tuple | list):
            name = "-".join(map(str, name))
        name = str(name)
        found = self._edges_by_folded_ends.get(_folded_ends(*_split_edge(name)))
        if found is None:
            raise InputError(f"the network has no edge {name!r}; {nearest(name, self.edges)}")
        return found

    def components(self, intact: Mask | None = None) -> Indices:
        """Return a label for each node. Nodes that a path joins have the same label.

        Args:
            intact: For each edge, whether a path may use it. By default all may be used.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        first, second = self.ends if intact is None else self.ends[:, intact]
        size = len(self.nodes)
        graph = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
        _, labels = connected_components(graph, directed=False)
        return np.asarray(labels, dtype=np.intp)

    def unreached(self, nodes: Iterable[str], sources: Iterable[str]) -> list[str]:
        """Return those of some nodes that no path joins to any source.

        Args:
            nodes: The nodes to check.
            sources: The nodes from which a path may start, such as a task's inputs.
        """
        labels = self.components()
        reached = {labels[self.index[source]] for source in sources}
        return [node for node in nodes if labels[self.index[node]] not in reached]

    @cached_property
    def _edges_by_folded_ends(self) -> dict[frozenset[str], int]:
        return {_folded_ends(*pair): number for number, pair in enumerate(self.pairs)}

    def _check_node_names(self) -> None:
        for node in self.nodes:
            other = self._nodes_by_folded_name[node.casefold()]
            if other != node:
                raise InputError(
                    f"nodes {node!r} and {other!r} differ only in letter case; spell them alike"
                )

    def _check_edges(self) -> None:
        seen: set[tuple[str, str]] = set()
        for first, second in self.pairs:
            if first == second:
                raise InputError(f"edge {first}-{second} joins a node to itself; remove it")
            if (first, second) in seen or (second, first) in seen:
                raise InputError(f"edge {first}-{second} is listed twice; remove one")
            seen.add((first, second))


def _split_edge(edge: str) -> tuple[str, str]:
    match = _EDGE.fullmatch(edge)
    if match is None:
        match = _EDGE.fullmatch(tidy(edge))
    if match is None:
        raise InputError(
            f'{edge!r:.60} is not an edge; write "A-B", with letters, digits or _ in each name'
        )
    return match[1], match[2]


def _folded_ends(first: str, second: str) -> frozenset[str]:
    """Return a key for an edge that is the same either way round, and in any letter case."""
    return frozenset((first.casefold(), second.casefold()))
