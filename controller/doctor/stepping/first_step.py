"""The first clocks: a step or two out and back, to learn whether the edges step at all and roughly where they are.

No code is known yet, so each edge that might be at an end stop is sent away from it.
"""

import numpy as np

from controller.doctor.stepping.changes import (
    compared,
    log_change,
    over_highest,
    over_twins,
    spread,
    typical,
)
from controller.doctor.stepping.quick_measure import PATIENCE_S
from controller.edges.digipot import CHIP_RATIO, TAP_SIGMA_CODES, TOP_CODE, wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import FINE, measure
from controller.edges.steering.engine import MUST, Steering
from controller.edges.steering.round_trip import (
    RoundTrip,
    UnsafeStepError,
    inward_directions,
    is_at_bottom,
)
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices, Mask

#: Until it is known better, currents are planned as if the median edge were at this code.
_LEAST_MEDIAN_CODE = 5.0
#: What it costs a trial scale, in squared deviations, to need a faulty edge.
_FAULT = 9.0
#: The cost of three faulty edges, counted in both twins.
_MANY_FAULTS = 6 * _FAULT
#: If steps this share of an edge could have gone unseen, its code may be too low for the later trials.
_UNSEEN_STEP = 0.025
#: If the highest edge seems to be between these codes, that is checked by this many further steps down.
_SURELY_LOW, _SURELY_HIGH, _FURTHER_CODES = 8, 100, 8


class OnlyFallsError(HardwareError):
    """Every edge steps down whatever it is told, so that no step could be taken back."""


def first_step(steering: Steering, start: Measurement) -> tuple[bool, bool]:
    """Tell the steering the codes, roughly. Returns whether edges were seen to step, and whether they may."""
    shares = _shares(start)
    known = shares[np.isfinite(shares)]
    # These codes only plan the currents, so they err low. Where the steps go does not rest on them.
    least = (
        (shares / known.min() - 1) * wiper_codes(steering.rig.spec)
        if start.sagged
        else shares / np.median(known) * _LEAST_MEDIAN_CODE
    )
    steering.assume(np.where(np.isnan(shares), TOP_CODE, least))
    highest = int(np.where(np.isfinite(shares), shares, 0.0).argmax())
    if is_at_bottom(steering, start, highest):
        steering.assume(np.where(np.isfinite(shares), 0.0, np.inf))
        return False, True
    wanted, alike = _inward(start, shares)
    with RoundTrip(steering) as trip:
        trip.step(wanted)
        if alike.any():
            if is_at_bottom(steering, start, highest):
                steering.assume(np.where(np.isfinite(shares), 0.0, np.inf))
                return False, True
            # They all went down, which changes no ratio. Now that none is at the top, some can go up.
            trip.step(np.where(alike, 1.0, np.sign(wanted)))
        made, out = _measure_away(steering, start, FINE if alike.any() else 3 * FINE)
        if _differ(start, out) and _SURELY_LOW < (code := steering.codes[highest]) < _SURELY_HIGH:
            # One uneven step can make a high edge look low. Several cannot, and there is room for them.
            falling = wanted == -MUST
            further = 2 * int(min(code / 8, _FURTHER_CODES / 2))
            trip.go_to(
                made - further * (falling & ~alike), np.sign(wanted) * (np.abs(wanted) == MUST)
            )
            _measure_away(steering, start, 3 * FINE)
    if _differ(start, out):
        return True, True
    if not _would_differ(start, out, made, ~steering.unsure):
        if (
            min(np.median(log_change(start, out, *group)[1]) for group in compared(start, out))
            > _UNSEEN_STEP / 6
        ):
            raise UnsafeStepError(
                "the edges cannot be measured well enough to tell how far they are from the end stops"
            )
        steering.assume(np.where(np.isnan(shares), 1.0, shares) * TOP_CODE / 1.3)
        return False, True
    # Were the rising edges inverted, all would have fallen together and no ratio need have changed.
    with RoundTrip(steering) as trip:
        trip.step(np.full(len(shares), -1.0))
        seen = _differ(start, _measure_away(steering, start, 3 * FINE)[1])
    return seen, seen


def _measure_away(
    steering: Steering, start: Measurement, precision: float
) -> tuple[Indices, Measurement]:
    """Measure, and tell the steering the codes if the steps show them. Also returns the steps made."""
    made = steering.made
    wiper = wiper_codes(steering.rig.spec)
    out = measure(steering.rig, precision=precision, patience_s=PATIENCE_S)
    if _differ(start, out):
        codes, cost = _codes(start, out, made, wiper, ~steering.unsure)
        _, cost_of_falling = _codes(
            start, out, np.full(len(made), -np.abs(made).max()), wiper, ~steering.unsure
        )
        if cost > max(3 * cost_of_falling, _MANY_FAULTS) and not steering.unsure.any():
            raise OnlyFallsError(
                "every edge steps down whatever its voltages; check the comparators' supply"
            )
        steering.assume(
            np.where(np.isinf(over_twins(out.ohms)), np.inf, np.nan_to_num(codes, nan=TOP_CODE))
        )
    return made, out


def _shares(start: Measurement) -> Floats:
    """Each edge over the highest that is well known. One that could not be measured is NaN."""
    shares = np.where(np.isinf(start.ohms), np.inf, np.nan)
    for twin, edges in compared(start):
        shares[twin, edges] = np.minimum(
            over_highest(start.ohms[twin, edges], spread(start)[twin, edges]), 1.0
        )
    return over_twins(shares)


def _inward(start: Measurement, shares: Floats) -> tuple[Floats, Mask]:
    """Directions away from any end stop, with some edges of each scale going up so that the ratios change.

    Where all of them may be at the top, none can. Also returns the edges that are then to go up next.
    """
    wanted = MUST * inward_directions(start)
    alike = np.zeros(len(shares), dtype=bool)
    for _, edges in compared(start):
        low = edges[np.argsort(shares[edges])]
        count = max(len(edges) // 4, 1)
        if (wanted[edges] < 0).all():
            alike[low[:count]] = True
        wanted[low[wanted[low] == 0][:count]] = 1.0
    return wanted, alike


def _would_differ(start: Measurement, out: Measurement, made: Indices, among: Mask) -> bool:
    """Whether two edges were measured well enough to show these steps, even if the highest is at the top."""
    least_change = made / (TOP_CODE * np.minimum(CHIP_RATIO * _shares(start), 1.0) + 1)
    for twin, edges in compared(start, out, among=among):
        _, sigma = log_change(start, out, twin, edges)
        apart = least_change[edges, None] - least_change[edges]
        opposed = made[edges, None] > made[edges]
        if (opposed & (apart > 6 * np.hypot(sigma[:, None], sigma))).any():
            return True
    return False


def _differ(start: Measurement, out: Measurement) -> bool:
    for twin, edges in compared(start, out):
        change, sigma = log_change(start, out, twin, edges)
        apart = np.abs(change - typical(change, sigma))
        if (apart > np.maximum(6 * np.hypot(sigma, np.median(sigma) / 2), 0.5 / TOP_CODE)).any():
            return True
    return False


def _codes(
    start: Measurement, out: Measurement, directions: Indices, wiper: float, sure: Mask
) -> tuple[Floats, float]:
    """The codes at `out` if the edges made these steps, and how badly that fits.

    A step is 1 / code of an edge, so the size of the changes gives the scale.
    """
    codes = np.full(start.ohms.shape, np.nan)
    cost = 0.0
    highest = np.geomspace(0.7, 1.15 * TOP_CODE, 80)[:, None]
    for twin, edges in sorted(compared(start, out), key=lambda group: len(group[1])):
        change, sigma = log_change(start, out, twin, edges)
        trial = highest * over_highest(start.ohms[twin, edges], sigma)
        told, opposite = (
            np.log(np.maximum(trial + way * directions[edges], wiper) / trial) for way in (1, -1)
        )
        # A step's size is uncertain by its chip's size, and by the taps at both of its ends.
        taps = 2 * TAP_SIGMA_CODES / np.maximum(trial, 1.0) * (directions[edges] != 0)
        doubt = np.hypot(sigma, np.hypot(0.1 * told, taps))[:, None]
        # Axes: the trial scale, the edge trusted to give the change of scale, and the edge judged.
        left = change - (change - told)[:, np.argsort(sigma)[:8], None]
        # Each edge did as it was told, or is stuck, or is inverted.
        stories = ((told, 0.0), (0 * told, _FAULT), (opposite, _FAULT))
        costs = [((left - way[:, None]) / doubt) ** 2 + price for way, price in stories]
        totals = (np.min(costs, axis=0).clip(max=2 * _FAULT) @ sure[edges]).min(axis=1)
        # Low codes are allowed larger misses, which must not favour them.
        chosen = (totals + 2 * np.log(doubt[:, 0]) @ sure[edges]).argmin()
        best = trial[chosen]
        cost = cost + totals[chosen]
        scale = np.median((best + directions[edges]).clip(wiper) / out.ohms[twin, edges])
        alike = out.groups[twin] == out.groups[twin, edges[0]]
        codes[twin, alike] = scale * out.ohms[twin, alike]
    return np.rint(np.maximum(over_twins(codes) - wiper, 0.0)).clip(max=TOP_CODE), float(cost)
