"""The resistance in series with each drive, and the meter's. Both are measured against the edges."""

import numpy as np

from controller.edges.digipot import TOP_CODE, ohms_per_code
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import Placement
from controller.edges.measuring.measure import least_ohms
from controller.edges.measuring.readings import PlacementReader, swings_within_limit
from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: A chip may be this much over its nominal size.
_HIGH_CHIP = 1.2
#: Readings of each drive's sag: this many in all, within these bounds.
_SWINGS, _FEWEST_REPEATS, _MOST_REPEATS = 220, 4, 24
_SIGMAS = 5.0


def edge_siemens(rig: Rig, edges: Measurement) -> Floats:
    """With the median edge at mid-scale, unless that would put the highest over the top. Unseen edges count as open."""
    ohms = np.fmin(*edges.ohms)
    highest = ohms[np.isfinite(ohms)].max(initial=1.0)
    scale = min(1.0, _HIGH_CHIP * TOP_CODE * ohms_per_code(rig.spec) / highest)
    return np.nan_to_num(1 / (scale * ohms))


def series_ohms(rig: Rig, edges: Measurement) -> dict[str, float]:
    """By output: its sag when swung against all the others, over the current that the edges then take."""
    wiring = rig.spec.wiring
    nodes = rig.network.nodes
    terminals = [[Terminal(twin, node) for node in nodes] for twin in TWINS]
    if not all(
        terminal in wiring.drive and terminal in wiring.sense
        for twin in terminals
        for terminal in twin
    ):
        return {}
    everything = Placement((), tuple(range(len(nodes))))
    swings = swings_within_limit(rig, everything, least_ohms(rig.spec, edges.ohms))
    repeats = min(max(_SWINGS // len(nodes), _FEWEST_REPEATS), _MOST_REPEATS)
    readings = PlacementReader(rig, everything).read(swings, repeats)
    matrix = LinearModel(rig.network, edge_siemens(rig, edges)).laplacian
    found = {}
    for twin, changes in zip(terminals, readings.driven, strict=True):
        sags = np.diag(2 * readings.swings) - changes
        amps = changes @ matrix
        # Every swing draws some current through each drive, and all are used.
        for terminal, sag, current in zip(twin, sags.T, amps.T, strict=True):
            if current.any():
                found[wiring.drive[terminal]] = round(
                    max(float(sag @ current / (current @ current)), 0.0), 1
                )
    return found


def meter_ohms(rig: Rig, edges: Measurement, loads: Floats) -> float | None:
    """From the loop-back's loads, each of which is the resistance between two nodes over the meter's."""
    model = LinearModel(rig.network, edge_siemens(rig, edges))
    between = np.broadcast_to(model.ohms_between_nodes(), loads.shape)
    seen = np.isfinite(loads) & (between > 0)
    if not seen.any():
        return None
    ohms = between[seen]
    loads = loads[seen]
    siemens = float(ohms @ loads / (ohms @ ohms))
    scatter = float(np.std(loads - siemens * ohms) / np.sqrt(np.mean(ohms**2)))
    return (
        1 / siemens
        if siemens > max(_SIGMAS * scatter / np.sqrt(len(rig.network.nodes)), 1e-9)
        else None
    )
