"""The resistance in series with each drive, and the meter's, both measured against the edges."""

import numpy as np

from controller.edges.digipot import CHIP_RATIO, ohms_per_code, wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.measure import least_ohms
from controller.edges.measuring.readings import DriveSetReader, swings_within_limit
from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: The highest edge is taken to be at most this many times a nominal chip at its top code.
_HIGH_CHIP = 1.2
#: The drives' sag is read in about this many swings, which are shared among the nodes.
_SWINGS = 220
#: Each node gets at least this many of them, even in a large network.
_FEWEST_REPEATS = 4
#: Each node gets at most this many, so that a small network is done sooner.
_MOST_REPEATS = 24
#: The meter's load is reported only if it stands this many standard errors above none at all.
_SIGMAS = 5.0


def edge_siemens(rig: Rig, edges: Measurement) -> Floats:
    """Return each edge's conductance from a relative measurement. An unseen edge counts as open.

    The median edge is taken to be at mid-scale, unless that would put the highest over the top.
    Edges that are all alike are taken to be at their power-up code.
    """
    ohms = np.fmin(*edges.ohms)
    highest_ohms = ohms[np.isfinite(ohms)].max(initial=1.0)
    scale = min(1.0, _HIGH_CHIP * rig.spec.board.top_code * ohms_per_code(rig.spec) / highest_ohms)
    if highest_ohms < CHIP_RATIO * ohms[np.isfinite(ohms)].min(initial=np.inf):
        board = rig.spec.board
        wiper = wiper_codes(rig.spec)
        scale = (board.start_code + wiper) / (board.taps / 2 + wiper)
    return np.nan_to_num(1 / (scale * ohms))


def series_ohms(rig: Rig, edges: Measurement) -> dict[str, float]:
    """Return the resistance in series with each output, or nothing unless every node is wired.

    Each node is swung against all the others. The resistance is an output's sag over the current
    that the measured edges must then be taking.
    """
    wiring = rig.spec.wiring
    nodes = rig.network.nodes
    terminals = [Terminal(twin, node) for twin in TWINS for node in nodes]
    if not all(terminal in wiring.drive and terminal in wiring.sense for terminal in terminals):
        return {}

    every_node = DriveSet(floating=(), driven=tuple(range(len(nodes))))
    swings = swings_within_limit(rig, every_node, least_ohms(rig.spec, edges.ohms))
    repeats = min(max(_SWINGS // len(nodes), _FEWEST_REPEATS), _MOST_REPEATS)
    readings = DriveSetReader(rig, every_node).read(swings, repeats)
    laplacian = LinearModel(rig.network, edge_siemens(rig, edges)).laplacian

    found = {}
    for twin, changes in zip(TWINS, readings.driven, strict=True):
        # These are by [swing, node]. Every swing draws some current through each drive, so each
        # resistance is the least-squares slope of sag against current, over all the swings.
        all_sags = np.diag(2 * readings.swings) - changes
        all_amps = changes @ laplacian
        for node, sags, amps in zip(nodes, all_sags.T, all_amps.T, strict=True):
            if amps.any():
                ohms = float(sags @ amps / (amps @ amps))
                found[wiring.drive[Terminal(twin, node)]] = round(max(ohms, 0.0), 1)
    return found


def meter_ohms(rig: Rig, edges: Measurement, loads: Floats) -> float | None:
    """Return the meter's resistance, or None if its load is too light to see.

    Each of the loop-back's `loads` is the resistance between two nodes over the meter's. So the
    meter's conductance is the least-squares slope of the loads against those resistances.
    """
    model = LinearModel(rig.network, edge_siemens(rig, edges))
    between_ohms = np.broadcast_to(model.ohms_between_nodes(), loads.shape)
    seen = np.isfinite(loads) & (between_ohms > 0)
    if not seen.any():
        return None
    ohms = between_ohms[seen]
    loads = loads[seen]
    siemens = float(ohms @ loads / (ohms @ ohms))

    # The pairs share their nodes' errors, so only as many count as there are nodes.
    scatter_siemens = float(np.std(loads - siemens * ohms) / np.sqrt(np.mean(ohms**2)))
    least_siemens = _SIGMAS * scatter_siemens / np.sqrt(len(rig.network.nodes))
    if siemens > max(least_siemens, 1e-9):
        return 1 / siemens
    return None
