"""Find every edge's code by stepping it away and back.

An edge at code c that goes down k codes loses k / c of itself, whatever its chip's tolerance. Half
of the edges go at a time, and those that hold still keep the measurements on one scale. The same
steps show whether each chip follows the clock.

With 128 taps, the trip is at most 16 clocks up, about 50 down for each half, and as many back. It
is longer if the edges cannot each be sent their own way on every clock.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.edges.comparing import SIGMAS, compare
from controller.edges.digipot import CHIP_RATIO, CHIP_SIGMA, LOW_CHIP, ohms_per_code, wiper_codes
from controller.edges.measurement import (
    FREE,
    Measurement,
    each_group,
    edge_names,
    rescaled,
    shares_of_highest,
    with_note,
)
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.measuring.measure import FINE, PATIENCE_S, fault_in, least_ohms, measure
from controller.edges.measuring.unmeasured import gaps, uncertain_edges
from controller.edges.scale.confirming import ROUGH_PATIENCE_S, confirmed, put_back
from controller.edges.steering.engine import Steering, steering_needs
from controller.edges.steering.round_trip import (
    RoundTrip,
    UnsafeStepError,
    inward_directions,
    is_at_bottom,
)
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.ports import Floats, Indices, Mask
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: An edge under this share of the highest can hide others, so it is lifted while they are measured.
_HIDING_SHARE = 0.02
#: The highest edge first goes down this far, to show roughly how much room there is.
_TRIAL_CODES = 2
#: Every edge then goes down by this share of its code, which leaves room for chips that differ.
_STEPPED_SHARE = 0.4
#: An edge that is too low for that goes up this far instead.
_RISE_CODES = 4
#: It takes this many stepped chips to measure their spread. With fewer, a usual one is assumed.
_FEWEST_FOR_SPREAD = 4


class Steps(NamedTuple):
    """What some steps showed of each chip, in arrays of `[twin, edge]`."""

    #: The code before the steps, or NaN for a chip that was not seen to follow them.
    codes: Floats
    #: The standard deviation that the readings' noise gives each code.
    sigma_codes: Floats
    #: The code over the distance stepped, by which an error of a tap is magnified.
    leverage: Floats
    #: Whether a chip that was to hold still was seen to move.
    slipped: Mask


class Stepped(NamedTuple):
    """The outcome of `step_and_measure`."""

    state: Measurement
    #: What the steps showed, or None if they did not give the scale.
    steps: Steps | None = None


def measure_with_steps(rig: Rig, progress: Progress | None = None) -> Measurement:
    """Measure the edges and their scale, or add a note on why the scale is only relative.

    Every edge is put back, even after Ctrl-C.
    """
    return step_and_measure(rig, progress).state


def step_and_measure(rig: Rig, progress: Progress | None = None) -> Stepped:
    """Do as `measure_with_steps`, and return also what the steps showed of each chip."""
    spec = rig.spec
    if needs := steering_needs(spec):
        return _left_relative(measure_twice(rig, progress), f"known steps take {needs}")

    rough = measure(rig, progress=part_of(progress, 0.0, 0.1), patience_s=ROUGH_PATIENCE_S)
    hiding = shares_of_highest(rough) < _HIDING_SHARE
    # Time is better spent on the hidden edges once those that hide them have been lifted.
    patience_s = ROUGH_PATIENCE_S if hiding.any() else PATIENCE_S
    stage = part_of(progress, 0.1, 0.25)
    start = measure(rig, progress=stage, precision=FINE, patience_s=patience_s)
    start = confirmed(spec, start, rough)
    if obstacle := _obstacle(spec, start):
        return _left_relative(start, obstacle)

    first_tick = rig.ticks
    steering = Steering(rig)
    steering.assume_at_least(least_ohms(spec, start.ohms))
    state = start
    try:
        try:
            with RoundTrip(steering) as trip:
                base = _lifted(trip, start, hiding, part_of(progress, 0.25, 0.4))
                lift = steering.made
                state = _sharpened(spec, start, base, lift)
                steps = _step_every_edge(trip, base, part_of(progress, 0.4, 0.85))
            found = _scaled(spec, state, steps._replace(codes=steps.codes - lift))
        except UnsafeStepError as error:
            found = _left_relative(state, str(error))
        if rig.ticks == first_tick:
            return found
        stage = part_of(progress, 0.85, 1.0, "checking")
        back = put_back(steering, found.state, stage, followed=_all_followed(found))
    finally:
        rig.make_safe()

    steps_seen = found.steps
    if steps_seen is not None:
        steps_seen = steps_seen._replace(slipped=steps_seen.slipped | back.missed)
    return Stepped(replace(back.state, clocks=rig.ticks - first_tick), steps_seen)


def measure_twice(rig: Rig, progress: Progress | None) -> Measurement:
    """Measure the edges finely with no clock, and check the result against fresh readings."""
    if rig.spec.wiring.needs_operator:
        # That would take every patch again. Each is read twice while it is in.
        return measure(rig, progress=progress, precision=FINE)
    state = measure(rig, progress=part_of(progress, 0.0, 0.8), precision=FINE)
    stage = part_of(progress, 0.8, 1.0, "checking")
    return confirmed(rig.spec, state, measure(rig, progress=stage, patience_s=ROUGH_PATIENCE_S))


def _all_followed(found: Stepped) -> bool:
    """Say whether the steps showed every measured chip to follow the clock."""
    state, steps = found
    return steps is not None and not (steps.slipped | _unmoved(state, steps)).any()


def _unmoved(state: Measurement, steps: Steps) -> Mask:
    """Return the chips that were measured, but not seen to follow their steps."""
    return np.isnan(steps.codes) & np.isfinite(state.ohms)


def _left_relative(state: Measurement, why: str) -> Stepped:
    return Stepped(with_note(state, f"no steps were measured, so the scale is relative: {why}"))


def _obstacle(spec: RigSpec, start: Measurement) -> str:
    """Say why steps could not be undone for certain, or return "" if they could."""
    if start.sagged or fault_in(start) or not start.steady:
        return "steps could not be undone for certain on a rig in this state"
    if not each_group(start) or (not start.complete and missing_channels(spec, "sense")):
        return "an edge that cannot be measured might be at an end stop"
    return ""


def _measure_on_the_way(
    rig: Rig, progress: Progress, patience_s: float, precision: float = FINE
) -> Measurement:
    """Measure the edges during the trip, and turn back if the readings cannot be trusted."""
    found = measure(rig, progress=progress, precision=precision, patience_s=patience_s)
    if not found.steady:
        raise UnsafeStepError("the readings became unsteady on the way; run `twinrig doctor`")
    return found


def _lifted(trip: RoundTrip, start: Measurement, hiding: Mask, progress: Progress) -> Measurement:
    """Lift the edges that are `hiding` others by an eighth of the range, and measure again."""
    if not hiding.any():
        return start
    rig = trip.steering.rig
    # The distance is even, so that the other edges can hold still.
    lift_codes = 2 * (rig.spec.board.taps // 16)
    trip.go_to(np.where(hiding, lift_codes, 0), inward_directions(start))
    return _measure_on_the_way(rig, progress, PATIENCE_S)


def _step_every_edge(trip: RoundTrip, base: Measurement, progress: Progress) -> Steps:
    """Step one half of each group and then the other, and return what that shows of `base`."""
    steering = trip.steering
    rig = steering.rig
    made_at_base = steering.made
    shares = shares_of_highest(base)
    # The edges of each group are put in order, from the highest down.
    groups = [edges[np.argsort(-shares[edges])] for twin, edges in each_group(base) if twin == FREE]
    rough_codes = _rough_codes(trip, base, groups, part_of(progress, 0.0, 0.2))

    # The currents were planned for far lower codes than the trial has shown, which leaves the
    # comparators less margin than they could have.
    steering.assume(np.fmax(steering.codes, LOW_CHIP * rough_codes))

    # Every distance is even, so that the other half can hold still.
    falls = 2 * (np.nan_to_num(rough_codes) * _STEPPED_SHARE // 2).astype(np.intp)
    moves = np.where(falls > 0, -falls, _RISE_CODES)
    inward = np.where(falls > 0, np.minimum(inward_directions(base), 0), 1.0)
    first_half = np.zeros(len(shares), dtype=bool)
    for edges in groups:
        first_half[edges[::2]] = True

    halves = []
    before = base
    made_before = made_at_base
    for number, half in enumerate((first_half, ~first_half)):
        target = made_before + np.where(half, moves, 0)
        trip.go_to(target, inward)
        stage = part_of(progress, 0.2 + 0.4 * number, 0.6 + 0.4 * number)
        after = _measure_on_the_way(rig, stage, 2 * ROUGH_PATIENCE_S)
        steps = _steps_between(rig.spec, before, after, steering.made - made_before, rough_codes)
        halves.append(steps._replace(codes=steps.codes - (made_before - made_at_base)))

        before = after
        made_before = steering.made
        inward = np.where(half, 0.0, inward)  # These edges are now clear of their end stops.

    first, second = halves
    return Steps(
        codes=np.where(first_half, first.codes, second.codes),
        sigma_codes=np.where(first_half, first.sigma_codes, second.sigma_codes),
        leverage=np.where(first_half, first.leverage, second.leverage),
        slipped=first.slipped | second.slipped,
    )


def _rough_codes(
    trip: RoundTrip, base: Measurement, groups: list[Indices], progress: Progress
) -> Floats:
    """Step the first edge of each group down a little, and return every edge's code roughly.

    Only the highest edge of a group is sure to have room below it, so it goes first and alone.
    """
    steering = trip.steering
    spec = steering.rig.spec
    made_at_base = steering.made
    inward = inward_directions(base)
    leaders = [edges[0] for edges in groups]
    target = made_at_base.copy()
    target[leaders] -= _TRIAL_CODES
    for _ in range(_TRIAL_CODES):
        if any(is_at_bottom(steering, base, leader) for leader in leaders):
            raise UnsafeStepError("every edge is at code 0 or 1, so none has room to step down")
        trip.step_toward(target, inward)
    trip.go_to(target, inward)

    stepped = _measure_on_the_way(steering.rig, progress, ROUGH_PATIENCE_S, 2 * FINE)
    made = steering.made - made_at_base
    change = compare(base, stepped, anchors=made == 0)
    shares = shares_of_highest(base)
    wiper = wiper_codes(spec)
    codes = np.full(len(made), np.nan)
    for edges in groups:
        leader = edges[0]
        # The twin that lost more gives the lower code, which is the safer one to go by.
        share_lost = -np.fmin(*change.moved_shares[:, leader])
        if made[leader] >= 0 or not share_lost > SIGMAS * np.fmin(*change.sigma_shares[:, leader]):
            raise UnsafeStepError(
                f"{base.edges[leader]} did not follow the clock; run `twinrig doctor`"
            )
        codes[edges] = -made[leader] / share_lost * shares[edges] / shares[leader] - wiper
    return codes.clip(min=0.0)


def _steps_between(
    spec: RigSpec, before: Measurement, after: Measurement, made: Indices, rough_codes: Floats
) -> Steps:
    """Return what the steps `made` between two measurements show of the chips in `before`."""
    change = compare(before, after, anchors=made == 0)
    wiper = wiper_codes(spec)
    rough_sizes = rough_codes + wiper
    moved_codes = change.moved_shares * rough_sizes
    noise_codes = SIGMAS * change.sigma_shares * rough_sizes

    # A rough code may be off by the ratio of two chips, and by the error of so short a trial.
    steps = np.where(made == 0, np.nan, made)
    gains = moved_codes / steps
    followed = (np.abs(moved_codes) > noise_codes) & (gains > 1 / CHIP_RATIO**2)
    leverage = 1 / np.abs(np.where(followed, change.moved_shares, np.nan))
    sizes = np.abs(steps) * leverage
    slipped = (made == 0) & (np.abs(moved_codes) > np.maximum(1.5 * noise_codes, 0.5))
    return Steps(sizes - wiper, sizes * leverage * change.sigma_shares, leverage, slipped)


def _sharpened(
    spec: RigSpec, start: Measurement, lifted: Measurement, lift: Indices
) -> Measurement:
    """Return the state at `start`, with each edge that held still taken from its better view."""
    if not lift.any():
        return start
    held = lift == 0
    change = compare(start, lifted, anchors=held)
    lifted_sigmas = lifted.sigma_ohms * change.factors
    # Written with "not", these also take an edge that `start` could not see, whose sigma is NaN.
    better = held & np.isfinite(change.factors) & ~(start.sigma_ohms < lifted_sigmas)
    better &= ~(np.abs(change.moved_ohms) > SIGMAS * change.sigma_ohms)

    # An edge that was hidden at the start joins the group of those that it was then compared with.
    groups = start.groups.copy()
    for twin, edge in np.argwhere(better & (groups < 0)):
        fellows = lifted.groups[twin] == lifted.groups[twin, edge]
        groups[twin, edge] = start.groups[twin, fellows].max()

    ohms = np.where(better, lifted.ohms * change.factors, start.ohms)
    sigma_ohms = np.where(better, lifted_sigmas, start.sigma_ohms)
    merged = replace(start, ohms=ohms, sigma_ohms=sigma_ohms, groups=groups)
    return replace(merged, notes=tuple(gaps(spec, merged)), uncertain=uncertain_edges(spec, merged))


def _scaled(spec: RigSpec, state: Measurement, steps: Steps) -> Stepped:
    """Return the state in ohms, taking the chips whose codes are known as nominal on average."""
    # Only codes that the noise leaves sharp are kept. Near code 0, the wiper says more than a chip.
    codes = np.where(steps.sigma_codes < 1 + steps.codes / 100, steps.codes, np.nan)
    factors = np.ones(codes.shape)
    scale_sigma = 0.0
    for twin, group in each_group(state):
        edges = group[codes[twin, group] > 1]
        if not len(edges):
            return _left_relative(state, "the steps were too small to measure")

        nominal_ohms = (codes[twin, edges] + wiper_codes(spec)) * ohms_per_code(spec)
        scales = nominal_ohms / state.ohms[twin, edges]
        factors[twin, group] = np.average(scales, weights=codes[twin, edges])
        chip_sigma = CHIP_SIGMA
        if len(edges) >= _FEWEST_FOR_SPREAD:
            chip_sigma = float(np.std(scales, ddof=1) / scales.mean())
        scale_sigma = max(scale_sigma, chip_sigma / len(edges) ** 0.5)

    state = rescaled(state, factors, scale="steps", scale_sigma=scale_sigma, codes=codes)
    unmoved = edge_names(state, _unmoved(state, steps).any(axis=0))
    if unmoved:
        note = f"not seen to follow the clock: {listed(unmoved)}; run `twinrig doctor`"
        state = with_note(state, note)
    return Stepped(state, steps)
