"""The doctor's measurements: a careful one first, and quick ones once the codes are roughly known."""

import numpy as np

from controller.diagnostics.digipot import TOP_CODE, wiper_codes
from controller.diagnostics.doctor.stepper import Stepper
from controller.diagnostics.fit import fit_twin
from controller.diagnostics.measure import FINE, measure
from controller.diagnostics.measurement import Measurement
from controller.diagnostics.placements import Planner
from controller.diagnostics.progress import Progress
from controller.diagnostics.ratios import ratios_of
from controller.diagnostics.readings import Probe, Readings, swings_within_limit
from drivers.rig import Rig

#: The most that any one measurement spends on refining. The doctor makes about twenty.
PATIENCE_S = 3.0
_WANTED_CODES = 0.15
#: Past this many times the wanted uncertainty, some edge is drowned by a low one, and repeats will not do.
_HOPELESS = 3.0


def first_measurement(rig: Rig, progress: Progress | None = None) -> Measurement:
    """Fine enough to show one step at the top of the range, unless the rig cannot be stepped in any case."""
    precision = 4 * FINE if rig.spec.wiring.manual else FINE
    return measure(rig, precision=precision, patience_s=2 * PATIENCE_S, progress=progress)


def remeasure(stepper: Stepper) -> Measurement:
    """Knowing what currents to expect, this uses full swings from the start, and is three times as quick."""
    rig, network = stepper.rig, stepper.rig.network
    codes = stepper.codes + wiper_codes(rig.spec)
    placements = Planner(rig.spec).around([node] for node in range(len(network.nodes)))
    swings = [swings_within_limit(rig.spec, placement, stepper.least_ohms) for placement in placements]
    began_s, repeats = rig.clock.now(), 2
    taken: list[Readings] = []
    while True:
        taken += [Probe(rig, where).read(swing, repeats) for where, swing in zip(placements, swings, strict=True)]
        free = fit_twin(network, taken, 0)
        ratios = (ratios_of(network, fit) for fit in (free, fit_twin(network, taken, 1, free)))
        values, sigmas, groups = (np.array(part) for part in zip(*ratios, strict=True))
        middle = np.median(codes[np.isfinite(codes)].clip(max=TOP_CODE))
        shortfall = np.nan_to_num(sigmas * middle / _WANTED_CODES).max()
        if shortfall > _HOPELESS or (np.isinf(values) != np.isinf(codes)).any():
            return measure(rig, precision=_WANTED_CODES / TOP_CODE, patience_s=PATIENCE_S)
        if shortfall <= 1 or repeats > 2 or rig.clock.now() - began_s > PATIENCE_S / 2:
            return Measurement(network.edges, values * middle, sigmas * middle, groups)
        repeats = max(int(np.ceil(2.4 * shortfall**2)) - 2, 3)
