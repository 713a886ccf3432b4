"""An output is one node, or a pair written "H-B", whose value is the voltage of H less that of B."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.errors import InputError
from drivers.ports import Floats
from drivers.spec.network import Network

_MINUS = re.compile(r"\s*[-–—−]\s*")


def nodes_of(output: str) -> list[str]:
    nodes = _MINUS.split(str(output).strip())
    if len(nodes) > 2 or not all(nodes):
        raise InputError(f'{output!r:.60} is not an output; name one node, or a pair such as "H-B"')
    return nodes


def is_pair(output: str) -> bool:
    return len(nodes_of(output)) == 2


def output_nodes(outputs: Iterable[str]) -> list[str]:
    """All the nodes that these outputs are read from, and clamped at."""
    return [node for output in outputs for node in nodes_of(output)]


def output_named(network: Network, output: str) -> str:
    """The output that a user means, as the network spells its nodes."""
    return "-".join(map(network.node, nodes_of(output)))


def output_signs(outputs: Sequence[str]) -> Floats:
    """The matrix that takes a row of voltages at `output_nodes` to a row of the outputs' values."""
    places = [
        (column, sign)
        for column, output in enumerate(outputs)
        for sign in (1, -1)[: len(nodes_of(output))]
    ]
    signs = np.zeros((len(places), len(outputs)))
    for row, (column, sign) in enumerate(places):
        signs[row, column] = sign
    return signs


def common_shares(outputs: Sequence[str]) -> Floats:
    """How much each output moves when all inputs move together: 1 for a node and 0 for a pair."""
    return np.array([0.0 if is_pair(output) else 1.0 for output in outputs])
