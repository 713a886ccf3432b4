"""The `[network]` table of a rig file: edges listed there, read from a file or generated."""

import logging
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drivers.errors import InputError
from drivers.files.paths import path_from
from drivers.files.tables import Table
from drivers.spec.edge_list import read_edges
from drivers.spec.network import MAX_EDGES, Network

_log = logging.getLogger("twinrig")

_Drawn = tuple[list[str], dict[str, tuple[float, float]]]


def _joined(edges: Any) -> Any:
    """An edge may also be a pair of nodes, as networkx and NumPy give it."""
    if not isinstance(edges, list):
        return edges
    return ["-".join(map(str, edge)) if isinstance(edge, list) else edge for edge in edges]


class NetworkTable(Table):
    edges: Annotated[list[str] | None, BeforeValidator(_joined)] = None
    file: str | None = None
    generate: Literal["grid", "triangular", "random"] | None = None
    #: Nodes along a side of a grid or a triangular lattice; nodes in all for a random network.
    size: int | None = Field(None, ge=2)
    seed: int = Field(0, ge=0)
    positions: dict[str, tuple[float, float]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.edges, self.file, self.generate)) != 1:
            raise ValueError("give exactly one of edges, file and generate")
        if (self.generate is None) != (self.size is None):
            raise ValueError("generate and size go together; give both or neither")
        return self

    def build(self, folder: Path) -> Network:
        key = "file" if self.file is not None else "edges" if self.size is None else "size"
        try:
            edges, positions = self._drawn(folder)
            network = Network(edges, positions)
            key = "positions"
            network.positions |= {network.node(name): xy for name, xy in self.positions.items()}
        except InputError as error:
            raise InputError(f"network.{key}: {error}") from None
        if 0 < len(network.positions) < len(network.nodes):
            unplaced = next(node for node in network.nodes if node not in network.positions)
            _log.warning(
                "network.positions: has none for node %s, so all are ignored; add it", unplaced
            )
            network.positions = {}
        return network

    def _drawn(self, folder: Path) -> _Drawn:
        if self.file is not None:
            return read_edges(path_from(folder, self.file)), {}
        if self.size is None:
            return self.edges or [], {}
        size = self.size
        grid = 2 * size * (size - 1)
        most_edges = {"grid": grid, "triangular": grid + (size - 1) ** 2}.get(
            self.generate or "", 3 * size - 6
        )
        if most_edges > MAX_EDGES:
            raise InputError(f"{size} is past the limit of {MAX_EDGES:,} edges; lower it")
        if self.generate == "random":
            return _random(size, self.seed)
        return _lattice(size, diagonals=self.generate == "triangular")


def _lattice(side: int, *, diagonals: bool) -> _Drawn:
    moves = [(0, 1), (1, 0), (1, 1)] if diagonals else [(0, 1), (1, 0)]
    cells = [(row, column) for row in range(side) for column in range(side)]
    edges = [
        f"r{row}c{column}-r{row + down}c{column + right}"
        for row, column in cells
        for down, right in moves
        if row + down < side and column + right < side
    ]
    shear = 0.5 if diagonals else 0.0
    return edges, {f"r{row}c{column}": (column - shear * row, float(-row)) for row, column in cells}


def _random(nodes: int, seed: int) -> _Drawn:
    """Random points joined by their Delaunay triangles: always connected, and flat like a breadboard."""
    from scipy.spatial import Delaunay

    if nodes < 3:
        raise InputError("a random network needs 3 nodes or more; raise size")
    points = np.random.default_rng(seed).random((nodes, 2)).round(6)
    corners = np.sort(Delaunay(points).simplices, axis=1)
    pairs = np.unique(
        np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]]), axis=0
    )
    joined = np.unique(pairs).tolist()
    return [f"n{a}-n{b}" for a, b in pairs.tolist()], {
        f"n{i}": tuple(points[i].tolist()) for i in joined
    }
