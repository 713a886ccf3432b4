"""Find out whether one wire that the rig file does not list explains a misfit."""

from dataclasses import replace

import numpy as np

from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.measure import measure, misfits
from controller.edges.measuring.readings import DriveSetReader, swings_within_limit
from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.wiring import Terminal

#: How many pairs of nodes are tried, beginning with the pair that follow each other most.
_CANDIDATES = 2
#: The repeats of each swing, which show a share to about 1 % at a swing that is safe at code 0.
_REPEATS = 8
#: Every node is read against every other, which takes too long in a network with more than this.
_MOST_NODES = 60


def unlisted_wire(rig: Rig) -> tuple[str, str] | None:
    """Return the two nodes of a wire or edge that the rig file lacks, if that explains the board.

    Call this when `misfits` is true of a measurement. It looks for two nodes that follow each other
    although no edge joins them, and measures the board afresh as if one did. It sends no clock, and
    leaves the rig safe. On a manual rig it asks the operator for patches.

    Returns:
        The pair, in the network's order, only if the fresh readings are steady, fit with that edge,
        and show it to conduct. Otherwise None, and the misfit is unexplained.
    """
    network = rig.network
    if len(network.nodes) > _MOST_NODES:
        return None
    try:
        following = _following(rig)
    finally:
        rig.make_safe()

    # Beside a plain wire, other nodes follow its far end too. Only its two ends follow each other.
    mutual = np.nan_to_num(np.fmin(following, following.T))
    mutual[LinearModel(network).laplacian != 0] = 0.0
    mutual = np.triu(mutual)
    for place in np.argsort(-mutual, axis=None)[:_CANDIDATES]:
        first, second = divmod(int(place), len(mutual))
        pair = (network.nodes[first], network.nodes[second])
        if mutual[first, second] > 0 and _fits_with(rig, pair):
            return pair
    return None


def _following(rig: Rig) -> Floats:
    """Float each node among all the others, and return its share (rows) of each one's step."""
    wiring = rig.spec.wiring
    terminals = [Terminal("free", node) for node in rig.network.nodes]
    drivable = [node for node, terminal in enumerate(terminals) if wiring.can_drive(terminal)]
    shares = np.full((len(terminals), len(terminals)), np.nan)
    for node, terminal in enumerate(terminals):
        others = tuple(other for other in drivable if other != node)
        if terminal not in wiring.sense or not 0 < len(others) <= len(wiring.outputs):
            continue
        drive_set = DriveSet((node,), others)
        # The halving leaves room for the current in the wire that is sought.
        swings = swings_within_limit(rig, drive_set) / 2
        readings = DriveSetReader(rig, drive_set).read(swings, _REPEATS)
        shares[node, others] = np.fmax(*readings.floating[:, :, 0]) / (2 * readings.swings)
    return shares


def _fits_with(rig: Rig, pair: tuple[str, str]) -> bool:
    network = Network([*rig.network.edges, "-".join(pair)])
    found = measure(rig.amended(replace(rig.spec, network=network)), patience_s=0.0)
    conducts = np.isfinite(found.ohms[:, -1]).any() or network.edges[-1] in found.shorted
    return bool(conducts) and not misfits(found) and not found.unsteady
