"""Count the edges down from the top end stop to their goal, and check where they arrive."""

from typing import NamedTuple

import numpy as np

from controller.edges.measurement import FREE, Measurement
from controller.edges.measuring.measure import FINE, HIGH_QUANTILE, measure
from controller.edges.scale.from_the_top import are_alike, codes_found, seen_at_top
from controller.edges.steering.engine import Steering
from controller.edges.steering.walks import clocks_to, walk
from controller.messages.progress import Progress, part_of
from drivers.ports import Floats, Indices

#: The most clocks in a walk down and its corrections, for each tap of the chips.
_CLOCKS_PER_TAP = 1.85
#: How many more walks may follow the first, to correct the edges that it left off their goal.
_CORRECTIONS = 2
#: How long the first check of a walk may spend on refining.
_CHECK_PATIENCE_S = 8.0


class Arrival(NamedTuple):
    """Where a walk has left the edges."""

    #: The last measurement.
    now: Measurement
    #: The codes that it shows, by `[twin, edge]`, with NaN where it shows none.
    found: Floats
    #: The best guess at each edge's code.
    codes: Indices
    #: Whether every edge that could be seen was where its count said, at every check.
    as_counted: bool
    #: Whether a check on the way found misses that could not be corrected.
    lost: bool = False


def walk_down(
    steering: Steering, chips: Measurement, target: Indices, progress: Progress
) -> Arrival:
    """Walk from the top to the target codes, and check the result.

    Edges that go down together keep their ratios if they all miss a clock. So if their targets are
    much alike, the highest waits at the top until the rest have been checked against it.
    """
    top_code = steering.spec.board.top_code
    at_top = np.full(len(target), top_code)
    if target.max() >= top_code - 1 or not are_alike(target):
        return _walk_and_correct(steering, chips, at_top, target, progress)

    one_waiting = target.copy()
    one_waiting[target.argmax()] = top_code
    first = _walk_and_correct(steering, chips, at_top, one_waiting, part_of(progress, 0.0, 0.5))
    last = _walk_and_correct(steering, chips, first.codes, target, part_of(progress, 0.5, 1.0))
    lost = bool((np.abs(first.found - one_waiting) > 1).any())
    return last._replace(as_counted=first.as_counted and last.as_counted, lost=lost)


def _walk_and_correct(
    steering: Steering, chips: Measurement, codes: Indices, target: Indices, progress: Progress
) -> Arrival:
    """Walk from these codes to the target, and correct any misses while that does any good."""
    rig = steering.rig
    top_code = steering.spec.board.top_code
    last_tick = rig.ticks + int(_CLOCKS_PER_TAP * steering.spec.board.taps)
    # Currents are planned as if the edges had ended at half of their target codes.
    high_share = max(float(np.quantile(target, HIGH_QUANTILE, method="lower")) / 2, 1.0) / top_code
    high_code = high_share * rig.spec.board.top_code
    missed_before = np.zeros(len(target), dtype=bool)
    as_counted = True
    for attempt in range(1 + _CORRECTIONS):
        # Each attempt fills seven eighths of what is left of the progress bar.
        stage = part_of(progress, 1 - 1 / 8**attempt, 1 - 1 / 8 ** (attempt + 1))
        codes = walk(steering, codes, target, last_tick - rig.ticks, part_of(stage, 0.0, 0.4))
        checking = part_of(stage, 0.4, 1.0, "checking")
        now, found, count_holds = _check(steering, chips, codes, high_code, checking)
        as_counted &= count_holds

        # More clocks do not cure an edge whose twins disagree, or one that never reached the top.
        free_found, clamped_found = found
        curable = (free_found == clamped_found) & seen_at_top(chips)[FREE]
        codes = np.where(curable, free_found, codes).clip(0, top_code).astype(np.intp)
        missed = codes != target
        too_far = clocks_to(codes, target, top_code) > last_tick - rig.ticks
        # Edges that have missed twice running will not do better on a third try.
        if not (missed & ~missed_before).any() or too_far:
            break
        missed_before = missed
    return Arrival(now, found, codes, as_counted)


def _check(
    steering: Steering, chips: Measurement, counted: Indices, high_code: float, progress: Progress
) -> tuple[Measurement, Floats, bool]:
    """Measure the edges, and return the measurement and the codes that it shows, by `[twin, edge]`.

    A miss of the `counted` code stands only if a second, more careful measurement shows a miss in
    the same direction. If only the second shows one, the code is NaN, and so it is for every edge
    if the readings are unsteady. The third result is whether the count holds. It does not if a miss
    stands, or if the second measurement shows misses on several chips, which is no chance error.
    """
    rig = steering.rig
    stage = part_of(progress, 0.0, 0.7)
    first = measure(
        rig, progress=stage, precision=2 * FINE, patience_s=_CHECK_PATIENCE_S, high_code=high_code
    )
    rough = codes_found(steering.spec, first, chips, counted)
    if first.steady and not (np.abs(rough - counted) > 0).any():
        return first, rough, True

    second = measure(rig, progress=part_of(progress, 0.7, 1.0), precision=FINE, high_code=high_code)
    found = codes_found(steering.spec, second, chips, counted)
    confirmed_miss = (found - counted) * (rough - counted) > 0
    stands = (confirmed_miss | (found == counted)) & second.steady
    missed = np.abs(found - counted) > 0
    count_holds = np.count_nonzero(missed) < 2 and not (missed & stands).any()
    return second, np.where(stands, found, np.nan), bool(count_holds)
