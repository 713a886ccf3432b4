"""Measure how strongly passive summing resistors couple the twins.

Such resistors join each end of an edge to the other end of its twin. While the twins are driven
alike, that acts as one resistor across every edge, which the fit cannot tell from the edge itself.
Raising one twin alone shows it, because the other twin's floating nodes then rise a little too. The
share of the step that such a node takes is called its "leak".
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.differences import dither_volts, read_changes
from controller.edges.measuring.drive_sets import DriveSet
from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.wiring import TWINS, Terminal

#: How many times each twin is raised. That is enough to fit the hum.
_REPEATS = 6


class Leaks(NamedTuple):
    """The leaks of one drive set, by `[twin, floating node]`. They are NaN where none was read."""

    drive_set: DriveSet
    shares: Floats
    sigmas: Floats


class Coupling(NamedTuple):
    """The conductance that joins the twins at each end of each edge, on the edges' scale."""

    siemens: float = 0.0
    sigma: float = 0.0


def read_leaks(rig: Rig, drive_set: DriveSet) -> Leaks:
    """Raise all the drives of each twin in turn. The drive set must be connected in both twins."""
    nodes = rig.network.nodes
    driven = [Terminal(twin, nodes[node]) for twin in TWINS for node in drive_set.driven]
    span_volts = rig.limits.max_volts - rig.limits.min_volts
    step_volts = max(span_volts - dither_volts(rig), span_volts / 2)
    raised = np.eye(len(TWINS)).repeat(len(drive_set.driven), axis=1)
    pairs = rig.limits.min_volts + step_volts * np.stack([raised, np.zeros_like(raised)], axis=1)

    shares = np.full((len(TWINS), len(drive_set.floating)), np.nan)
    sigmas = shares.copy()
    for twin, place in np.ndindex(shares.shape):
        terminal = Terminal(TWINS[twin], nodes[drive_set.floating[place]])
        if terminal not in rig.spec.wiring.sense:
            continue
        # Each is read alone, because a multiplexer's carry-over would pass for a leak.
        changes = read_changes(rig, driven, pairs, _REPEATS, [terminal])
        # Dividing by the sum takes out the channel's gain and the meter's load.
        both_volts = changes.volts.sum()
        if both_volts > step_volts / 2 and not changes.unsteady.any():
            noise_volts = max(changes.noise_volts[0], rig.tolerances.noise_volts, 1e-6)
            shares[twin, place] = changes.volts[1 - twin, 0] / both_volts
            sigmas[twin, place] = noise_volts / np.sqrt(changes.weights.min()) / both_volts
    return Leaks(drive_set, shares, sigmas)


def coupling_of(network: Network, siemens: Floats, taken: Iterable[Leaks], twin: int) -> Coupling:
    """Return the coupling that explains one twin's leaks.

    Args:
        network: The nodes and the edges.
        siemens: The conductance across each edge with the twins driven alike, coupling included.
        taken: The leaks that were read.
        twin: The twin's number.
    """
    laplacian = LinearModel(network, siemens).laplacian
    neighbours = LinearModel(network).laplacian < 0
    estimates = []
    sigmas = []
    for leaks in taken:
        # Each link feeds a floating node in proportion to how far apart the twins are at the
        # neighbour that it comes from.
        floating = list(leaks.drive_set.floating)
        twins_apart = np.ones(len(network.nodes))
        twins_apart[floating] -= np.nansum(leaks.shares, axis=0)
        among_floating = laplacian[np.ix_(floating, floating)]
        leak_per_siemens = np.linalg.pinv(among_floating) @ neighbours[floating] @ twins_apart
        seen = np.isfinite(leaks.shares[twin]) & (leak_per_siemens > 0)
        estimates += list(leaks.shares[twin, seen] / leak_per_siemens[seen])
        sigmas += list(leaks.sigmas[twin, seen] / leak_per_siemens[seen])
    if not estimates:
        return Coupling()

    # A weighted median is not misled by the few nodes that have lost an edge. One node beside cut
    # edges could outweigh all the rest, so none counts for more than the upper quartile does.
    weights = np.array(sigmas) ** -2.0
    weights = weights.clip(max=np.quantile(weights, 0.75))
    order = np.argsort(estimates)
    middle = order[weights[order].cumsum().searchsorted(weights.sum() / 2)]
    return Coupling(max(float(estimates[middle]), 0.0), float(weights.sum() ** -0.5))
