"""Find how long the network takes to follow a change of voltage.

The drives go back and forth between the limits, and the nodes are read a set wait after each
change. A node that has not settled falls short at both ends, and so seems to swing less.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.hum import Means, mains_waves, means_without_hum, read_steadily
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: A node has settled within this share of a step: 10 mV of 5 V, which the comparators resolve.
_SETTLED = 0.002
#: Two swings differ only if they are this many standard deviations apart.
_SIGMAS = 6.0
#: The search for a long enough wait starts no lower than this.
_SHORTEST_WAIT_S = 25e-6
#: These waits are tried in turn, until a longer one changes nothing. That gives the settled swing.
_LONG_WAITS_S = (0.005, 0.02, 0.08, 0.32, 1.28)
#: No swing is believed to be the settled one unless its wait was at least this long.
_LEAST_FINAL_WAIT_S = 0.02
#: A trial makes as many cycles, up and down, as fit in this time.
_TRIAL_S = 0.3
#: It makes at least this many, so that the noise shows.
_FEWEST_CYCLES = 4
#: It makes at most this many, since at short waits the instruments take most of the time.
_MOST_CYCLES = 24


class Settling(NamedTuple):
    """How quickly the network follows a change of voltage.

    Args:
        unsettled: The share of a voltage step that is still to come after the rig file's
            `settle_s`.
        enough_s: The shortest wait that was enough, of those that were tried. None of them is
            shorter than the rig file's.
    """

    unsettled: float
    enough_s: float


class _Swings(NamedTuple):
    """How far each sensed node moved between the two limits, at one wait."""

    volts: Floats
    sigmas: Floats


def with_settling(rig: Rig, settle_s: float) -> Rig:
    """Return a view of the rig that waits this long after each change of voltage."""
    timing = rig.spec.timing.model_copy(update={"settle_s": settle_s})
    tolerances = rig.tolerances._replace(least_settle_s=0.0)
    return rig.amended(replace(rig.spec, timing=timing), tolerances)


def find_settling(rig: Rig, driven: Sequence[Terminal], noise_volts: float) -> Settling | None:
    """Measure the settling, or return None if no node follows any of these drives.

    Args:
        rig: The rig, with the driven terminals connected. They are connected afterwards too.
        driven: The terminals that may be driven.
        noise_volts: The standard deviation of one reading.
    """
    if rig.spec.wiring.needs_operator:
        return _settling(rig, driven, noise_volts)

    # With one drive, the whole of a twin charges through its edges, which is the slowest case.
    found = None
    for terminal in driven:
        rig.connect_terminals([terminal])
        found = _settling(rig, [terminal], noise_volts)
        if found is not None:
            break
    rig.connect_terminals(driven)
    return found


def _settling(rig: Rig, driven: Sequence[Terminal], noise_volts: float) -> Settling | None:
    """Measure the settling with these terminals stepped together, so that no current flows."""
    wiring = rig.spec.wiring
    step_volts = rig.limits.max_volts - rig.limits.min_volts
    twins = {terminal.twin for terminal in driven}
    sensed = [each for each in wiring.sense if each.twin in twins or wiring.twins_share_drives]
    if not sensed:
        return None

    def swings_after(wait_s: float) -> _Swings:
        return _read_swings(rig, driven, sensed, wait_s, noise_volts)

    def differ(one: _Swings, other: _Swings) -> bool:
        by_noise = _SIGMAS * np.hypot(one.sigmas, other.sigmas)
        allowed_volts = np.maximum(2 * _SETTLED * step_volts, by_noise)
        return bool((np.abs(one.volts - other.volts) > allowed_volts).any())

    # First find the settled swings, by waiting ever longer.
    rated_s = rig.spec.timing.settle_s
    long_waits_s = [wait_s for wait_s in _LONG_WAITS_S if wait_s > 2 * rated_s]
    if not long_waits_s:
        long_waits_s = [2 * rated_s]
    rated = swings_after(rated_s)
    final = rated
    for final_wait_s in long_waits_s:
        before = final
        final = swings_after(final_wait_s)
        if not differ(final, before) and final_wait_s >= _LEAST_FINAL_WAIT_S:
            break
    following = final.volts > step_volts / 2
    if not following.any():
        return None

    # Then double the rig file's wait until it gives those swings.
    enough_s = rated_s
    tried = rated
    while differ(tried, final) and enough_s < final_wait_s:
        enough_s = max(2 * enough_s, _SHORTEST_WAIT_S)
        tried = swings_after(enough_s)

    missing_volts = float(np.abs(rated.volts - final.volts)[following].max())
    return Settling(missing_volts / (2 * step_volts), enough_s)


def _read_swings(
    rig: Rig,
    driven: Sequence[Terminal],
    sensed: Sequence[Terminal],
    wait_s: float,
    noise_volts: float,
) -> _Swings:
    """Drive the low and the high limit in turn, and read this long after each change."""
    cycles = math.ceil(_TRIAL_S / 2 / max(wait_s, 1e-6))
    cycles = min(max(cycles, _FEWEST_CYCLES), _MOST_CYCLES)
    rows = np.tile([[rig.limits.min_volts], [rig.limits.max_volts]], (cycles + 1, len(driven)))
    connection = with_settling(rig, wait_s).connection

    def read() -> Means:
        times_s: list[float] = []
        volts = connection.probe(driven, rows, sensed, times_s=times_s)
        # The first cycle starts from wherever the nodes were, so its two rows are left out.
        low_or_high = np.arange(2 * cycles) % 2
        return means_without_hum(volts[2:], low_or_high, mains_waves(times_s[2:]), rig.tolerances)

    means = read_steadily(read)
    at_low, at_high = means.volts
    sigmas = np.maximum(means.noise_volts, noise_volts) * np.sqrt((1 / means.weights).sum())
    return _Swings(at_high - at_low, sigmas)
