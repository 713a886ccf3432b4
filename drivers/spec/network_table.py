"""The `[network]` table of a rig file: edges listed there, read from a file or generated."""

import logging
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drivers.errors import InputError
from drivers.files.paths import path_from
from drivers.files.tables import Table
from drivers.spec.edge_list import read_edges
from drivers.spec.network import MAX_EDGES, Network

_log = logging.getLogger("twinrig")


class _Layout(NamedTuple):
    edges: list[str]
    #: Where to draw each node. Only a generated network has these.
    positions: dict[str, tuple[float, float]]


def _join_pairs(edges: Any) -> Any:
    """Write as `A-B` each edge that is given as a pair of nodes, as networkx and NumPy give it."""
    if not isinstance(edges, list):
        return edges
    return ["-".join(map(str, edge)) if isinstance(edge, list) else edge for edge in edges]


class NetworkTable(Table):
    """The table as it is written. It gives exactly one of `edges`, `file` and `generate`."""

    edges: Annotated[list[str] | None, BeforeValidator(_join_pairs)] = None
    file: str | None = None
    generate: Literal["grid", "triangular", "random"] | None = None
    #: Nodes along a side of a grid or a triangular lattice; nodes in all for a random network.
    size: int | None = Field(None, ge=2)
    seed: int = Field(0, ge=0)
    positions: dict[str, tuple[float, float]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        given = [source for source in (self.edges, self.file, self.generate) if source is not None]
        if len(given) != 1:
            raise ValueError("give exactly one of edges, file and generate")
        if (self.generate is None) != (self.size is None):
            raise ValueError("generate and size go together; give both or neither")
        return self

    def build(self, folder: Path) -> Network:
        """Return the network that the table describes. A relative `file` starts from `folder`."""
        try:
            layout = self._layout(folder)
            network = Network(layout.edges, layout.positions)
        except InputError as error:
            raise InputError(f"network.{self._source_key}: {error}") from None
        self._place_nodes(network)
        return network

    @property
    def _source_key(self) -> str:
        """The key that a message about the edges should name."""
        if self.file is not None:
            return "file"
        return "edges" if self.size is None else "size"

    def _layout(self, folder: Path) -> _Layout:
        if self.file is not None:
            return _Layout(read_edges(path_from(folder, self.file)), {})
        if self.size is None:
            return _Layout(self.edges or [], {})

        if self._most_generated_edges(self.size) > MAX_EDGES:
            raise InputError(f"{self.size} is past the limit of {MAX_EDGES:,} edges; lower it")
        if self.generate == "random":
            return _random_layout(self.size, self.seed)
        return _lattice(self.size, diagonals=self.generate == "triangular")

    def _most_generated_edges(self, size: int) -> int:
        if self.generate == "random":
            return 3 * size - 6  # By Euler's formula, no flat network has more.
        grid_edges = 2 * size * (size - 1)
        if self.generate == "triangular":
            return grid_edges + (size - 1) ** 2
        return grid_edges

    def _place_nodes(self, network: Network) -> None:
        """Give the network the table's positions. If some node then has none, drop them all."""
        try:
            for name, position in self.positions.items():
                network.positions[network.node(name)] = position
        except InputError as error:
            raise InputError(f"network.positions: {error}") from None

        if 0 < len(network.positions) < len(network.nodes):
            unplaced = next(node for node in network.nodes if node not in network.positions)
            _log.warning(
                "network.positions: has none for node %s, so all are ignored; add it", unplaced
            )
            network.positions = {}


def _lattice(side: int, *, diagonals: bool) -> _Layout:
    """Return a square grid, or with `diagonals` a triangular lattice, of `side` nodes each way."""
    moves = [(0, 1), (1, 0)]
    shift_per_row = 0.0
    if diagonals:
        moves.append((1, 1))
        shift_per_row = 0.5  # This draws each node midway between the two below it.

    edges = []
    positions = {}
    for row in range(side):
        for column in range(side):
            node = f"r{row}c{column}"
            positions[node] = (column - shift_per_row * row, float(-row))
            for down, right in moves:
                if row + down < side and column + right < side:
                    edges.append(f"{node}-r{row + down}c{column + right}")
    return _Layout(edges, positions)


def _random_layout(node_count: int, seed: int) -> _Layout:
    """Return random points, joined by the sides of their Delaunay triangles.

    Such a network is always connected, and is flat like a breadboard.
    """
    from scipy.spatial import Delaunay

    if node_count < 3:
        raise InputError("a random network needs 3 nodes or more; raise size")
    points = np.random.default_rng(seed).random((node_count, 2)).round(6)
    corners = np.sort(Delaunay(points).simplices, axis=1)
    sides = np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]])
    pairs = np.unique(sides, axis=0)

    edges = [f"n{first}-n{second}" for first, second in pairs.tolist()]
    joined = np.unique(pairs).tolist()
    positions = {f"n{number}": tuple(points[number].tolist()) for number in joined}
    return _Layout(edges, positions)
