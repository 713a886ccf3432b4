"""The doctor's measurements: a careful one first, and quick ones once the codes are roughly known."""

from typing import Any

import numpy as np

from controller.edges.digipot import TOP_CODE, wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import Planner
from controller.edges.measuring.fit import Fit, fit_twin
from controller.edges.measuring.measure import FINE, measure
from controller.edges.measuring.ratios import ratios_of
from controller.edges.measuring.readings import PlacementReader, Readings, swings_within_limit
from controller.edges.steering.engine import Steering
from controller.messages.progress import Progress
from drivers.rig.rig import Rig

#: The most that any one measurement spends on refining. The doctor makes about twenty.
PATIENCE_S = 3.0
_MOST_REPEATS = 32


def first_measurement(rig: Rig, progress: Progress | None = None) -> Measurement:
    """Fine enough to show one step at the top of the range, unless the rig cannot be stepped in any case."""
    precision = 4 * FINE if rig.spec.wiring.manual else FINE
    return measure(rig, precision=precision, patience_s=2 * PATIENCE_S, progress=progress)


class QuickMeasurer:
    """Knowing what currents to expect, it uses full swings from the start, and is three times as quick."""

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self._rig = steering.rig
        self._placements = Planner(self._rig.spec).around(
            [node] for node in range(len(self._rig.network.nodes))
        )
        self._fit: Fit | None = None
        #: The worst edge's variance in squared codes, were it read just once. Learned from the last measurement.
        self._variance = 0.0
        self._most_repeats: float = _MOST_REPEATS

    def measure(self, wanted_codes: float, *, insist: bool = True) -> Measurement:
        """Every edge to about this standard deviation or, unless it is to `insist`, as near as comes cheaply."""
        rig = self._rig
        codes = self._steering.codes + wiper_codes(self._rig.spec)
        middle = float(np.median(codes[np.isfinite(codes)].clip(max=TOP_CODE)))
        swings = [
            swings_within_limit(rig, where, self._steering.least_ohms) for where in self._placements
        ]
        began_s = rig.clock.now()
        done = 0
        taken: list[Readings] = []
        while True:
            repeats = int(
                np.clip(np.ceil(self._variance / wanted_codes**2) - done, 2, self._most_repeats)
            )
            taken += [
                PlacementReader(rig, at).read(swing, repeats)
                for at, swing in zip(self._placements, swings, strict=True)
            ]
            values, sigmas, groups = self._ratios(taken)
            worst = np.nan_to_num(sigmas * middle).max()
            again = done > 0
            done = done + repeats
            self._variance = float(worst**2 * done)
            affordable = PATIENCE_S * done / max(rig.clock.now() - began_s, 1e-9)
            self._most_repeats = min(max(affordable, 2), _MOST_REPEATS)
            shunted = self._variance > 2 * _MOST_REPEATS * wanted_codes**2
            if insist and (shunted or (np.isinf(values) != np.isinf(codes)).any()):
                # Some edge is shunted by a low one, and repeats will not do.
                self._variance = 0.0
                self._fit = None
                return measure(rig, precision=wanted_codes / TOP_CODE, patience_s=PATIENCE_S)
            if (
                worst <= 1.3 * wanted_codes
                or again
                or shunted
                or rig.clock.now() - began_s > PATIENCE_S / 2
            ):
                return Measurement(rig.network.edges, values * middle, sigmas * middle, groups)

    def _ratios(self, taken: list[Readings]) -> list[Any]:
        network = self._rig.network
        self._fit = fit_twin(self._rig, taken, 0, self._fit)
        ratios = (
            ratios_of(network, fit) for fit in (self._fit, fit_twin(self._rig, taken, 1, self._fit))
        )
        return [np.array(part) for part in zip(*ratios, strict=True)]
