"""The doctor's measurements: a careful one first, then quick ones once rough codes are known."""

import numpy as np

from controller.edges.digipot import wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import DriveSetPlanner
from controller.edges.measuring.fit import TwinFits, fit_twins
from controller.edges.measuring.measure import FINE, measure
from controller.edges.measuring.ratios import ratios_of
from controller.edges.measuring.readings import DriveSetReader, Readings, swings_within_limit
from controller.edges.steering.engine import Steering
from controller.messages.progress import Progress
from drivers.rig.rig import Rig

#: The most that any one measurement spends on refining. The doctor makes about twenty.
PATIENCE_S = 3.0
#: The most repeats of each swing in one round of a quick measurement.
_MOST_REPEATS = 32
#: A quick measurement is good enough if it is within this factor of the precision that was wanted.
_NEAR_ENOUGH = 1.3


def first_measurement(rig: Rig, progress: Progress | None = None) -> Measurement:
    """Measure finely enough to show one step at the top of the range, if the rig can be stepped."""
    precision = FINE if rig.spec.wiring.has_switches else 4 * FINE
    return measure(rig, precision=precision, patience_s=2 * PATIENCE_S, progress=progress)


class QuickMeasurer:
    """Measures three times as quickly as `measure`, by using full swings from the start.

    It can do so because the steering knows roughly where the edges are, and so what will flow.
    """

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self._rig = steering.rig
        self._drive_sets = DriveSetPlanner(self._rig.spec).around_each_node()
        self._fits: TwinFits | None = None
        #: The worst edge's variance in squared codes, were it read just once, as last measured.
        self._variance = 0.0
        #: The most repeats that there is time for, as last measured.
        self._most_repeats: float = _MOST_REPEATS

    def measure(self, sigma_codes: float, *, insist: bool = True) -> Measurement:
        """Measure the edges in one or two rounds, on a scale whose unit is about one code.

        Args:
            sigma_codes: The standard deviation that is wanted of every edge.
            insist: Whether to fall back on a full measurement if repeats cannot reach that.
        """
        rig = self._rig
        codes = self._steering.codes + wiper_codes(rig.spec)
        median_code = float(np.median(codes[np.isfinite(codes)].clip(max=rig.spec.board.top_code)))
        least_ohms = self._steering.least_ohms
        swings = {each: swings_within_limit(rig, each, least_ohms) for each in self._drive_sets}
        began_s = rig.clock.now()
        repeats_done = 0
        taken: list[Readings] = []
        for _ in range(2):
            repeats_needed = np.ceil(self._variance / sigma_codes**2)
            repeats = int(np.clip(repeats_needed - repeats_done, 2, self._most_repeats))
            for drive_set, swing in swings.items():
                taken.append(DriveSetReader(rig, drive_set).read(swing, repeats))
            repeats_done += repeats
            self._fits = fit_twins(rig, taken, self._fits)
            values, sigmas, groups = ratios_of(rig.network, self._fits)

            worst_codes = np.nan_to_num(sigmas * median_code).max()
            self._variance = float(worst_codes**2 * repeats_done)
            affordable = PATIENCE_S * repeats_done / max(rig.clock.now() - began_s, 1e-9)
            self._most_repeats = min(max(affordable, 2), _MOST_REPEATS)

            # An edge that two full rounds could not measure, or that only seems to be cut, is
            # shunted by a low one. Only a full measurement floats the two ends of that together.
            shunted = self._variance > 2 * _MOST_REPEATS * sigma_codes**2
            if insist and (shunted or (np.isinf(values) != np.isinf(codes)).any()):
                self._variance = 0.0
                self._fits = None
                return measure(
                    rig, precision=sigma_codes / rig.spec.board.top_code, patience_s=PATIENCE_S
                )
            good_enough = worst_codes <= _NEAR_ENOUGH * sigma_codes
            if good_enough or shunted or rig.clock.now() - began_s > PATIENCE_S / 2:
                break
        return Measurement(rig.network.edges, values * median_code, sigmas * median_code, groups)
