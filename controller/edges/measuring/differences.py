"""How much each node changes between two sets of voltages. A change is free of every offset, and of the hum."""

from collections.abc import Sequence

import numpy as np

from controller.edges.measuring.hum import Means, mains_waves, means_without_hum
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: A wait that outlasts several calls to an instrument, so that it pays to make it once for all the repeats.
_SLOW_SETTLE_S = 4e-3
_READINGS_A_WRITE = 4
_LONG_AVERAGE = 24
#: Each repeat is shifted by up to this much, so that even a noiseless converter's rounding averages out.
_DITHER_VOLTS = 0.01
#: A sweep is at most this wide for each of its repeats. Outputs never move quite together, so it takes small strides.
_SWEEP_VOLTS_A_REPEAT = 0.125
#: Fixed draws, so that a measurement can be repeated exactly: the shifts, and which side of a pair goes first.
_SHIFTS, _ORDERS = np.random.default_rng(0).random((2, 4096))


def dither_volts(rig: Rig) -> float:
    """The room that `read_changes` wants above its voltages."""
    return max(
        _DITHER_VOLTS, min(rig.dither_volts, (rig.limits.max_volts - rig.limits.min_volts) / 2)
    )


def read_changes(
    rig: Rig,
    driven: Sequence[Terminal],
    pairs: Floats,
    counts: Indices | int,
    sensed: Sequence[Terminal],
) -> Means:
    """For each of `pairs`, which is two rows of voltages: the readings at the first less those at the second.

    The terminals must be connected. Each pair is applied `counts` times, which must be two or more.
    """
    counts = np.broadcast_to(counts, len(pairs))
    if rig.spec.timing.settle_s >= _SLOW_SETTLE_S:
        groups = np.arange(len(pairs)).repeat(counts)
        volts, times_s = _one_side_at_a_time(rig, driven, pairs, groups, sensed)
    else:
        # Point by point, a write takes as long as a reading. So a long average makes fewer of them, unless
        # readings at one voltage would share their non-linearity.
        each = _READINGS_A_WRITE if counts.mean() >= _LONG_AVERAGE and not rig.dither_volts else 1
        groups = np.arange(len(pairs)).repeat(-(-counts // each))
        volts, times_s = _alternately(rig, driven, _shifted(rig, pairs, groups), sensed, each)
        groups = groups.repeat(each)
    waves = mains_waves(times_s)
    return means_without_hum(
        volts[:, 0] - volts[:, 1], groups, waves[:, 0] - waves[:, 1], rig.tolerances
    )


def _shifted(rig: Rig, pairs: Floats, groups: Indices) -> Floats:
    """A pair for each of `groups`, with all its voltages raised alike. That changes no current."""
    top = rig.limits.max_volts
    draws = _SHIFTS[np.arange(len(groups)) % len(_SHIFTS)]
    if rig.spec.wiring.grounds:
        shifts = 0 * draws  # A node on a ground terminal could not be shifted with the rest.
    elif rig.dither_volts:
        # Up through all the room that there is and down again, so that the repeats meet every part of the curve.
        counts = np.bincount(groups)
        rooms = np.minimum(top - pairs.max(axis=(1, 2)), _SWEEP_VOLTS_A_REPEAT * counts).clip(min=0)
        along = (np.arange(len(groups)) - groups.searchsorted(groups) + draws) / counts[groups]
        shifts = rooms[groups] * (1 - np.abs(2 * along - 1))
    else:
        shifts = min(max(top - pairs.max(), 0.0), _DITHER_VOLTS) * draws
    return np.minimum(pairs[groups] + shifts[:, None, None], top)


def _alternately(
    rig: Rig, driven: Sequence[Terminal], pairs: Floats, sensed: Sequence[Terminal], each: int
) -> tuple[Floats, Floats]:
    """By repeat and side, with `each` repeats of a pair. The sides come in random order, so that no hum keeps step."""
    numbers = np.arange(len(pairs))
    order = numbers[:, None], (_ORDERS[numbers % len(_ORDERS), None] > 0.5) ^ np.arange(2)
    times_s: list[float] = []
    volts = rig.connection.probe(
        driven, pairs[order].reshape(-1, len(driven)), sensed, each, times_s
    )
    both = np.column_stack([volts, times_s]).reshape(len(pairs), 2, each, -1)[order]
    both = both.swapaxes(1, 2).reshape(len(pairs) * each, 2, -1)
    return both[..., :-1], both[..., -1]


def _one_side_at_a_time(
    rig: Rig, driven: Sequence[Terminal], pairs: Floats, groups: Indices, sensed: Sequence[Terminal]
) -> tuple[Floats, Floats]:
    connection = rig.connection
    volts = np.empty((len(groups), 2, len(sensed)))
    times_s = np.empty((len(groups), 2))
    for group, pair in enumerate(pairs.tolist()):
        for side, row in enumerate(pair):
            rig.guard.raise_pending()
            connection.write(driven, row)
            for repeat in np.flatnonzero(groups == group):
                volts[repeat, side], times_s[repeat, side] = (
                    connection.read(sensed),
                    rig.clock.now(),
                )
    return volts, times_s
