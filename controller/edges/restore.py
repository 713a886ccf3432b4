"""Write saved edges back, on a rig that has no way to write a code.

Every edge is first run into the top end stop. That one move tells us every code, brings the twins
together, and lets each chip's size be measured, which turns the snapshot's ratios into codes. From
there the edges are counted down, waiting at the stop for as long as their parity needs.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controller.edges.comparing import SIGMAS, compare, doubts_of
from controller.edges.descent import walk_down
from controller.edges.digipot import ohms_per_code, wiper_codes
from controller.edges.measurement import FREE, Measurement, edge_names
from controller.edges.measuring.measure import fault_in, least_ohms, measure
from controller.edges.measuring.unmeasured import uncertain_edges
from controller.edges.restoration import Restoration
from controller.edges.saving import check_worth_keeping, with_doubts_kept
from controller.edges.scale.from_the_top import (
    Goal,
    goal_of,
    with_stragglers_replaced,
)
from controller.edges.scale.known_steps import step_and_measure
from controller.edges.scale.top_stop import Top, go_to_top
from controller.edges.steering.engine import Steering, steering_needs
from controller.edges.steering.walks import climb
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import HardwareError, InputError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: The first measurement only looks for faults and plans the currents, so this precision will do.
_ROUGH = 0.05
#: An edge is within one code of where it was if it is measured to be nearer than this: two codes,
#: less a tap's own error.
_WITHIN_ONE_CODE = 1.75


def align(rig: Rig, progress: Progress | None = None) -> Restoration:
    """Bring each edge of the clamped twin to the code that it has in the free twin."""
    if needs := steering_needs(rig.spec):
        raise InputError(
            f"{rig.spec.name}: steering the edges takes {needs}; add what is missing under [wiring]"
        )
    first_tick = rig.ticks
    state, steps = step_and_measure(rig, part_of(progress, 0.0, 0.45))
    check_worth_keeping(rig.spec, state)
    _refuse_unless_sound(rig.spec, state)
    restoration = restore(rig, with_doubts_kept(state, steps), part_of(progress, 0.45, 1.0))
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

    start = measure(rig, progress=part_of(progress, 0.0, 0.1), precision=_ROUGH, patience_s=0.0)
    _refuse_unless_sound(rig.spec, start)
    try:
        return _restore_by_steering(rig, snapshot, start, progress)
    except BaseException as error:
        error.add_note("The edges were left on their way. Restore again to finish.")
        raise
    finally:
        rig.make_safe()


def _refuse_unless_sound(spec: RigSpec, state: Measurement) -> None:
    """Raise `HardwareError` if the state shows a bench on which clocks would go astray."""
    fault = fault_in(state)
    if not fault and not state.steady:
        names = listed(state.unsteady or state.unconfirmed)
        fault = f"the readings of {names} do not repeat; run `twinrig doctor`"
    if fault:
        raise HardwareError(f"{spec.name}: no clock was sent, because {fault}")


def _restore_by_steering(
    rig: Rig, snapshot: Measurement, start: Measurement, progress: Progress | None
) -> Restoration:
    """Run the edges to the top, measure the chips there, and walk down to the snapshot's codes."""
    first_tick = rig.ticks
    steering = Steering(rig)
    steering.assume_at_least(least_ohms(rig.spec, start.ohms))
    top = go_to_top(steering, part_of(progress, 0.1, 0.55))
    spec = top.spec
    steering.spec = spec
    chips = with_stragglers_replaced(top.measurement)
    goal = goal_of(spec, snapshot, chips)
    notes = [*_notes_on_top(rig.spec, top, chips), *goal.notes]

    top_code = spec.board.top_code
    target = np.nan_to_num(goal.codes, nan=top_code).clip(0, top_code).astype(np.intp)
    arrival = walk_down(steering, chips, target, part_of(progress, 0.55, 0.95))
    left = _codes_left(spec, snapshot, goal, arrival.now, arrival.found)
    few_codes = spec.board.taps // 8
    if top.reached and ((np.abs(left) > 1) & (np.abs(left) < few_codes)).any():
        # Only the end stop brings twins together, or settles a miss that the ratios leave unclear.
        to_top = top_code - int(np.nanmin(arrival.found)) + few_codes
        climb(steering, to_top, part_of(progress, 0.95, 0.96))
        again = walk_down(steering, chips, target, part_of(progress, 0.96, 1.0))
        arrival = again._replace(as_counted=False)
        left = _codes_left(spec, snapshot, goal, arrival.now, arrival.found)
        notes.append("some chips were a few codes off, so the edges were stepped twice")
    part_of(progress, 0.0, 1.0)("checking", 1.0)

    now = arrival.now
    unchecked = np.isnan(left).any(axis=0) & np.isfinite(goal.codes)
    if unchecked.any():
        notes.append(f"stepped by count, but could not be checked: {_names(snapshot, unchecked)}")
    if not now.steady:
        notes.append("the last readings were unsteady; run `twinrig doctor`, and restore again")

    if not arrival.as_counted:
        # A count will do for an edge that is not well seen, unless others show that counts fail.
        blur_codes = SIGMAS * doubts_of(now).max(axis=0) * goal.codes
        unseen = unchecked | (blur_codes > _WITHIN_ONE_CODE)
        goal = goal._replace(error_codes=np.where(unseen, np.inf, goal.error_codes))
    result = _verdict(spec, snapshot, goal, left, rig.ticks - first_tick, notes)
    if top.reached and now.steady and not arrival.lost:
        return result
    return replace(result, ok=False, checked=False)


def _notes_on_top(spec: RigSpec, top: Top, chips: Measurement) -> list[str]:
    """Return notes on what went wrong at the top. `spec` is the rig as its file describes it."""
    notes = []
    taps = top.spec.board.taps
    if taps != spec.board.taps:
        notes.append(
            f"the chips have {taps} taps, and not the {spec.board.taps} that {spec.name} says; "
            f"set taps = {taps} under [board]"
        )
    if not top.reached:
        notes.append("the edges were not seen to reach the top end stop; run `twinrig doctor`")
    stragglers = (chips.ohms > top.measurement.ohms).any(axis=0)
    if stragglers.any():
        names = _names(chips, stragglers)
        notes.append(f"did not follow the clock to the top: {names}; run `twinrig doctor`")
    return notes


def _codes_left(
    spec: RigSpec, snapshot: Measurement, goal: Goal, now: Measurement, found: Floats
) -> Floats:
    """Return how many codes each chip is above its goal, given the codes that were `found`.

    The goal and those codes both rest on the measurement at the top. So the free twin is also
    compared with the snapshot itself, which shows an error that they have in common.
    """
    left = found - goal.codes
    change = compare(snapshot, now)
    sizes = goal.codes + wiper_codes(spec)
    moved = change.moved_shares[FREE] * sizes
    surely_moved = np.abs(moved) - SIGMAS * change.sigma_shares[FREE] * sizes
    further = (surely_moved > 1) & (np.abs(moved) > 1.5) & (np.abs(left[FREE]) <= 1)
    left[FREE] = np.where(further, np.rint(moved), left[FREE])
    newly_cut = np.isinf(now.ohms) & ~np.isinf(snapshot.free_ohms)
    return np.where(newly_cut, np.inf, left)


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
    result = _verdict(spec, snapshot, goal, np.where(maybe_noise, np.nan, left), 0, notes)
    if now.steady:
        return result
    return replace(result, ok=False, checked=False)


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


def _names(state: Measurement, chosen: ArrayLike) -> str:
    return listed(edge_names(state, chosen))
