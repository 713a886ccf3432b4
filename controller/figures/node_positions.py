"""Where to draw the nodes of a network."""

import numpy as np

from drivers.ports import Floats
from drivers.spec.network import Network

#: Up to this many nodes, the layout uses the distance between every two. That would be too slow
#: for a larger network, which uses only the distances from a few landmark nodes.
_MOST_REFINED_NODES = 200
#: The number of landmark nodes. A few, spread over the network, are enough to fix two dimensions.
_LANDMARKS = 16
#: The most rounds of refinement. A layout has all but stopped moving by then.
_REFINEMENTS = 200
#: Refinement ends early once no node moves this far in a round, in lengths of an edge.
_SETTLED = 1e-3
#: The random push, in lengths of an edge, that parts nodes which start on the same spot.
_JITTER = 0.01


def positions(network: Network) -> Floats:
    """Return an x and a y for each node.

    These are the rig file's positions, if it gives them. Otherwise the distance between two nodes
    follows their "hops": the number of edges on the shortest path between them.
    """
    count = len(network.nodes)
    if len(network.positions) == count:
        return np.array([network.positions[node] for node in network.nodes])
    if count > _MOST_REFINED_NODES:
        return _projected(_hops_from_landmarks(network))

    hops = _hops_between_all(network)
    points = _projected(hops)
    is_chain = hops.max() == count - 1
    if is_chain:
        points[:, 1] = 0.0  # A chain is drawn as a straight line, which needs no refining.
        return points
    return _refined(points, hops)


def _hops_between_all(network: Network) -> Floats:
    """Return the hops between every two nodes, by the Floyd–Warshall method.

    SciPy could do this, but importing it would hold up the terminal UI.
    """
    count = len(network.nodes)
    first, second = network.ends
    hops = np.full((count, count), np.inf)
    hops[first, second] = 1.0
    hops[second, first] = 1.0
    np.fill_diagonal(hops, 0.0)
    for via in range(count):
        hops = np.minimum(hops, hops[:, [via]] + hops[[via]])
    return _made_finite(hops)


def _hops_from_landmarks(network: Network) -> Floats:
    """Return the hops from each landmark (rows) to every node.

    Each landmark is the node that lies furthest from the landmarks before it.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    count = len(network.nodes)
    lengths = np.ones(len(network.edges))
    graph = coo_array((lengths, tuple(network.ends)), shape=(count, count)).tocsr()
    rows = [dijkstra(graph, directed=False, indices=0)]
    while len(rows) < _LANDMARKS:
        furthest = np.min(rows, axis=0).argmax()
        rows.append(dijkstra(graph, directed=False, indices=furthest))
    return _made_finite(np.array(rows))


def _made_finite(hops: Floats) -> Floats:
    """Put nodes that no path joins one hop further apart than the longest path."""
    longest = hops[np.isfinite(hops)].max()
    return np.minimum(hops, longest + 1)


def _projected(hops: Floats) -> Floats:
    """Return a first layout by classical multidimensional scaling, from any rows of the hops."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return directions[:2].T * np.sqrt(sizes[:2] / 2)


def _refined(points: Floats, hops: Floats) -> Floats:
    """Move the points until their distances best match the hops, by stress majorisation.

    It is as if a spring joined every two nodes, with stiffer springs between near neighbours.
    """
    points = points + np.random.default_rng(0).normal(0, _JITTER, points.shape)
    stiffness = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    compliance = np.linalg.pinv(np.diag(stiffness.sum(axis=1)) - stiffness)
    for _ in range(_REFINEMENTS):
        x, y = points.T
        distances = np.hypot(x[:, None] - x, y[:, None] - y)
        pulls = stiffness * hops / np.maximum(distances, 1e-9)
        forces = (np.diag(pulls.sum(axis=1)) - pulls) @ points
        before = points
        points = compliance @ forces
        if np.abs(points - before).max() < _SETTLED:
            break
    return points
