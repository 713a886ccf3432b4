"""Which character cell of the terminal each node is drawn in."""

from functools import lru_cache

import numpy as np

from controller.figures.node_positions import positions
from drivers.spec.network import Network

#: More nodes than this do not fit on a terminal, so no layout is tried.
_MOST_NODES = 100
#: More edges than this cannot be told apart on a terminal.
_MOST_EDGES = 200
#: A node takes one line for its name, and one under it for its voltage.
_NODE_LINES = 2

# The layout does not depend on the panel's size, so it is kept while the terminal is resized.
_positions = lru_cache(maxsize=4)(positions)


@lru_cache(maxsize=32)
def node_cells(
    network: Network, width: int, height: int, label_width: int
) -> dict[str, tuple[int, int]] | None:
    """Return the column and line of the middle of each node's name, or None if they do not fit.

    Args:
        network: The network to draw.
        width: The columns that the drawing may take.
        height: The lines that the drawing may take.
        label_width: The columns that each node's label takes.
    """
    too_large = len(network.nodes) > _MOST_NODES or len(network.edges) > _MOST_EDGES
    too_little_room = height <= _NODE_LINES or width <= label_width
    if too_large or too_little_room:
        return None

    # Stretch the layout over the room. Nodes that all lie on one line go in the middle.
    points = _positions(network)
    spans = np.ptp(points, axis=0)
    flat = spans <= 1e-6 * spans.max()
    fractions = (points - points.min(axis=0)) / np.where(flat, 1.0, spans)
    across, up = np.where(flat, 0.5, fractions).T
    columns = np.rint(label_width // 2 + across * (width - label_width)).astype(int)
    lines = np.rint((1 - up) * (height - _NODE_LINES)).astype(int)

    close_across = np.abs(columns[:, None] - columns) <= label_width
    close_down = np.abs(lines[:, None] - lines) < _NODE_LINES
    overlaps = close_across & close_down
    np.fill_diagonal(overlaps, False)
    if overlaps.any():
        return None
    return {node: (int(columns[i]), int(lines[i])) for i, node in enumerate(network.nodes)}
