"""Compare two blocks of readings of the same thing, and say which nodes are to blame.

No model of the circuit enters here, so a steady fault is never taken for a loose contact.
"""

from collections.abc import Iterable

import numpy as np

from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.readings import Readings
from controller.edges.measuring.shorts import DEAD_SHARE
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.network import Network

#: Two readings differ only if they are this many standard deviations apart.
_SIGMAS = 6.0
#: They must also differ by this share of the step, which no drift of a sound bench comes near.
_LEAST_SHARE = 0.02


def changed_nodes(rig: Rig, one: Readings, other: Readings) -> set[int]:
    """Return the numbers of the nodes to blame if two blocks of one drive set differ."""
    # An open wire is noisy too, so it is the quieter block that shows the bench's own noise.
    variance = max(
        min(one.scatter.variance, other.scatter.variance),
        min(one.driven_scatter.variance, other.driven_scatter.variance),
        2 * rig.tolerances.noise_volts**2,
    )
    shares = []
    variances = []
    for readings in (one, other):
        steps_volts = 2 * readings.swings[:, None]
        shares.append(np.concatenate([readings.floating, readings.driven], axis=2) / steps_volts)
        variances.append(variance / readings.weights[:, None] / steps_volts**2)

    apart = np.nan_to_num(np.abs(shares[0] - shares[1]))  # [twin, swing, node]
    apart[apart < _LEAST_SHARE + _SIGMAS * np.sqrt(sum(variances))] = 0.0
    by_node = apart.max(axis=(0, 1))
    # The nodes around a bad contact move too, but less.
    nodes = np.array([*one.drive_set.floating, *one.drive_set.driven])
    return _to_blame(one.drive_set, set(nodes[by_node > by_node.max() / 2].tolist()))


def unsteady_nodes(network: Network, taken: Iterable[Readings], ohms: Floats) -> tuple[str, ...]:
    """Return the nodes whose readings differed, given the fitted `ohms` by `[twin, edge]`."""
    # A node that cuts have left with no path to a drive drifts, with no bad contact.
    labels = network.components(np.asarray(~np.isinf(ohms).any(axis=0)))
    unsteady: set[int] = set()
    for readings in taken:
        fed = labels[list(readings.drive_set.driven)]
        held = {node for node in readings.unsteady if labels[node] in fed}
        unsteady |= _to_blame(readings.drive_set, held)
    return tuple(network.nodes[node] for node in sorted(unsteady))


def _to_blame(drive_set: DriveSet, nodes: set[int]) -> set[int]:
    """Return the driven ones among these nodes if there are any, since the others follow them."""
    driven = nodes.intersection(drive_set.driven)
    return driven if driven else nodes


def lost_a_drive(readings: Readings) -> bool:
    """Say whether some driven node stayed put while its own drive was swung."""
    own_changes = readings.driven.diagonal(axis1=1, axis2=2)
    return bool((own_changes < DEAD_SHARE * 2 * readings.swings).any())
