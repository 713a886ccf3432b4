"""Steady readings: averaged over whole periods of the mains, with the hum fitted and taken out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.hum import (
    MAINS_HZ,
    Means,
    mains_waves,
    means_without_hum,
    read_steadily,
)
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: Five periods at 50 Hz, and six at 60 Hz.
WHOLE_PERIODS_S = 0.1
#: A node follows the drives if it moves by more than this share of what they do.
FOLLOWING_SLOPE = 0.5
#: Even a slow meter reads each level this often, so that the hum and the noise can both be fitted.
_FEWEST_READINGS = 8
#: A fast meter is paced to read each level this often.
_MOST_READINGS = 48
#: Noise is read this far above the resting voltage. That is clear of a converter's rail, and too
#: small a step for a slow network's settling to pass for noise.
_CLEAR_VOLTS = 0.02
#: The fractional parts of this number's multiples spread evenly, and never fall into a rhythm.
_GOLDEN_RATIO = 0.618034


class Lines(NamedTuple):
    """For each channel, the straight line of its readings against the voltage that was driven."""

    slopes: Floats
    intercepts: Floats


def two_levels(rig: Rig) -> Floats:
    """Return a low and a high voltage, clear of the limits where converters are least linear."""
    return levels_at(rig, (0.1, 0.9))


def levels_at(rig: Rig, shares: Sequence[float]) -> Floats:
    """Return the voltages that lie these shares of the way from the low limit to the high one."""
    low = rig.limits.min_volts
    high = rig.limits.max_volts
    return low + (high - low) * np.array(shares)


def read_levels(
    rig: Rig,
    driven: Sequence[Terminal],
    levels: Floats,
    sensed: Sequence[Terminal],
    each_s: float = WHOLE_PERIODS_S,
    *,
    unevenly: bool = False,
) -> Means:
    """Put all the drives at each level in turn, so that no current flows, and read for a while.

    Args:
        rig: The rig, with the driven terminals already connected.
        driven: The terminals to drive.
        levels: The voltages, or rows with one for each drive. The result has means for each.
        sensed: The terminals to read.
        each_s: How long to read at each level.
        unevenly: Whether to vary the time between readings. That is needed to size the hum, since a
            slow meter that keeps step with the mains would see only one phase of it.
    """
    return read_steadily(lambda: _read_levels(rig, driven, levels, sensed, each_s, unevenly))


def _read_levels(
    rig: Rig,
    driven: Sequence[Terminal],
    levels: Floats,
    sensed: Sequence[Terminal],
    each_s: float,
    unevenly: bool,
) -> Means:
    connection = rig.connection
    clock = rig.clock
    volts = []
    times_s = []
    groups = []
    for group, level in enumerate(levels.tolist()):
        connection.write(driven, np.broadcast_to(level, len(driven)).tolist())
        # What is settled enough for a comparator is not yet so for a gain.
        clock.sleep(2 * connection.outputs(driven).settle_s)
        began_s = clock.now()
        count = 0
        while count < _FEWEST_READINGS or clock.now() - began_s < each_s:
            rig.guard.raise_pending()
            asked_s = clock.now()
            volts.append(connection.read(sensed))
            times_s.append(clock.now())
            groups.append(group)
            count += 1

            jitter_s = 0.0
            if unevenly:
                longest_jitter_s = min(times_s[-1] - asked_s, 1 / min(MAINS_HZ))
                jitter_s = (count * _GOLDEN_RATIO % 1) * longest_jitter_s
            next_due_s = began_s + count * each_s / _MOST_READINGS
            # The extra nanosecond keeps rounding from leaving the clock just short of the end.
            clock.sleep(max(next_due_s - clock.now(), jitter_s) + 1e-9)

    waves = mains_waves(times_s)
    return means_without_hum(np.array(volts), np.array(groups), waves, rig.tolerances)


def straight_lines(levels: Floats, means: Means) -> Lines:
    """Return the line through each channel's means at the two levels."""
    low, high = levels
    at_low, at_high = means.volts
    slopes = (at_high - at_low) / (high - low)
    return Lines(slopes, at_low - slopes * low)


def read_noise(rig: Rig, driven: Sequence[Terminal]) -> Floats:
    """Hold these connected terminals still, and return each sense channel's noise, less its hum."""
    level = min(rig.limits.rest_volts + _CLEAR_VOLTS, rig.limits.max_volts)
    return read_levels(rig, driven, np.array([level]), list(rig.spec.wiring.sense)).noise_volts
