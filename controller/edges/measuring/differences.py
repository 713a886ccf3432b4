"""Read how much each node changes between two sets of voltages, the two "sides" of a pair.

Taking a difference cancels every offset. Wild readings and the mains hum are taken out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.hum import (
    FEWEST_READINGS,
    Means,
    mains_waves,
    means_without_hum,
    read_steadily,
)
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: A settling time that outlasts several calls to an instrument, so that it pays to wait only once
#: for all the repeats.
_SLOW_SETTLE_S = 4e-3
#: An average of this many repeats is long enough to take several readings after each write.
_LONG_AVERAGE = 24
#: How many readings such an average takes after each write.
_READINGS_PER_WRITE = 4
#: Repeats are shifted by up to this much, so that a noiseless converter's rounding averages out.
_DITHER_VOLTS = 0.01
#: A sweep is at most this wide for each of its repeats. Its strides must be small, because outputs
#: never move quite together.
_SWEEP_VOLTS_PER_REPEAT = 0.125
#: Fixed random numbers from 0 to 1, so that a measurement can be repeated exactly. They choose each
#: repeat's shift, and which side of its pair goes first.
_SHIFT_DRAWS, _ORDER_DRAWS = np.random.default_rng(0).random((2, 4096))


class _Sides(NamedTuple):
    #: The readings, by `[repeat, side, sensed terminal]`.
    volts: Floats
    #: When they were taken, by `[repeat, side]`.
    times_s: Floats


def dither_volts(rig: Rig) -> float:
    """Return the room that `read_changes` wants above its voltages, for shifting the repeats."""
    half_span = (rig.limits.max_volts - rig.limits.min_volts) / 2
    return max(_DITHER_VOLTS, min(rig.dither_volts, half_span))


def read_changes(
    rig: Rig,
    driven: Sequence[Terminal],
    pairs: Floats,
    counts: Indices | int,
    sensed: Sequence[Terminal],
) -> Means:
    """Return, for each pair, the mean of the readings at its first side less those at its second.

    Args:
        rig: The rig, with the driven terminals already connected.
        driven: The terminals to drive.
        pairs: The voltages, by `[pair, side, driven terminal]`.
        counts: How many times to apply each pair. Each gets at least `FEWEST_READINGS`.
        sensed: The terminals to read.
    """
    counts = np.broadcast_to(np.maximum(counts, FEWEST_READINGS), len(pairs))
    return read_steadily(lambda: _read_changes(rig, driven, pairs, counts, sensed))


def _read_changes(
    rig: Rig, driven: Sequence[Terminal], pairs: Floats, counts: Indices, sensed: Sequence[Terminal]
) -> Means:
    if rig.connection.outputs(driven).settle_s >= _SLOW_SETTLE_S:
        pair_numbers = np.arange(len(pairs)).repeat(counts)
        volts, times_s = _read_one_side_at_a_time(rig, driven, pairs, pair_numbers, sensed)
    else:
        # Point by point, a write takes as long as a reading, so a long average makes fewer writes.
        # A rig that asks for dither cannot: readings at one voltage share their non-linearity.
        per_write = 1
        if counts.mean() >= _LONG_AVERAGE and not rig.dither_volts:
            per_write = _READINGS_PER_WRITE
        writes = np.ceil(counts / per_write).astype(np.intp)
        pair_numbers = np.arange(len(pairs)).repeat(writes)
        shifted = _shifted(rig, pairs, pair_numbers)
        volts, times_s = _read_alternately(rig, driven, shifted, sensed, per_write)
        pair_numbers = pair_numbers.repeat(per_write)

    waves = mains_waves(times_s)
    changes = volts[:, 0] - volts[:, 1]
    wave_changes = waves[:, 0] - waves[:, 1]
    return means_without_hum(changes, pair_numbers, wave_changes, rig.tolerances)


def _shifted(rig: Rig, pairs: Floats, pair_numbers: Indices) -> Floats:
    """Return the pair for each repeat, with its voltages raised alike, which keeps every drop."""
    top = rig.limits.max_volts
    repeats = np.arange(len(pair_numbers))
    draws = _SHIFT_DRAWS[repeats % len(_SHIFT_DRAWS)]
    if rig.spec.wiring.grounds:
        # A node on a ground terminal could not be shifted with the rest.
        shifts = np.zeros_like(draws)
    elif rig.dither_volts:
        # Sweep up through all the room that there is and down again, so that the repeats meet every
        # part of the converter's curve.
        counts = np.bincount(pair_numbers)
        room_volts = top - pairs.max(axis=(1, 2))
        sweep_volts = np.minimum(room_volts, _SWEEP_VOLTS_PER_REPEAT * counts).clip(min=0)
        place_in_sweep = repeats - pair_numbers.searchsorted(pair_numbers)
        share_done = (place_in_sweep + draws) / counts[pair_numbers]
        shifts = sweep_volts[pair_numbers] * (1 - np.abs(2 * share_done - 1))
    else:
        shifts = min(max(top - pairs.max(), 0.0), _DITHER_VOLTS) * draws
    return np.minimum(pairs[pair_numbers] + shifts[:, None, None], top)


def _read_alternately(
    rig: Rig, driven: Sequence[Terminal], pairs: Floats, sensed: Sequence[Terminal], per_write: int
) -> _Sides:
    """Apply both sides of each pair in turn, and take `per_write` readings at each side.

    The two sides come in random order, so that the hum cannot keep step with them.
    """
    numbers = np.arange(len(pairs))
    swapped = _ORDER_DRAWS[numbers % len(_ORDER_DRAWS)] > 0.5
    # This index swaps the sides of some pairs. Used a second time, it swaps them back.
    swap = numbers[:, None], np.where(swapped[:, None], [1, 0], [0, 1])
    rows = pairs[swap].reshape(-1, len(driven))
    times_s: list[float] = []
    volts = rig.connection.probe(driven, rows, sensed, per_write, times_s)

    # The times ride along as a last column, while [pair, side, reading] becomes [repeat, side].
    table = np.column_stack([volts, times_s]).reshape(len(pairs), 2, per_write, -1)[swap]
    table = table.swapaxes(1, 2).reshape(len(pairs) * per_write, 2, -1)
    return _Sides(volts=table[..., :-1], times_s=table[..., -1])


def _read_one_side_at_a_time(
    rig: Rig,
    driven: Sequence[Terminal],
    pairs: Floats,
    pair_numbers: Indices,
    sensed: Sequence[Terminal],
) -> _Sides:
    """Apply each side of each pair just once, and take all of its repeats while it stands."""
    connection = rig.connection
    volts = np.empty((len(pair_numbers), 2, len(sensed)))
    times_s = np.empty((len(pair_numbers), 2))
    for number, pair in enumerate(pairs.tolist()):
        for side, row in enumerate(pair):
            rig.guard.raise_pending()
            connection.write(driven, row)
            for repeat in np.flatnonzero(pair_numbers == number):
                volts[repeat, side] = connection.read(sensed)
                times_s[repeat, side] = rig.clock.now()
    return _Sides(volts, times_s)
