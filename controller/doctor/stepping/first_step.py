"""The first clocks, out and back, which show whether the edges step and roughly where they are.

No code is known yet, so each edge that might be at an end stop is sent away from it. A step is
1 / code of an edge, so the size of the changes in the ratios then gives the codes.
"""

from typing import NamedTuple

import numpy as np

from controller.doctor.stepping.changes import log_change, mean_of_twins, over_highest
from controller.doctor.stepping.remeasuring import PATIENCE_S, measure_steadily
from controller.doctor.stepping.steady_steering import SteadySteering
from controller.edges.comparing import compare, compared, doubts_of
from controller.edges.digipot import CHIP_RATIO, TAP_SIGMA_CODES, wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import FINE
from controller.edges.steering.engine import MUST
from controller.edges.steering.round_trip import (
    RoundTrip,
    UnsafeStepError,
    inward_directions,
    is_at_bottom,
)
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices, Mask
from drivers.spec.rig_file import RigSpec

#: Until it is known better, currents are planned as if the median edge were at this code.
_LEAST_MEDIAN_CODE = 5.0
#: A precision that shows the steps of all but the highest edges.
_COARSE = 3 * FINE
#: A change shows if it is this many standard deviations large.
_SIGMAS = 6
#: If steps of this share of an edge could have gone unseen, it may be too low for the later trials.
_UNSEEN_STEP = 0.025
#: A highest edge that seems to be at this code or under really is low.
_SURELY_LOW = 8
#: One that seems to be at this share of the top code or over really is high.
_SURELY_HIGH = 0.8
#: In between, its code is checked by up to this many further steps down.
_FURTHER_CODES = 8
#: How many codes are tried for the highest edge, which puts them about 7 % apart.
_TRIALS = 80
#: A chip's step is uncertain by this share, because the chip's size is.
_STEP_DOUBT = 0.1
#: The best-measured edges, up to this many, are each tried as the one that sets the scale.
_TRUSTED_EDGES = 8
#: What it costs a trial, in units of chi-squared, to need an edge to be faulty.
_FAULT_COST = 9.0
#: The cost of three faulty edges, counted in both twins.
_MANY_FAULTS_COST = 6 * _FAULT_COST


class OnlyFallsError(HardwareError):
    """Every edge steps down whatever it is told, so that no step could be taken back."""


class FirstStep(NamedTuple):
    """What the first clocks have shown."""

    #: Some edges were seen to step.
    seen: bool
    #: They may step. This is false only if they stayed still when a step was bound to show.
    may_step: bool


_SEEN = FirstStep(seen=True, may_step=True)
_UNDECIDED = FirstStep(seen=False, may_step=True)
_STILL = FirstStep(seen=False, may_step=False)


def first_step(steering: SteadySteering, start: Measurement) -> FirstStep:
    """Step the edges from the state `start` and back, and tell the steering their rough codes."""
    top_code = steering.rig.spec.board.top_code
    shares = _shares(start)
    steering.assume(_cautious_codes(steering, start, shares))
    highest = int(np.where(np.isfinite(shares), shares, 0.0).argmax())
    codes_at_bottom = np.where(np.isfinite(shares), 0.0, np.inf)
    if is_at_bottom(steering, start, highest):
        steering.assume(codes_at_bottom)
        return _UNDECIDED

    wanted, rising_next = _first_directions(start, shares)
    with RoundTrip(steering) as trip:
        trip.step(wanted)
        if rising_next.any():
            if is_at_bottom(steering, start, highest):
                steering.assume(codes_at_bottom)
                return _UNDECIDED
            # They all went down, which changes no ratio. With none at the top, some can now rise.
            trip.step(np.where(rising_next, 1.0, np.sign(wanted)))
        made = steering.made
        stepped = _measure_codes(steering, start, FINE if rising_next.any() else _COARSE)
        if _ratios_differ(start, stepped, top_code):
            if _SURELY_LOW < steering.codes[highest] < _SURELY_HIGH * top_code:
                _step_further(trip, steering.codes[highest], wanted, rising_next)
                _measure_codes(steering, start, _COARSE)
            return _SEEN

    if not _steps_would_show(start, stepped, made, ~steering.unsure, top_code):
        # Steps too small to see mean that the edges are high. The highest chip may be 30 % large.
        _check_low_codes_would_show(start, stepped)
        steering.assume(np.where(np.isnan(shares), 1.0, shares) * top_code / 1.3)
        return _UNDECIDED

    # Were the rising edges inverted, all would have fallen together and no ratio need have changed.
    with RoundTrip(steering) as trip:
        trip.step(np.full(len(shares), -1.0))
        stepped = _measure_codes(steering, start, _COARSE)
    return _SEEN if _ratios_differ(start, stepped, top_code) else _STILL


def _shares(start: Measurement) -> Floats:
    """Return each edge over the highest well-known one: infinite if cut, and NaN if unmeasured."""
    shares = np.where(np.isinf(start.ohms), np.inf, np.nan)
    for twin, edges in compared(start):
        of_highest = over_highest(start.ohms[twin, edges], doubts_of(start)[twin, edges])
        shares[twin, edges] = np.minimum(of_highest, 1.0)
    return mean_of_twins(shares)


def _cautious_codes(steering: SteadySteering, start: Measurement, shares: Floats) -> Floats:
    """Return codes that err low, for planning currents. No direction rests on them."""
    known = shares[np.isfinite(shares)]
    if start.sagged:
        # The edges really are low, so the lowest is put at code 0.
        codes = (shares / known.min() - 1) * wiper_codes(steering.rig.spec)
    else:
        codes = shares / np.median(known) * _LEAST_MEDIAN_CODE
    return np.where(np.isnan(shares), steering.rig.spec.board.top_code, codes)


def _first_directions(start: Measurement, shares: Floats) -> tuple[Floats, Mask]:
    """Return directions away from any end stop, and the edges that are to rise on a second clock.

    Up to a quarter of each group goes up, so that the ratios change. If the whole group may be at
    the top, none of it can, and its lowest edges must wait for the second clock.
    """
    wanted = MUST * inward_directions(start)
    rising_next = np.zeros(len(shares), dtype=bool)
    for _, edges in compared(start):
        lowest_first = edges[np.argsort(shares[edges])]
        quarter = max(len(edges) // 4, 1)
        if (wanted[edges] < 0).all():
            rising_next[lowest_first[:quarter]] = True
        free_to_choose = lowest_first[wanted[lowest_first] == 0]
        wanted[free_to_choose[:quarter]] = 1.0
    return wanted, rising_next


def _step_further(trip: RoundTrip, highest_code: float, wanted: Floats, rose: Mask) -> None:
    """Take the falling edges further down, so that codes that seem middling can be found again.

    One uneven step can make a high edge look low. Several cannot, and there is room for them.
    """
    distance = 2 * int(min(highest_code / 8, _FURTHER_CODES / 2))
    falling = (wanted == -MUST) & ~rose
    inward = np.where(np.abs(wanted) == MUST, np.sign(wanted), 0.0)
    trip.go_to(trip.steering.made - np.where(falling, distance, 0), inward)


def _measure_codes(steering: SteadySteering, start: Measurement, precision: float) -> Measurement:
    """Measure the edges, and tell the steering their codes if the steps since `start` show them."""
    made = steering.made
    spec = steering.rig.spec
    top_code = spec.board.top_code
    sure = ~steering.unsure
    all_falling = np.full(len(made), -np.abs(made).max())
    # If every edge seems to have fallen, the measurement is repeated. More clocks would lose codes.
    for _ in range(2):
        stepped = measure_steadily(steering, precision=precision, patience_s=PATIENCE_S)
        if not _ratios_differ(start, stepped, top_code):
            return stepped
        codes, cost = _fit_codes(start, stepped, made, spec, sure)
        _, cost_if_all_fell = _fit_codes(start, stepped, all_falling, spec, sure)
        if cost <= max(3 * cost_if_all_fell, _MANY_FAULTS_COST) or not sure.all():
            break
    else:
        raise OnlyFallsError(
            "every edge steps down whatever its voltages; check the comparators' supply"
        )
    cut = np.isinf(mean_of_twins(stepped.ohms))
    steering.assume(np.where(cut, np.inf, np.nan_to_num(codes, nan=top_code)))
    return stepped


def _ratios_differ(start: Measurement, stepped: Measurement, top_code: int) -> bool:
    """Say whether some edge has changed against its group, by more than half a step at the top."""
    comparison = compare(start, stepped)
    least_shares = np.maximum(_SIGMAS * comparison.sigma_shares, 0.5 / top_code)
    return bool((np.abs(comparison.moved_shares) > least_shares).any())


def _steps_would_show(
    start: Measurement, stepped: Measurement, made: Indices, among: Mask, top_code: int
) -> bool:
    """Say whether these steps were bound to show, at any codes and with any one edge stuck."""
    highest_codes = top_code * np.minimum(CHIP_RATIO * _shares(start), 1.0)

    def telling_pair(steps: Indices) -> Indices:
        least_changes = steps / (highest_codes + 1)
        for twin, edges in compared(start, stepped, among=among):
            _, sigmas = log_change(start, stepped, twin, edges)
            # These are by [edge, other edge].
            apart = least_changes[edges, None] - least_changes[edges]
            went_higher = steps[edges, None] > steps[edges]
            shows = went_higher & (apart > _SIGMAS * np.hypot(sigmas[:, None], sigmas))
            if shows.any():
                return edges[np.argwhere(shows)[0]]
        return np.empty(0, dtype=np.intp)

    pair = telling_pair(made)
    edge_numbers = np.arange(len(made))
    if_stuck = [telling_pair(np.where(edge_numbers == edge, 0, made)) for edge in pair]
    return len(pair) > 0 and all(len(others) for others in if_stuck)


def _check_low_codes_would_show(start: Measurement, stepped: Measurement) -> None:
    """Raise `UnsafeStepError` if even the large steps of low edges could have gone unseen."""
    typical_sigmas = []
    for twin, edges in compared(start, stepped):
        _, sigmas = log_change(start, stepped, twin, edges)
        typical_sigmas.append(np.median(sigmas))
    if min(typical_sigmas) > _UNSEEN_STEP / _SIGMAS:
        raise UnsafeStepError(
            "the edges cannot be measured well enough to tell how far they are from the end stops"
        )


def _fit_codes(
    start: Measurement, stepped: Measurement, made: Indices, spec: RigSpec, sure: Mask
) -> tuple[Floats, float]:
    """Return the codes in `stepped` if the edges made these steps, and the cost of that story.

    Only the edges whose steps are `sure` count toward the cost, which is in units of chi-squared.
    """
    wiper = wiper_codes(spec)
    codes = np.full(start.ohms.shape, np.nan)
    total_cost = 0.0
    # Where groups overlap, the largest comes last and has the last word.
    for twin, edges in sorted(compared(start, stepped), key=lambda group: len(group[1])):
        changes, sigmas = log_change(start, stepped, twin, edges)
        shares = over_highest(start.ohms[twin, edges], sigmas)
        start_codes, cost = _best_trial(shares, changes, sigmas, made[edges], spec, sure[edges])
        total_cost += cost

        scale = np.median((start_codes + made[edges]).clip(wiper) / stepped.ohms[twin, edges])
        same_scale = stepped.groups[twin] == stepped.groups[twin, edges[0]]
        codes[twin, same_scale] = scale * stepped.ohms[twin, same_scale]
    whole_codes = np.rint(np.maximum(mean_of_twins(codes) - wiper, 0.0))
    return whole_codes.clip(max=spec.board.top_code), total_cost


def _best_trial(
    shares: Floats, changes: Floats, sigmas: Floats, made: Indices, spec: RigSpec, sure: Mask
) -> tuple[Floats, float]:
    """Try each code for a group's highest edge. Return the codes that fit best, and their cost.

    Args:
        shares: Each edge over the highest, before the steps.
        changes: The logarithm of each edge's measured change, up to a constant.
        sigmas: The standard deviations of those changes.
        made: The steps that each edge was told to make.
        spec: The rig's description. The codes that are returned include the wiper's resistance.
        sure: The edges that count toward the cost.
    """
    wiper = wiper_codes(spec)
    # The trials reach past the top, since chips differ.
    trial_codes = np.geomspace(0.7, 1.15 * spec.board.top_code, _TRIALS)
    # These are by [trial, edge].
    codes = trial_codes[:, None] * shares
    if_obeyed = np.log(np.maximum(codes + made, wiper) / codes)
    if_inverted = np.log(np.maximum(codes - made, wiper) / codes)
    # A step's size is uncertain by its chip's size, and by the taps at both of its ends.
    tap_doubts = np.where(made != 0, 2 * TAP_SIGMA_CODES / np.maximum(codes, 1.0), 0.0)
    doubts = np.hypot(sigmas, np.hypot(_STEP_DOUBT * if_obeyed, tap_doubts))

    # The constant in the changes is found by trusting one edge to have obeyed. From here on, the
    # axes are [trial, trusted edge, judged edge].
    trusted = np.argsort(sigmas)[:_TRUSTED_EDGES]
    true_changes = changes - (changes - if_obeyed)[:, trusted, None]

    def misses(predicted: Floats) -> Floats:
        return ((true_changes - predicted[:, None]) / doubts[:, None]) ** 2

    # Each edge obeyed, or is stuck, or is inverted, whichever costs least.
    if_faulty = np.minimum(misses(np.zeros_like(codes)), misses(if_inverted)) + _FAULT_COST
    edge_costs = np.minimum(misses(if_obeyed), if_faulty).clip(max=2 * _FAULT_COST)
    costs = (edge_costs @ sure).min(axis=1)

    # Low codes are allowed larger misses, which must not favour them.
    best = (costs + 2 * np.log(doubts) @ sure).argmin()
    return codes[best], float(costs[best])
