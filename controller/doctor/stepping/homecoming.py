"""Check by measurement that the edges are back where they began, and put back any that is not."""

import contextlib
from typing import NamedTuple

import numpy as np

from controller.doctor.stepping.changes import mean_of_twins
from controller.doctor.stepping.remeasuring import FINE_CODES, LONG_PATIENCE_S, remeasure
from controller.doctor.stepping.step_tests import StepTests
from controller.edges.comparing import compare
from controller.edges.digipot import wiper_codes
from controller.edges.measurement import Measurement, compared_ohms
from controller.edges.measuring.measure import misfits
from controller.edges.steering.round_trip import RoundTrip, UnsafeStepError, inward_directions
from drivers.ports import Floats, Mask

#: An edge is off its code if it is measured to be further away than this.
_OFF_CODES = 0.55
#: It must be off by this many standard deviations too.
_OFF_SIGMAS = 4
#: An edge is back if it is this many standard deviations short of a whole code away.
_BACK_SIGMAS = 2
#: An edge is hidden if two measurements like the first could show its move no better than this.
_HIDDEN_SIGMA_CODES = 0.25
#: No edge is trusted to this much of a code, so that one at code 0 cannot set the scale.
_SLACK_CODES = 0.005
#: This many of the highest edges are each judged by the others alone.
_HIGHEST = 3


class _Judgement(NamedTuple):
    moved_codes: Floats
    sigma_codes: Floats
    off: Mask
    back: Mask


class Homecoming(NamedTuple):
    """What a measurement after the last clock shows."""

    end: Measurement
    #: How far each edge is from its first code, by `[twin, edge]`.
    moved_codes: Floats
    #: The edges that are seen to be off their first code.
    off: Mask
    #: The edges that are seen to be on it, or else are `hidden`.
    back: Mask
    #: The edges that lower ones hide at home, and that were seen to be back at the waypoint.
    hidden: Mask


def check_return(tests: StepTests, *, insist: bool = True) -> Homecoming:
    """Measure the edges after their return, and more finely while any is not plainly back.

    Without `insist`, time is spent only on edges that seem to be off.
    """
    steering = tests.steering
    home = _look(tests, remeasure(steering, FINE_CODES))
    beyond_help = tests.parallel | ~steering.between_drives | np.isinf(tests.start.ohms).any(axis=0)
    for sigma_codes in (FINE_CODES, FINE_CODES / 2):
        if (home.back | beyond_help).all() or not (insist or home.off.any()):
            break
        was_off = home.off
        home = _look(tests, remeasure(steering, sigma_codes, LONG_PATIENCE_S))
        if _put_back(tests, home):
            home = _look(tests, remeasure(steering, sigma_codes, LONG_PATIENCE_S))
        elif (was_off & home.off).any():
            break
    return home


def _look(tests: StepTests, end: Measurement) -> Homecoming:
    """Judge the edges by a measurement at home."""
    codes = np.where(tests.parallel, np.nan, tests.home_codes + wiper_codes(tests.rig.spec))
    moved, _, off, back = _judge(tests.start, end, codes)

    # Two edges at code 0 can shunt a third so well that one code moves no node by a millivolt.
    # Such an edge is judged at the waypoint, and the others vouch for the few clocks from there.
    best_sigmas = _judge(tests.start, tests.start, codes).sigma_codes
    hidden = ~(best_sigmas < _HIDDEN_SIGMA_CODES).all(axis=0) & ~back
    hidden &= len(tests.at_waypoint) == 2 and not off.any() and not tests.disturbed
    if hidden.any():
        out, again = tests.at_waypoint
        hidden &= _judge(out, again, codes + tests.distances.room).back

    # The steps of an edge at a node with no drive are never certain. And each edge is judged
    # against the rest, so if more than one is off, the rest may have moved together.
    back = (back | hidden) & tests.steering.between_drives & (off.sum() < 2)
    return Homecoming(end, moved, off, back, hidden & back)


def _judge(before: Measurement, after: Measurement, codes: Floats) -> _Judgement:
    """Say which edges are on other codes than before, and which are on the same."""
    known = np.isfinite(codes)
    slack_ohms = _SLACK_CODES * compared_ohms(before) / np.where(known, codes, 1.0)

    def moves(anchors: Mask) -> tuple[Floats, Floats]:
        comparison = compare(before, after, anchors=anchors, expected_sigma_ohms=slack_ohms)
        return comparison.moved_shares * codes, comparison.sigma_shares * codes

    # An edge can be off in one twin alone, as when that chip has missed a clock.
    moved, sigmas = moves(known)
    off_in_one_twin = np.abs(moved) > np.maximum(_OFF_CODES, _OFF_SIGMAS * sigmas)
    mean_sigmas = np.hypot(*sigmas) / 2
    off_in_both = np.abs(moved.mean(axis=0)) > np.maximum(_OFF_CODES, _OFF_SIGMAS * mean_sigmas)
    off = (off_in_one_twin.any(axis=0) | off_in_both) & (not misfits(after))

    # Among few edges, the highest may set the scale by themselves. None may vouch for itself.
    misses = np.abs(moved)
    for edge in np.argsort(-np.where(known, codes, 0.0))[:_HIGHEST]:
        moved_alone, sigmas_alone = moves(known & ~off & (np.arange(len(codes)) != edge))
        misses[:, edge] = np.abs(moved_alone[:, edge])
        sigmas[:, edge] = sigmas_alone[:, edge]
    within_a_code = (misses + _BACK_SIGMAS * sigmas < 1).all(axis=0)
    return _Judgement(moved, sigmas, off, within_a_code & ~off & (not misfits(after)))


def _put_back(tests: StepTests, home: Homecoming) -> bool:
    """Step back the sound edges that are off by wrong steps, and say whether there were any.

    A wrong step leaves both twins two codes off. No clock can undo a difference between the twins,
    or an odd number of codes, since every edge moves on every clock.
    """
    steering = tests.steering
    if not steering.drivable.all() or 2 * home.off.sum() > len(home.off):
        return False
    steps = 2 * np.rint(np.nan_to_num(mean_of_twins(home.moved_codes)) / 2).astype(np.intp)
    explained = (np.abs(home.moved_codes - steps) < _OFF_CODES).all(axis=0)
    steps[~(home.off & explained & (steering.gains == 1))] = 0
    if not steps.any():
        return False
    # If a step is refused, the next measurement shows where that has left the edges.
    with contextlib.suppress(UnsafeStepError):
        RoundTrip(steering).go_to(steering.made - steps, inward_directions(home.end))
    return True
