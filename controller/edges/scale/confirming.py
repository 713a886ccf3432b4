"""Check a measurement against fresh readings, and put back the edges that a trip left changed."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.edges.comparing import SIGMAS, common_shift, compare
from controller.edges.digipot import ohms_per_code, wiper_codes
from controller.edges.measurement import Measurement, compared_ohms, edge_names, with_note
from controller.edges.measuring.measure import FINE, PATIENCE_S, measure
from controller.edges.steering.engine import Steering
from controller.edges.steering.round_trip import RoundTrip, UnsafeStepError, inward_directions
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.ports import Floats, Indices, Mask
from drivers.spec.rig_file import RigSpec

#: How long a measurement that only guides or checks may spend on refining.
ROUGH_PATIENCE_S = 4.0
#: Two measurements disagree if they are this many sigmas apart, and also by half a code.
_DISAGREE_SIGMAS = 6
#: How many times edges are sent back, and measured again.
_MOST_RETURNS = 2


class Back(NamedTuple):
    """The outcome of `put_back`."""

    #: The state from before the trip, which names the edges that are not known to be back.
    state: Measurement
    #: The edges that sure steps left on another code, even if they were then put back.
    missed: Mask


class _Moves(NamedTuple):
    """How far each chip has moved, in arrays of `[twin, edge]`."""

    #: The whole codes that it was seen to move, and 0 if it was not.
    codes: Indices
    #: Whether a move of one code could have gone unseen.
    unverified: Mask
    #: The best estimate of the move, however poor, or NaN if there is none.
    estimates: Floats


def confirmed(spec: RigSpec, state: Measurement, fresh: Measurement) -> Measurement:
    """Return the state, marked as `unconfirmed` wherever a fresh measurement disagrees with it.

    The uncertainty of such an edge grows to cover the difference, so that a file carries the doubt.
    """
    change = compare(state, fresh)
    moved_ohms = np.abs(change.moved_ohms)
    half_code_ohms = compared_ohms(state) / _sizes(spec, state) / 2
    differs = moved_ohms > np.maximum(_DISAGREE_SIGMAS * change.sigma_ohms, half_code_ohms)
    sigma_ohms = np.where(differs, moved_ohms, state.sigma_ohms)

    # An edge that is cut in one measurement and well seen in the other has a loose contact.
    for one, other in ((state, fresh), (fresh, state)):
        differs |= np.isinf(one.ohms) & (SIGMAS * other.sigma_ohms < other.ohms / 2)
    if state.steady and not fresh.steady and not fresh.unsteady:
        differs[:] = True  # Readings that fit no network confirm nothing.

    unsteady = tuple(dict.fromkeys(state.unsteady + fresh.unsteady))
    names = edge_names(state, differs.any(axis=0))
    checked = replace(state, sigma_ohms=sigma_ohms, unsteady=unsteady, unconfirmed=names)
    if unsteady != state.unsteady:
        note = f"the readings of {listed(unsteady)} are unsteady; look for a loose contact there"
        return with_note(checked, note)
    if names:
        note = f"two measurements disagree on {listed(names)}; run `twinrig doctor`"
        return with_note(checked, note)
    return checked


def put_back(steering: Steering, state: Measurement, progress: Progress, *, followed: bool) -> Back:
    """Measure the edges after a trip from `state`, and send back those that are off their code.

    An edge that cannot be verified is taken to be back by its count of steps, but only if the chips
    `followed` the clock on the trip, and nothing here shows otherwise.
    """
    moves = _measure_moves(steering, state, part_of(progress, 0.0, 0.6))
    missed = np.asarray(moves.codes.any(axis=0))
    for _ in range(_MOST_RETURNS):
        target = _way_back(steering.spec, state, moves)
        if not target.any():
            break
        # If the steps are cut short, the next measurement shows how far the edges got.
        with contextlib.suppress(UnsafeStepError):
            RoundTrip(steering).go_to(steering.made + target, inward_directions(state))
        codes_off_before = np.abs(moves.codes).sum()
        moves = _measure_moves(steering, state, part_of(progress, 1.0, 1.0))
        if np.abs(moves.codes).sum() >= codes_off_before:
            break

    # Steps that were too close to call explain a miss. Any other shows that clocks go astray.
    missed &= ~steering.unsure
    furthest = np.abs(moves.codes).max(axis=0)
    off_by_codes = {state.edges[edge]: float(furthest[edge]) for edge in np.flatnonzero(furthest)}
    in_doubt = moves.unverified.any(axis=0) & (furthest == 0)
    unverified = edge_names(state, in_doubt)
    count_holds = followed and not missed.any() and not off_by_codes
    estimated = {}
    if unverified:
        note = f"stepped back by count, but could not be verified: {listed(unverified)}"
        if not count_holds:
            # An edge with no estimate of its own is given the worst miss seen, or else one code.
            estimates = np.fmax(*np.abs(moves.estimates[:, in_doubt]))
            estimates = np.nan_to_num(estimates, nan=max(furthest.max(), 1))
            estimated = dict(zip(unverified, estimates.round(1).tolist(), strict=True))
            note += (
                ". The clocks were not all seen to be followed, so the count is no evidence. "
                "These edges are in `off_by_codes` too, with figures that are only estimates"
            )
        state = with_note(state, note)
    if off_by_codes:
        names = listed(off_by_codes)
        note = f"not back where they were after the steps: {names}; run `twinrig doctor`"
        state = with_note(state, note)
    off_by_codes |= estimated
    return Back(replace(state, off_by_codes=off_by_codes, unverified=unverified), missed)


def _way_back(spec: RigSpec, state: Measurement, moves: _Moves) -> Indices:
    """Return the steps that bring back each edge that followed the clock and moved in both twins.

    Every edge moves on every clock, so the numbers of steps must be all odd or all even. An edge of
    the other kind has lost a step at an end stop. It gets a spare one that way, to lose again.
    """
    free, clamped = moves.codes
    if state.codes is None:
        return np.zeros_like(free)
    curable = (free == clamped) & np.isfinite(state.codes).any(axis=0)
    steps = np.where(curable, -free, 0)

    # The spare step is lost only by an edge that belongs on its stop. No other must be made worse.
    codes = np.nanmean(np.where(curable, state.codes, 0.0), axis=0)
    near_top = np.abs(codes - spec.board.top_code) < 1
    outward = np.select([~curable, codes < 0.5, near_top], [0, -1, 1])
    for parity in (0, 1):
        other_kind = steps % 2 != parity
        if steps.any() and outward[other_kind].all():
            return np.asarray(steps + np.where(other_kind, outward, 0))
    return np.where(steps % 2 == 0, steps, steps - np.sign(steps))


def _measure_moves(steering: Steering, state: Measurement, progress: Progress) -> _Moves:
    """Measure how far the edges are from `state`, and again more finely if anything is in doubt."""
    rig = steering.rig
    quick = measure(
        rig, progress=part_of(progress, 0.0, 0.4), precision=2 * FINE, patience_s=ROUGH_PATIENCE_S
    )
    moves = _moves(rig.spec, state, quick)
    if not moves.codes.any() and not moves.unverified.any():
        return moves
    stage = part_of(progress, 0.4, 1.0)
    return _moves(
        rig.spec, state, measure(rig, progress=stage, precision=FINE, patience_s=PATIENCE_S)
    )


def _moves(spec: RigSpec, state: Measurement, now: Measurement) -> _Moves:
    """Return how far each chip is from `state`. Unsteady readings verify nothing."""
    in_use = ~np.isinf(state.ohms)
    if not now.steady:
        return _Moves(np.zeros(in_use.shape, dtype=np.intp), in_use, np.full(in_use.shape, np.nan))

    sizes = _sizes(spec, state)
    change = compare(state, now)
    sigma_codes = change.sigma_shares * sizes
    moved = change.moved_shares * sizes
    moved += common_shift(moved, sigma_codes, sizes)
    seen = np.abs(moved) > np.maximum(SIGMAS * sigma_codes, 0.5)
    # Twins step together, so a chip that is poorly seen is taken to have moved with its twin.
    seen |= seen[::-1] & (np.abs(moved) > 0.5)
    on_its_code = np.abs(moved) + (SIGMAS - 1) * sigma_codes < 1
    return _Moves(np.where(seen, np.rint(moved), 0).astype(np.intp), in_use & ~on_its_code, moved)


def _sizes(spec: RigSpec, state: Measurement) -> Floats:
    """Return each chip's resistance in its own codes, by `[twin, edge]`, as well as that is known.

    With no scale, the highest edge is taken to be at the top, so that no move is underrated.
    """
    ohms = compared_ohms(state)
    if state.scale == "relative" or state.codes is None:
        return ohms / np.nanmax(ohms, initial=1.0) * spec.board.top_code
    nominal_sizes = ohms / ohms_per_code(spec)
    return np.where(state.codes > 1, state.codes + wiper_codes(spec), nominal_sizes)
