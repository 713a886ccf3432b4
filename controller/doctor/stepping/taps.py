"""Count the chips' taps, by taking one sound edge into its top end stop and back.

The other edges wait at the centre, and give the scale. The edge's "level" is its resistance over
what that was at the centre. Clocks are lost at the stop, so the way back is found by measurement.
"""

import math

import numpy as np

from controller.doctor.stepping.remeasuring import (
    FINE_CODES,
    PATIENCE_S,
    remeasure,
)
from controller.doctor.stepping.step_tests import StepTests
from controller.edges.comparing import compare, doubts_of
from controller.edges.digipot import wiper_codes
from controller.edges.measurement import shares_of_highest
from controller.edges.steering.round_trip import MAYBE_TOP
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices
from drivers.spec.board import MOST_TAPS

#: This many edges are tried in turn for one that is sound.
_CANDIDATES = 3
#: An edge is passed over if it was measured less well than this.
_MOST_SIGMA_CODES = 0.2
#: The top stop would pull twins together, so an edge is passed over if they differ by this share.
_MOST_TWIN_OFFSET = 0.03
#: A code that is found from a few steps may be off by this share, since taps are uneven.
_CODE_DOUBT = 0.15
#: A count from half way down is good to this share. A finer one is made if it differs by more.
_ROUGH_COUNT_DOUBT = 0.08
#: The finer count is made this share of the way down.
_FAR_DOWN = 0.8
#: The most times that the edge's place is corrected at the end.
_MOST_CORRECTIONS = 3


class TapCounter:
    """Counts the taps. The edges must be at the waypoint, and are left there."""

    def __init__(self, tests: StepTests) -> None:
        self._steering = tests.steering
        self._centre = tests.centre
        self._written_taps = tests.rig.spec.board.taps
        self._wiper = wiper_codes(tests.rig.spec)
        self._few_steps = _even(tests.distances.room)
        self._base = tests.at_waypoint[0]
        #: The number of the edge that is used.
        self.edge = 0
        #: That edge's code at the centre, with its wiper. It is None if no edge is sound.
        self._code: float | None = None
        for edge in self._candidates(tests).tolist():
            self.edge = edge
            if self._steps_soundly():
                break
        tests.recentre()

    def count(self) -> int | None:
        """Return the number of taps, or None if no edge can show it.

        A number within a few per cent of the rig file's is taken to be that number.
        """
        if self._code is None:
            return None
        try:
            return self._there_and_back(self._code)
        except HardwareError:
            raise
        except BaseException:
            # The way back is known only from the top, so one interruption has to wait for that.
            self._there_and_back(self._code)
            raise

    def _candidates(self, tests: StepTests) -> Indices:
        """Return some high and well-measured edges, those whose twins are most alike first."""
        base = self._base
        usable = (base.groups >= 0).all(axis=0)
        # The way back is found by measurement, which must therefore show a single code.
        usable &= (doubts_of(base) * self._steering.codes < _MOST_SIGMA_CODES).all(axis=0)
        edges = np.flatnonzero(usable & ~tests.parallel & ~self._steering.unsure)
        if not len(edges):
            return edges
        offsets = np.log(base.clamped_ohms[edges] / base.free_ohms[edges])
        offsets = np.abs(offsets - np.median(offsets))
        is_low = shares_of_highest(base)[edges] < MAYBE_TOP
        order = np.lexsort((offsets, is_low))
        return edges[order[offsets[order] < _MOST_TWIN_OFFSET][:_CANDIDATES]]

    def _steps_soundly(self) -> bool:
        """Say whether a few steps raise the edge alike in both twins, and if so note its code."""
        rises = self._levels_at(self._few_steps) - 1
        least_rise = self._few_steps / MOST_TAPS
        if not (rises.min() > least_rise and np.ptp(rises) < 2 * _CODE_DOUBT * rises.mean()):
            return False
        self._code = self._few_steps / float(rises.mean())
        return True

    def _there_and_back(self, code: float) -> int:
        top_level = self._climb(code)
        top_count = self._count

        below_top = _even(top_level * code / 2)
        level = self._level_at(top_count - below_top)
        # Over so many steps the taps' unevenness hardly counts, so this is the better figure.
        code = below_top / max(top_level - level, 1 / MOST_TAPS)
        distance = round((top_level - 1) * code)
        taps = below_top + level * code - self._wiper + 1

        if not math.isclose(taps, self._written_taps, rel_tol=_ROUGH_COUNT_DOUBT):
            further = _even(_FAR_DOWN * min(taps, 2 * below_top + 2) - below_top)
            below_top += further
            low_level = self._level_at(top_count - below_top)
            low_code = further * low_level / max(level - low_level, 1 / MOST_TAPS)
            taps = below_top + low_code - self._wiper + 1

        self._come_back(below_top, distance, code)
        if math.isclose(taps, self._written_taps, rel_tol=_ROUGH_COUNT_DOUBT / 2):
            return self._written_taps
        return round(taps)

    def _climb(self, code: float) -> float:
        """Step the edge up until more steps change nothing, and return its level there."""
        to_written_top = _even(self._written_taps - (1 - _CODE_DOUBT) * code)
        level = self._level_at(max(to_written_top, _even(self._count)))
        while self._count < MOST_TAPS:
            higher = self._level_at(self._count + self._few_steps)
            if (higher - level) * code < self._few_steps / 2:
                return higher
            level = self._level_at(self._count + _even(higher * code))
        return level

    def _come_back(self, below_top: int, distance: int, code: float) -> None:
        """Take the edge from `below_top` codes under the top to the centre, `distance` under it."""
        steering = self._steering
        for _ in range(_MOST_CORRECTIONS):
            if (distance - below_top) % 2:
                # All edges move on every clock, so only a clock lost at the stop can mend that.
                self._move(self._count + below_top + 1)
                below_top = 0
            made = steering.made.copy()
            made[self.edge] = self._centre[self.edge] + distance - below_top
            codes = steering.codes
            steering.made = made
            steering.assume(codes)

            off = round((self._level_at(0) - 1) * code)
            if not off:
                return
            below_top = distance
            distance = max(distance + off, 0)

    @property
    def _count(self) -> int:
        """The steps that the edge has been told to make from the centre."""
        return int((self._steering.made - self._centre)[self.edge])

    def _move(self, count: int) -> None:
        """Clock the edge to this count. If that is odd, the others end one step off the centre."""
        target = self._centre + count % 2
        target[self.edge] = self._centre[self.edge] + count
        self._steering.move(target, self._centre)

    def _level_at(self, count: int) -> float:
        """Clock the edge to this even count, and return its level there."""
        assert self._code is not None
        levels = self._levels_at(count)
        if np.isnan(levels).all():
            return 1 + count / self._code
        level = float(np.nanmean(levels))
        codes = self._steering.codes
        codes[self.edge] = level * self._code
        self._steering.assume(codes)
        return level

    def _levels_at(self, count: int) -> Floats:
        self._move(count)
        # The measurement at the centre decides where the edge is left, and so gets the most time.
        patience_s = PATIENCE_S if count == 0 else PATIENCE_S / 2
        now = remeasure(self._steering, FINE_CODES, patience_s)
        others = np.arange(len(self._centre)) != self.edge
        return 1 + compare(self._base, now, anchors=others).moved_shares[:, self.edge]


def _even(steps: float) -> int:
    """Return the nearest even number of steps, which leaves the waiting edges at the centre."""
    return 2 * round(steps / 2)
