"""Find the scale by stepping some edges down and back.

An edge at code c that goes down k codes loses k / c of itself, whatever its chip's tolerance. The
edges that hold still keep the two measurements on one scale.

If each edge can be sent its own way on every clock, the trip is 16 clocks up, 2 down and at most 32 more, and as many
back: 100 in all. Otherwise each `go_to` may take twice its distance and 60 more, and one that falls short lengthens
the next. The bound is 2 * (92 + 2 + 68 + 264) = 852.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.edges.digipot import CHIP_SIGMA, TOP_CODE, ohms_per_code, wiper_codes
from controller.edges.measurement import Measurement, each_group, rescaled, shares_of_highest
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.measuring.measure import FINE, fault_in, least_ohms, measure
from controller.edges.measuring.unmeasured import gaps, uncertain_edges
from controller.edges.steering.engine import MUST, Steering, steering_needs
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

_TRIAL_CODES = 2
_LIFT_CODES = 16
_MOST_CODES = 32
#: For the measurements that only guide or check.
_ROUGH_PATIENCE_S = 4.0
#: An edge under this share of the highest can hide others, so it is lifted while they are measured.
_HIDING_SHARE = 0.02
_FEWEST_FOR_SPREAD = 4


def measure_with_steps(rig: Rig, progress: Progress | None = None) -> Measurement:
    """The present state with its scale, or with a note of why not. Every edge is put back, even on Ctrl-C."""
    if needs := steering_needs(rig.spec):
        return _relative(
            measure(rig, progress=progress, precision=FINE), f"known steps take {needs}"
        )
    start = measure(rig, progress=part_of(progress, 0.0, 0.15), patience_s=_ROUGH_PATIENCE_S)
    if obstacle := _obstacle(rig.spec, start):
        return _relative(
            measure(rig, progress=part_of(progress, 0.15, 1.0), precision=FINE), obstacle
        )
    ticks = rig.ticks
    steering = Steering(rig)
    shares = shares_of_highest(start)
    steering.assume_at_least(least_ohms(rig.spec, start.ohms))
    lift = np.where(shares < _HIDING_SHARE, _LIFT_CODES, 0)
    try:
        with RoundTrip(steering) as trip:
            trip.go_to(lift, inward_directions(start))
            lift = steering.made
            base = measure(rig, progress=part_of(progress, 0.15, 0.45), precision=FINE)
            codes = _find_codes(trip, base, part_of(progress, 0.45, 0.85)) - lift
    except UnsafeStepError as error:
        return replace(
            _relative(measure(rig, precision=FINE), str(error)), clocks=rig.ticks - ticks
        )
    finally:
        rig.make_safe()
    state = _scaled(rig.spec, _sharpened(rig.spec, start, base, lift), codes)
    after = measure(
        rig, progress=part_of(progress, 0.85, 1.0, "checking"), patience_s=_ROUGH_PATIENCE_S
    )
    off_by_codes = _off_by_codes(rig.spec, state, after)
    notes = (
        [f"not back where they were after the steps: {listed(off_by_codes)}; run `twinrig doctor`"]
        if off_by_codes
        else []
    )
    return replace(
        state, clocks=rig.ticks - ticks, off_by_codes=off_by_codes, notes=(*state.notes, *notes)
    )


def _relative(state: Measurement, why: str) -> Measurement:
    return replace(
        state, notes=(*state.notes, f"no steps were measured, so the scale is relative: {why}")
    )


def _obstacle(spec: RigSpec, start: Measurement) -> str:
    """Why steps would not be sure of being undone."""
    if start.sagged or fault_in(start):
        return "steps could not be undone for certain on a rig in this state"
    if not each_group(start) or (np.isnan(start.ohms).any() and missing_channels(spec, "sense")):
        return "an edge that cannot be measured might be at an end stop"
    return ""


def _find_codes(trip: RoundTrip, base: Measurement, progress: Progress) -> Floats:
    """The codes at `base` of some of the higher edges of each group, and NaN for the rest."""
    steering = trip.steering
    rig = trip.steering.rig
    shares = shares_of_highest(base)
    inward = inward_directions(base)
    at_base = steering.made
    ranked = [edges[np.argsort(-shares[edges])] for twin, edges in each_group(base) if twin == 0]
    moves = np.zeros(len(shares), dtype=np.intp)
    # Only the highest edge of a group is sure to have room below it. Its code shows how much the others have.
    moves[[edges[0] for edges in ranked]] = -_TRIAL_CODES
    for _ in range(_TRIAL_CODES):
        if any(is_at_bottom(steering, base, edges[0]) for edges in ranked):
            raise UnsafeStepError("every edge is at code 0 or 1, so none has room to step down")
        left = at_base + moves - steering.made
        trip.step(np.where(left == 0, MUST * inward, left))
    trip.go_to(at_base + moves, inward)
    stepped = measure(rig, progress=part_of(progress, 0.0, 0.3), patience_s=_ROUGH_PATIENCE_S)
    trial = _codes(rig.spec, base, stepped, steering.made - at_base)
    if np.isnan(trial[0, moves < 0]).any():
        return np.full(trial.shape, np.nan)
    for edges in ranked:
        upper = edges[: len(edges) // 2]
        moves[upper[shares[upper] > 0.6]] = -2 * int(
            np.clip(trial[0, edges[0]] / 4, 2, _MOST_CODES) // 2
        )
    # The currents were planned for far lower codes than the trial has shown these edges to have.
    steering.assume(steering.codes - (at_base + moves - steering.made))
    trip.go_to(at_base + moves, inward)
    stepped = measure(
        rig, progress=part_of(progress, 0.3, 1.0), precision=FINE, patience_s=2 * _ROUGH_PATIENCE_S
    )
    return _codes(rig.spec, base, stepped, steering.made - at_base)


def _matched(start: Measurement, later: Measurement, held: NDArray[np.bool_]) -> Floats:
    """For each edge, the factor that puts `later` on the scale of `start`, going by the edges that `held`."""
    factors = np.full(start.ohms.shape, np.nan)
    for twin, group in each_group(later):
        edges = group[held[group] & (start.groups[twin, group] >= 0)]
        if len(edges):
            before = start.ohms[twin, edges]
            after = later.ohms[twin, edges]
            doubts = np.hypot(
                start.sigma_ohms[twin, edges] / before, later.sigma_ohms[twin, edges] / after
            )
            logs = np.log(before / after)
            # One edge that failed to hold must not move the scale of the rest.
            middle = np.quantile(logs[doubts <= 3 * np.median(doubts)], 0.5, method="lower")
            factors[twin, group] = np.exp(
                np.average(logs, weights=(abs(logs - middle) <= 8 * doubts) / doubts**2)
            )
    return factors


def _codes(spec: RigSpec, start: Measurement, stepped: Measurement, made: Indices) -> Floats:
    """The code at `start` of each edge that went down since. NaN for the others, and for one that did not go."""
    lost = 1 - stepped.ohms * _matched(start, stepped, made == 0) / np.where(
        start.groups >= 0, start.ohms, np.nan
    )
    went = (made < 0) & (lost > -made / (2 * TOP_CODE))
    return -made / np.where(went, lost, np.nan) - wiper_codes(spec)


def _sharpened(
    spec: RigSpec, start: Measurement, stepped: Measurement, made: Indices
) -> Measurement:
    """Take each edge that held still from the measurement that saw it better."""
    if not made.any():
        return stepped
    factors = _matched(start, stepped, made == 0)
    better = (made == 0) & np.isfinite(factors) & ~(start.sigma_ohms < stepped.sigma_ohms * factors)
    groups = start.groups.copy()
    for twin, edge in np.argwhere(better & (groups < 0)):
        groups[twin, edge] = start.groups[
            twin, stepped.groups[twin] == stepped.groups[twin, edge]
        ].max()
    ohms = np.where(better, stepped.ohms * factors, start.ohms)
    sigmas = np.where(better, stepped.sigma_ohms * factors, start.sigma_ohms)
    merged = replace(start, ohms=ohms, sigma_ohms=sigmas, groups=groups)
    return replace(merged, notes=tuple(gaps(spec, merged)), uncertain=uncertain_edges(spec, merged))


def _scaled(spec: RigSpec, start: Measurement, codes: Floats) -> Measurement:
    """In ohms, taking the chips that were stepped to be of nominal size on average."""
    factors = np.ones(codes.shape)
    scale_sigma = 0.0
    for twin, group in each_group(start):
        if not len(edges := group[np.isfinite(codes[twin, group])]):
            return rescaled(
                start,
                np.ones(1),
                "an edge did not follow the clock, so the scale is relative; run `twinrig doctor`",
                codes=codes,
            )
        nominal = (codes[twin, edges] + wiper_codes(spec)) * ohms_per_code(spec)
        scales = nominal / start.ohms[twin, edges]
        factors[twin, group] = scales.mean()
        chip_sigma = (
            np.std(scales, ddof=1) / scales.mean()
            if len(edges) >= _FEWEST_FOR_SPREAD
            else CHIP_SIGMA
        )
        scale_sigma = max(scale_sigma, float(chip_sigma) / len(edges) ** 0.5)
    return rescaled(start, factors, scale="steps", scale_sigma=scale_sigma, codes=codes)


def _off_by_codes(spec: RigSpec, before: Measurement, after: Measurement) -> dict[str, float]:
    factors = _matched(before, after, np.ones(len(before.edges), dtype=bool))
    moved = np.abs(after.ohms * factors - np.where(before.groups >= 0, before.ohms, np.nan))
    allowed = np.maximum(
        6 * np.hypot(before.sigma_ohms, after.sigma_ohms * factors), ohms_per_code(spec) / 2
    )
    codes = np.fmax(*moved) / ohms_per_code(spec)
    return {
        before.edges[edge]: float(codes[edge])
        for edge in np.flatnonzero((moved > allowed).any(axis=0))
    }
