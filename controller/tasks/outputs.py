"""An output is one node, or a pair written "H-B", whose value is H's voltage less B's."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.errors import InputError
from drivers.ports import Floats
from drivers.spec.network import Network
from drivers.spec.rig_file import Limits

#: A hyphen, a dash or a minus sign, with any spaces around it.
_MINUS = re.compile(r"\s*[-–—−]\s*")


def nodes_of(output: str) -> list[str]:
    """Return the output's one or two nodes, or raise `InputError` if it is not written as one."""
    nodes = _MINUS.split(str(output).strip())
    if len(nodes) > 2 or not all(nodes):
        raise InputError(f'{output!r:.60} is not an output; name one node, or a pair such as "H-B"')
    return nodes


def is_pair(output: str) -> bool:
    """Say whether the output is the difference between two nodes."""
    return len(nodes_of(output)) == 2


def output_limits(output: str, limits: Limits) -> tuple[float, float]:
    """Return the least and the greatest value that the output can have on a rig."""
    if is_pair(output):
        return limits.min_volts - limits.max_volts, limits.max_volts - limits.min_volts
    return limits.min_volts, limits.max_volts


def output_nodes(outputs: Iterable[str]) -> list[str]:
    """Return all the nodes that these outputs are read from, and clamped at."""
    return [node for output in outputs for node in nodes_of(output)]


def output_named(network: Network, output: str) -> str:
    """Return the output that a user means, as the network spells its nodes."""
    return "-".join(map(network.node, nodes_of(output)))


def output_signs(outputs: Sequence[str]) -> Floats:
    """Return the matrix that takes a row of voltages at `output_nodes` to the outputs' values."""
    signs = np.zeros((len(output_nodes(outputs)), len(outputs)))
    row = 0
    for column, output in enumerate(outputs):
        signs[row, column] = 1
        row += 1
        if is_pair(output):
            signs[row, column] = -1
            row += 1
    return signs


def common_shares(outputs: Sequence[str]) -> Floats:
    """Return how far each output moves when all inputs move by 1 V: 1 for a node, 0 for a pair."""
    return np.array([0.0 if is_pair(output) else 1.0 for output in outputs])
