"""Find the scale by stepping some edges down and back.

An edge at code c that goes down k codes loses k / c of itself, whatever its chip's tolerance. The
edges that hold still keep the two measurements on one scale.

If each edge can be sent its own way on every clock, the trip is 16 clocks up, 2 down and at most 32
more, and as many back: 100 in all. Otherwise each `go_to` may take twice its distance and 60 more,
and one that falls short lengthens the next. The bound is 2 * (92 + 2 + 68 + 264) = 852.
"""

from dataclasses import replace

import numpy as np

from controller.edges.comparing import compare
from controller.edges.digipot import CHIP_SIGMA, ohms_per_code, wiper_codes
from controller.edges.measurement import (
    FREE,
    Measurement,
    each_group,
    rescaled,
    shares_of_highest,
    with_note,
)
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.measuring.measure import FINE, fault_in, least_ohms, measure
from controller.edges.measuring.unmeasured import gaps, uncertain_edges
from controller.edges.steering.engine import Steering, steering_needs
from controller.edges.steering.round_trip import (
    RoundTrip,
    UnsafeStepError,
    inward_directions,
    is_at_bottom,
)
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: An edge under this share of the highest can hide others, so it is lifted while they are measured.
_HIDING_SHARE = 0.02
#: The highest edge first goes down this far, to show roughly how much room there is.
_TRIAL_CODES = 2
#: Edges over this share of the highest then go down too, by a quarter of the highest one's code.
_STEPPED_SHARE = 0.6
#: How long a measurement that only guides or checks may spend on refining.
_ROUGH_PATIENCE_S = 4.0
#: It takes this many stepped chips to measure their spread. With fewer, a usual one is assumed.
_FEWEST_FOR_SPREAD = 4
#: An edge is reported as not put back if it moved by this many sigmas, and by half a code.
_MOVED_SIGMAS = 6


def measure_with_steps(rig: Rig, progress: Progress | None = None) -> Measurement:
    """Measure the edges and their scale, or add a note on why the scale is only relative.

    Every edge is put back, even after Ctrl-C.
    """
    if needs := steering_needs(rig.spec):
        state = measure(rig, progress=progress, precision=FINE)
        return _left_relative(state, f"known steps take {needs}")
    start = measure(rig, progress=part_of(progress, 0.0, 0.15), patience_s=_ROUGH_PATIENCE_S)
    if obstacle := _obstacle(rig.spec, start):
        state = measure(rig, progress=part_of(progress, 0.15, 1.0), precision=FINE)
        return _left_relative(state, obstacle)

    first_tick = rig.ticks
    steering = Steering(rig)
    steering.assume_at_least(least_ohms(rig.spec, start.ohms))
    lift_codes = 2 * (rig.spec.board.taps // 16)
    wanted_lift = np.where(shares_of_highest(start) < _HIDING_SHARE, lift_codes, 0)
    try:
        with RoundTrip(steering) as trip:
            trip.go_to(wanted_lift, inward_directions(start))
            lift = steering.made
            lifted = measure(rig, progress=part_of(progress, 0.15, 0.45), precision=FINE)
            codes = _find_codes(trip, lifted, part_of(progress, 0.45, 0.85)) - lift
    except UnsafeStepError as error:
        state = _left_relative(measure(rig, precision=FINE), str(error))
        return replace(state, clocks=rig.ticks - first_tick)
    finally:
        rig.make_safe()
    state = _scaled(rig.spec, _sharpened(rig.spec, start, lifted, lift), codes)

    checking = part_of(progress, 0.85, 1.0, "checking")
    after = measure(rig, progress=checking, patience_s=_ROUGH_PATIENCE_S)
    off_by_codes = _off_by_codes(rig.spec, state, after)
    if off_by_codes:
        names = listed(off_by_codes)
        note = f"not back where they were after the steps: {names}; run `twinrig doctor`"
        state = with_note(state, note)
    return replace(state, clocks=rig.ticks - first_tick, off_by_codes=off_by_codes)


def _left_relative(state: Measurement, why: str) -> Measurement:
    return with_note(state, f"no steps were measured, so the scale is relative: {why}")


def _obstacle(spec: RigSpec, start: Measurement) -> str:
    """Say why steps could not be undone for certain, or return "" if they could."""
    if start.sagged or fault_in(start):
        return "steps could not be undone for certain on a rig in this state"
    if not each_group(start) or (not start.complete and missing_channels(spec, "sense")):
        return "an edge that cannot be measured might be at an end stop"
    return ""


def _find_codes(trip: RoundTrip, base: Measurement, progress: Progress) -> Floats:
    """Step some of the higher edges of each group down, and return the codes that they had.

    `base` is the state before these steps. The codes are by `[twin, edge]`, with NaN for the rest.
    """
    steering = trip.steering
    rig = steering.rig
    shares = shares_of_highest(base)
    inward = inward_directions(base)
    made_at_base = steering.made
    # The edges of each group are put in order, from the highest down.
    groups = [edges[np.argsort(-shares[edges])] for twin, edges in each_group(base) if twin == FREE]
    leaders = [edges[0] for edges in groups]

    # Only the highest edge of a group is sure to have room below it, so it goes first and alone.
    moves = np.zeros(len(shares), dtype=np.intp)
    moves[leaders] = -_TRIAL_CODES
    for _ in range(_TRIAL_CODES):
        if any(is_at_bottom(steering, base, leader) for leader in leaders):
            raise UnsafeStepError("every edge is at code 0 or 1, so none has room to step down")
        trip.step_toward(made_at_base + moves, inward)
    trip.go_to(made_at_base + moves, inward)
    stepped = measure(rig, progress=part_of(progress, 0.0, 0.3), patience_s=_ROUGH_PATIENCE_S)
    rough_codes = _codes_from_loss(rig.spec, base, stepped, steering.made - made_at_base)
    if np.isnan(rough_codes[FREE, leaders]).any():
        return np.full(rough_codes.shape, np.nan)

    # Its code shows how far the other high edges can go. At least half of the edges hold still, and
    # so the distance must be even.
    for edges in groups:
        upper_half = edges[: len(edges) // 2]
        distance = np.clip(rough_codes[FREE, edges[0]] / 4, 2, rig.spec.board.taps / 4)
        moves[upper_half[shares[upper_half] > _STEPPED_SHARE]] = -2 * int(distance // 2)
    target = made_at_base + moves

    # The currents were planned for far lower codes than the trial has shown these edges to have. So
    # the edges are taken to end this move at the codes that they were thought to be at.
    steering.assume(steering.codes - (target - steering.made))
    trip.go_to(target, inward)
    stage = part_of(progress, 0.3, 1.0)
    stepped = measure(rig, progress=stage, precision=FINE, patience_s=2 * _ROUGH_PATIENCE_S)
    return _codes_from_loss(rig.spec, base, stepped, steering.made - made_at_base)


def _codes_from_loss(
    spec: RigSpec, start: Measurement, stepped: Measurement, made: Indices
) -> Floats:
    """Return the code at `start` of each edge that has gone down since, and NaN for the others."""
    share_lost = -compare(start, stepped, anchors=made == 0).moved_shares
    # An edge that lost under half of what it would at the top code did not follow the clock.
    went_down = (made < 0) & (share_lost > -made / (2 * spec.board.top_code))
    return -made / np.where(went_down, share_lost, np.nan) - wiper_codes(spec)


def _sharpened(
    spec: RigSpec, start: Measurement, lifted: Measurement, lift: Indices
) -> Measurement:
    """Return the state at `start`, with each edge that held still taken from its better view."""
    if not lift.any():
        return lifted
    held = lift == 0
    factors = compare(start, lifted, anchors=held).factors
    lifted_sigmas = lifted.sigma_ohms * factors
    # Written with "not", this also takes an edge that `start` could not see, whose sigma is NaN.
    better = held & np.isfinite(factors) & ~(start.sigma_ohms < lifted_sigmas)

    # An edge that was hidden at the start joins the group of those that it was then compared with.
    groups = start.groups.copy()
    for twin, edge in np.argwhere(better & (groups < 0)):
        fellows = lifted.groups[twin] == lifted.groups[twin, edge]
        groups[twin, edge] = start.groups[twin, fellows].max()

    ohms = np.where(better, lifted.ohms * factors, start.ohms)
    sigma_ohms = np.where(better, lifted_sigmas, start.sigma_ohms)
    merged = replace(start, ohms=ohms, sigma_ohms=sigma_ohms, groups=groups)
    return replace(merged, notes=tuple(gaps(spec, merged)), uncertain=uncertain_edges(spec, merged))


def _scaled(spec: RigSpec, state: Measurement, codes: Floats) -> Measurement:
    """Return the state in ohms, taking the chips whose codes are known as nominal on average."""
    factors = np.ones(codes.shape)
    scale_sigma = 0.0
    for twin, group in each_group(state):
        edges = group[np.isfinite(codes[twin, group])]
        if not len(edges):
            note = "an edge did not follow the clock, so the scale is relative"
            return with_note(replace(state, codes=codes), f"{note}; run `twinrig doctor`")

        nominal_ohms = (codes[twin, edges] + wiper_codes(spec)) * ohms_per_code(spec)
        scales = nominal_ohms / state.ohms[twin, edges]
        factors[twin, group] = scales.mean()
        chip_sigma = CHIP_SIGMA
        if len(edges) >= _FEWEST_FOR_SPREAD:
            chip_sigma = float(np.std(scales, ddof=1) / scales.mean())
        scale_sigma = max(scale_sigma, chip_sigma / len(edges) ** 0.5)
    return rescaled(state, factors, scale="steps", scale_sigma=scale_sigma, codes=codes)


def _off_by_codes(spec: RigSpec, before: Measurement, after: Measurement) -> dict[str, float]:
    """Return the edges that moved between two measurements, and by about how many codes."""
    change = compare(before, after)
    moved_ohms = np.abs(change.moved_ohms)
    allowed_ohms = np.maximum(_MOVED_SIGMAS * change.sigma_ohms, ohms_per_code(spec) / 2)
    moved = np.flatnonzero((moved_ohms > allowed_ohms).any(axis=0))
    codes = np.fmax(*moved_ohms) / ohms_per_code(spec)
    return {before.edges[edge]: float(codes[edge]) for edge in moved}
