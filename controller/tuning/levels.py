"""Steady readings: averaged over whole periods of the mains, with the hum fitted and taken out."""

from collections.abc import Sequence

import numpy as np

from controller.edges.measuring.hum import MAINS_HZ, Means, mains_waves, means_without_hum
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: Five periods at 50 Hz, and six at 60 Hz.
WHOLE_PERIODS_S = 0.1
_FEWEST_READINGS = 8
_MOST_READINGS = 48
_CLEAR_VOLTS = 0.02
_GOLDEN = 0.618034


def two_levels(rig: Rig) -> Floats:
    """A low and a high voltage, clear of the limits, where converters are least linear."""
    low = rig.limits.min_volts
    high = rig.limits.max_volts
    return low + (high - low) * np.array([0.1, 0.9])


def read_levels(
    rig: Rig,
    driven: Sequence[Terminal],
    levels: Floats,
    sensed: Sequence[Terminal],
    each_s: float = WHOLE_PERIODS_S,
    *,
    unevenly: bool = False,
) -> Means:
    """Put all of these connected terminals at each level in turn, so that no current flows, and read for a while.

    To size the hum, read `unevenly`: a slow meter that keeps step with the mains would see one phase of it only.
    """
    connection = rig.connection
    clock = rig.clock
    volts = []
    times_s = []
    groups = []
    for group, level in enumerate(levels.tolist()):
        connection.write(driven, [level] * len(driven))
        # What is settled enough for a comparator is not yet so for a gain.
        clock.sleep(2 * rig.spec.timing.settle_s)
        began_s = clock.now()
        count = 0
        while count < _FEWEST_READINGS or clock.now() - began_s < each_s:
            rig.guard.raise_pending()
            asked_s = clock.now()
            volts.append(connection.read(sensed))
            times_s.append(clock.now())
            groups.append(group)
            count += 1
            jitter_s = (
                unevenly * (count * _GOLDEN % 1) * min(times_s[-1] - asked_s, 1 / min(MAINS_HZ))
            )
            clock.sleep(
                max(began_s + count * each_s / _MOST_READINGS - clock.now(), jitter_s) + 1e-9
            )
    return means_without_hum(
        np.array(volts), np.array(groups), mains_waves(times_s), rig.tolerances
    )


def straight_lines(levels: Floats, means: Means) -> tuple[Floats, Floats]:
    """For each channel, the slope and the intercept of its readings against the two levels."""
    slopes = (means.volts[1] - means.volts[0]) / (levels[1] - levels[0])
    return slopes, means.volts[0] - slopes * levels[0]


def read_noise(rig: Rig, driven: Sequence[Terminal]) -> Floats:
    """The standard deviation of each sense channel, less its hum, with these connected terminals held still."""
    # Just clear of 0 V, so that neither a converter's rail nor a slow network's settling passes for the noise.
    level = min(rig.limits.rest_volts + _CLEAR_VOLTS, rig.limits.max_volts)
    return read_levels(rig, driven, np.array([level]), list(rig.spec.wiring.sense)).noise_volts
