"""Where to draw the nodes of a network whose rig file does not say."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from drivers.ports import Floats
from drivers.spec.network import Network

#: Up to this size every node is a landmark, and the picture is refined against all the distances.
_REFINED_NODES = 200
_LANDMARKS = 16
_REFINEMENTS = 200


def positions(network: Network) -> Floats:
    """An x and a y for each node: the rig file's, or else such that distance follows the number of hops."""
    if network.positions:
        return np.array([network.positions[node] for node in network.nodes])
    count = len(network.nodes)
    graph = coo_array(
        (np.ones(len(network.edges)), tuple(network.ends)), shape=(count, count)
    ).tocsr()
    if count > _REFINED_NODES:
        return _projected(_hops_from_landmarks(graph))
    hops = _bounded(dijkstra(graph, directed=False))
    return _refined(_projected(hops), hops)


def _hops_from_landmarks(graph: coo_array) -> Floats:
    """Each landmark is the node furthest from those before it."""
    rows = [dijkstra(graph, directed=False, indices=0)]
    while len(rows) < _LANDMARKS:
        rows.append(dijkstra(graph, directed=False, indices=np.min(rows, axis=0).argmax()))
    return _bounded(np.array(rows))


def _bounded(hops: Floats) -> Floats:
    """Parts that no path joins are put just beyond the longest path."""
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 1)


def _projected(hops: Floats) -> Floats:
    """Classical multidimensional scaling, from as many rows of the distance matrix as are given."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return directions[:2].T * np.sqrt(sizes[:2] / 2)


def _refined(points: Floats, hops: Floats) -> Floats:
    """Stress majorisation. The jitter parts nodes that the projection put in one place."""
    points = points + np.random.default_rng(0).normal(0, 0.01, points.shape)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_REFINEMENTS):
        pulls = weights * hops / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = solver @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    return points
