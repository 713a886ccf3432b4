"""Where to draw each node."""

from functools import lru_cache

import numpy as np

from drivers.ports import Floats
from drivers.spec.network import Network

_MOST_NODES = 100
_MOST_EDGES = 200
_RELAXATIONS = 100


@lru_cache(maxsize=32)
def node_cells(
    network: Network, width: int, height: int, label_width: int
) -> dict[str, tuple[int, int]] | None:
    """The cell of each node's name, with a line under it for its voltage. None if any two would overlap."""
    if (
        len(network.nodes) > _MOST_NODES
        or len(network.edges) > _MOST_EDGES
        or height < 3
        or width <= label_width
    ):
        return None
    points = _positions(network)
    spans = np.ptp(points, axis=0)
    flat = spans <= 1e-6 * spans.max()
    shares = np.where(flat, 0.5, (points - points.min(axis=0)) / np.where(flat, 1.0, spans))
    x = np.rint(label_width // 2 + shares[:, 0] * (width - label_width)).astype(int)
    y = np.rint((1 - shares[:, 1]) * (height - 2)).astype(int)
    overlaps = (np.abs(x[:, None] - x) <= label_width) & (np.abs(y[:, None] - y) < 2)
    if overlaps.sum() > len(x):
        return None
    return {node: (int(x[i]), int(y[i])) for i, node in enumerate(network.nodes)}


def _positions(network: Network) -> Floats:
    if len(network.positions) == len(network.nodes):
        return np.array([network.positions[node] for node in network.nodes])
    return _by_distance(network)


def _by_distance(network: Network) -> Floats:
    """Points whose distances follow the number of edges between them: classical scaling, then stress majorisation."""
    count = len(network.nodes)
    hops = np.full((count, count), np.inf)
    hops[*network.ends] = hops[*network.ends[::-1]] = 1.0
    np.fill_diagonal(hops, 0.0)
    for via in range(count):
        hops = np.minimum(hops, hops[:, [via]] + hops[[via]])
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    if hops.max() == count - 1:
        return points * [1, 0]  # A chain is a straight line.
    # Nodes with the same neighbours start on one spot, and need a push to part.
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)
    for _ in range(_RELAXATIONS):
        apart = points[:, None] - points
        points = (apart * (hops / np.linalg.norm(apart, axis=2).clip(1e-9))[..., None]).mean(axis=1)
    return points
