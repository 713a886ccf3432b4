"""Save the edges, and write them back, on a rig that has no way to write a code.

Every edge is first run into the top end stop. That one move tells us every code, brings the twins
together, and lets each chip's size be measured, which turns the snapshot's ratios into codes. From
there the edges are counted down, waiting at the stop for as long as their parity needs.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from controller.edges.comparing import compare
from controller.edges.digipot import ohms_per_code
from controller.edges.measurement import FREE, Measurement, edge_names
from controller.edges.measuring.measure import FINE, HIGH_QUANTILE, fault_in, least_ohms, measure
from controller.edges.measuring.unmeasured import uncertain_edges
from controller.edges.restoration import Restoration
from controller.edges.scale.from_the_top import (
    SIGMAS,
    Goal,
    codes_found,
    goal_of,
    seen_at_top,
    with_stragglers_replaced,
)
from controller.edges.scale.known_steps import measure_with_steps
from controller.edges.scale.sources import why_unusable
from controller.edges.snapshot_file import to_document, write_stored
from controller.edges.steering.engine import Steering, steering_needs
from controller.edges.steering.walks import clocks_to, walk, walk_to_top
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import HardwareError, InputError, TwinrigError
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: How many more walks may follow the first, to correct the edges that it left off their goal.
_CORRECTIONS = 2
#: The first measurement only looks for faults and plans the currents, so this precision will do.
_ROUGH = 0.05
#: How long the first check of a walk may spend on refining.
_CHECK_PATIENCE_S = 8.0
#: An edge is within one code of where it was if it is measured to be nearer than this: two codes,
#: less a tap's own error.
_WITHIN_ONE_CODE = 1.75


def most_clocks(spec: RigSpec) -> int:
    """Return the most clocks in a restore: the whole range up, down, and again for corrections."""
    return 3 * spec.board.taps + 16


def take_snapshot(rig: Rig, *, clock: bool = True, progress: Progress | None = None) -> Measurement:
    """Measure the edges for `store_snapshot`. With `clock`, steps also find their scale."""
    if clock:
        state = measure_with_steps(rig, progress)
    else:
        state = measure(rig, progress=progress, precision=FINE)
    _check_worth_keeping(rig.spec, state)
    return state


def store_snapshot(spec: RigSpec, path: Path, state: Measurement) -> None:
    write_stored(path, "snapshot", spec, to_document(state))


def align(rig: Rig, progress: Progress | None = None) -> Restoration:
    """Bring each edge of the clamped twin to the code that it has in the free twin."""
    if needs := steering_needs(rig.spec):
        raise InputError(
            f"{rig.spec.name}: steering the edges takes {needs}; add what is missing under [wiring]"
        )
    first_tick = rig.ticks
    state = measure_with_steps(rig, part_of(progress, 0.0, 0.45))
    _check_worth_keeping(rig.spec, state)
    restoration = restore(rig, state, part_of(progress, 0.45, 1.0))
    return replace(restoration, clocks=rig.ticks - first_tick)


def restore(rig: Rig, snapshot: Measurement, progress: Progress | None = None) -> Restoration:
    """Put both twins at the codes that the free twin had in the snapshot, and leave the rig safe.

    A rig that cannot be steered is only compared with the snapshot.
    """
    if (snapshot.groups[FREE] < 0).all():
        raise InputError("the snapshot holds no resistance of the free twin; save it again")
    if needs := steering_needs(rig.spec):
        now = measure(rig, progress=progress)
        note = f"no clock was sent: steering the edges takes {needs}"
        return _compare_only(rig.spec, snapshot, now, note)

    start = measure(rig, progress=part_of(progress, 0.0, 0.15), precision=_ROUGH, patience_s=0.0)
    if fault := fault_in(start):
        raise HardwareError(f"{rig.spec.name}: no clock was sent, because {fault}")
    try:
        return _restore_by_steering(rig, snapshot, start, progress)
    except BaseException as error:
        error.add_note("The edges were left on their way. Restore again to finish.")
        raise
    finally:
        rig.make_safe()


def _restore_by_steering(
    rig: Rig, snapshot: Measurement, start: Measurement, progress: Progress | None
) -> Restoration:
    """Run the edges to the top, measure the chips there, and walk down to the snapshot's codes."""
    first_tick = rig.ticks
    notes = []
    steering = Steering(rig)
    steering.assume_at_least(least_ohms(rig.spec, start.ohms))
    walk_to_top(steering, part_of(progress, 0.15, 0.3))

    stage = part_of(progress, 0.3, 0.55, "measuring the chips")
    measured = measure(rig, progress=stage, precision=FINE)
    top = with_stragglers_replaced(measured)
    stragglers = (top.ohms > measured.ohms).any(axis=0)
    if stragglers.any():
        names = _names(top, stragglers)
        notes.append(f"did not follow the clock to the top: {names}; run `twinrig doctor`")

    goal = goal_of(rig.spec, snapshot, top)
    notes += goal.notes
    top_code = rig.spec.board.top_code
    target = np.nan_to_num(goal.codes, nan=top_code).clip(0, top_code).astype(np.intp)
    now, found = _walk_down(steering, top, target, first_tick + most_clocks(rig.spec), progress)
    part_of(progress, 0.0, 1.0)("checking", 1.0)

    unchecked = np.isnan(found).any(axis=0) & np.isfinite(goal.codes)
    if unchecked.any():
        notes.append(f"stepped by count, but could not be checked: {_names(snapshot, unchecked)}")
    newly_cut = np.isinf(now.ohms) & ~np.isinf(snapshot.free_ohms)
    left = np.where(newly_cut, np.inf, found - goal.codes)
    return _verdict(rig.spec, snapshot, goal, left, rig.ticks - first_tick, notes)


def _walk_down(
    steering: Steering, top: Measurement, target: Indices, last_tick: int, progress: Progress | None
) -> tuple[Measurement, Floats]:
    """Walk from the top to the target codes, and correct any misses while that does any good.

    No clock is sent once the rig's count reaches `last_tick`. Returns what the last `_check` did.
    """
    rig = steering.rig
    top_code = rig.spec.board.top_code
    codes = np.full(len(target), top_code)
    # Currents are planned as if the edges had ended at half of their target codes.
    high_code = max(float(np.quantile(target, HIGH_QUANTILE, method="lower")) / 2, 1.0)
    missed_before = np.inf
    for attempt in range(1 + _CORRECTIONS):
        # Each attempt fills seven eighths of what is left of the progress bar.
        stage = part_of(progress, 1 - 0.45 / 8**attempt, 1 - 0.45 / 8 ** (attempt + 1))
        codes = walk(steering, codes, target, last_tick - rig.ticks, part_of(stage, 0.0, 0.4))
        now, found = _check(rig, top, codes, high_code, part_of(stage, 0.4, 1.0, "checking"))

        # More clocks do not cure an edge whose twins disagree, or one that never reached the top.
        free_found, clamped_found = found
        curable = (free_found == clamped_found) & seen_at_top(top)[FREE]
        codes = np.where(curable, free_found, codes).clip(0, top_code).astype(np.intp)
        missed = np.abs(codes - target).sum()
        too_far = clocks_to(codes, target, top_code) > last_tick - rig.ticks
        if missed == 0 or missed >= missed_before or too_far:
            break
        missed_before = missed
    return now, found


def _check(
    rig: Rig, top: Measurement, counted: Indices, high_code: float, progress: Progress
) -> tuple[Measurement, Floats]:
    """Measure the edges, and return the measurement and the codes that it shows, by `[twin, edge]`.

    A miss of the `counted` code stands only if a second, more careful measurement shows a miss in
    the same direction. If only the second shows one, the code is NaN.
    """
    stage = part_of(progress, 0.0, 0.7)
    first = measure(
        rig, progress=stage, precision=2 * FINE, patience_s=_CHECK_PATIENCE_S, high_code=high_code
    )
    rough = codes_found(rig.spec, first, top, counted)
    if not (np.abs(rough - counted) > 0).any():
        return first, rough

    second = measure(rig, progress=part_of(progress, 0.7, 1.0), precision=FINE, high_code=high_code)
    found = codes_found(rig.spec, second, top, counted)
    confirmed_miss = (found - counted) * (rough - counted) > 0
    return second, np.where(confirmed_miss | (found == counted), found, np.nan)


def _compare_only(spec: RigSpec, snapshot: Measurement, now: Measurement, note: str) -> Restoration:
    """Say how far each edge is from the snapshot, in nominal codes, going only by their ratios."""
    code_ohms = ohms_per_code(spec)
    change = compare(snapshot, now)
    newly_cut = np.isinf(now.ohms) & ~np.isinf(snapshot.ohms)
    # Adding 0 turns a negative zero into a plain one.
    left = np.where(newly_cut, np.inf, np.rint(change.moved_ohms / code_ohms) + 0.0)
    error_codes = SIGMAS * change.sigma_ohms / code_ohms

    notes = [note, "only ratios were compared, and the codes are nominal", *now.notes]
    maybe_noise = (left != 0) & (np.abs(left) < error_codes)
    if maybe_noise.any():
        notes.append(f"could not be checked: {_names(snapshot, maybe_noise.any(axis=0))}")
    codes = np.where(np.isfinite(left[FREE]), np.rint(snapshot.free_ohms / code_ohms), np.nan)
    goal = Goal(codes, error_codes=np.zeros(len(codes)), notes=[])
    return _verdict(spec, snapshot, goal, np.where(maybe_noise, np.nan, left), 0, notes)


def _verdict(
    spec: RigSpec, snapshot: Measurement, goal: Goal, left: Floats, clocks: int, notes: list[str]
) -> Restoration:
    """Judge a restore by `left`, the codes by which each edge of each twin is above its goal."""
    was_cut = np.isinf(snapshot.free_ohms)
    no_goal = np.isnan(goal.codes) & ~was_cut & ~np.isinf(left[FREE])
    if no_goal.any():
        notes.append(f"not restored, for want of a measurement: {_names(snapshot, no_goal)}")
    if was_cut.any():
        names = _names(snapshot, was_cut)
        notes.append(f"cut when the snapshot was taken, and so left out: {names}")

    # An edge that is at its goal may still be off where it was, if the goal itself is in doubt.
    misses = np.nan_to_num(np.abs(left)).max(axis=0)
    poorly_saved = np.isin(snapshot.edges, uncertain_edges(spec, snapshot))
    may_be_further = misses + goal.error_codes > _WITHIN_ONE_CODE
    doubtful = (poorly_saved | may_be_further) & (misses <= 1) & ~no_goal
    if doubtful.any():
        names = _names(snapshot, doubtful)
        notes.append(f"the snapshot was unsure of {names}, which may be more than a code off")

    unsure = edge_names(snapshot, doubtful | no_goal)
    ok = not unsure and not (misses > 1).any()
    return Restoration(snapshot.edges, goal.codes, left, ok, clocks, tuple(notes), unsure)


def _check_worth_keeping(spec: RigSpec, state: Measurement) -> None:
    if fault_in(state) or (state.groups[FREE] < 0).all():
        raise TwinrigError(f"{spec.name}: its state cannot be taken: {why_unusable(state)}")


def _names(state: Measurement, chosen: ArrayLike) -> str:
    return listed(edge_names(state, chosen))
