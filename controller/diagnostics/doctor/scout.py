"""The first clocks: one step out and back, to learn whether the edges step at all and roughly where they are."""

import numpy as np

from controller.diagnostics.digipot import TOP_CODE, wiper_codes
from controller.diagnostics.doctor.changes import compared, log_change, over_twins, typical
from controller.diagnostics.doctor.remeasure import PATIENCE_S
from controller.diagnostics.doctor.stepper import Mask, Stepper, reverse
from controller.diagnostics.measure import FINE, SAG_NOTE, measure
from controller.diagnostics.measurement import Measurement, shares_of_highest
from drivers.ports import Floats, Indices

#: As shares of the highest edge: one under the first may be at code 0, and one over the second at the top.
_MAYBE_BOTTOM, _MAYBE_TOP = 0.1, 0.6
#: Until it is known better, currents are planned as if the median edge were at this code.
_LEAST_MEDIAN_CODE = 5.0
_MUST = 1000.0
#: What it costs a trial scale, in squared deviations, to need a faulty edge.
_FAULT = 9.0


def scout(stepper: Stepper, start: Measurement) -> bool:
    """Tell the stepper the codes, to some 20 %, and leave the edges on them. False if no edge steps."""
    shares = np.where(np.isinf(start.ohms).any(axis=0), np.inf, shares_of_highest(start))
    known = shares[np.isfinite(shares)]
    wiper = wiper_codes(stepper.rig.spec)
    if SAG_NOTE in start.notes:
        stepper.assume(np.nan_to_num(shares / known.min() - 1, nan=0.0, posinf=np.inf) * wiper)
        if np.median(known) > _MAYBE_BOTTOM and not np.isnan(shares).any():
            return True  # Currents that large leave no edge near the top, and that is all there is to learn.
    else:
        stepper.assume(np.nan_to_num(shares / np.median(known) * _LEAST_MEDIAN_CODE, nan=0.0, posinf=np.inf))
    precision = FINE if known.min() > _MAYBE_TOP else 3 * FINE
    # Were the rising edges inverted, all would fall together and no ratio need change. Hence a second try.
    for wishes in (_inward(start, shares), np.full(len(shares), -1.0)):
        levels = stepper.plan(wishes)
        directions = stepper.step(levels)
        try:
            out = measure(stepper.rig, precision=precision, patience_s=PATIENCE_S)
            if stepped := _differ(start, out):
                codes = _codes(start, out, directions, wiper)
                stepper.assume(np.where(np.isinf(shares), np.inf, np.nan_to_num(codes, nan=TOP_CODE / 2)))
        finally:
            stepper.step(reverse(levels))
        if stepped:
            stepper.seen_to_step = True
            _mend_slips(stepper, start, directions)
            return True
    return False


def _inward(start: Measurement, shares: Floats) -> Floats:
    """Away from any end stop, with some edges going each way so that the ratios change."""
    # One that could not be measured is drowned by far lower ones, so it too may be at the top.
    wishes = _MUST * np.select([shares < _MAYBE_BOTTOM, ~np.isinf(shares) & ~(shares <= _MAYBE_TOP)], [1.0, -1.0])
    for _, edges in compared(start):
        lowest = edges[np.argsort(shares[edges])][: max(len(edges) // 4, 1)]
        rising = lowest if shares[lowest[0]] > _MAYBE_TOP else lowest[shares[lowest] <= _MAYBE_TOP]
        wishes[rising] = np.maximum(wishes[rising], 1.0)
    return wishes


def _differ(start: Measurement, out: Measurement) -> bool:
    for twin, edges in compared(start, out):
        change, sigma = log_change(start, out, twin, edges)
        apart = np.abs(change - typical(change, sigma))
        if (apart > np.maximum(6 * np.hypot(sigma, np.median(sigma) / 2), 0.5 / TOP_CODE)).any():
            return True
    return False


def _codes(start: Measurement, out: Measurement, directions: Indices, wiper: float) -> Floats:
    """The codes at `out`. A step is 1 / code of an edge, so the size of the changes gives the scale."""
    codes = np.full(start.ohms.shape, np.nan)
    highest = np.geomspace(0.7, 1.15 * TOP_CODE, 80)[:, None]
    for twin, edges in sorted(compared(start, out), key=lambda group: len(group[1])):
        change, sigma = log_change(start, out, twin, edges)
        trial = highest * start.ohms[twin, edges] / start.ohms[twin, edges].max()
        told, opposite = (np.log(np.maximum(trial + way * directions[edges], wiper) / trial) for way in (1, -1))
        doubt = np.hypot(sigma, 0.1 * np.abs(told))[:, None]
        # Axes: the trial scale, the edge trusted to give the change of scale, and the edge judged.
        left = change - (change - told)[:, np.argsort(sigma)[:8], None]
        at_top = (trial > 0.9 * TOP_CODE) & (directions[edges] > 0)
        stories = ((told, 0.0), (0 * told, np.where(at_top, 3.0, _FAULT)[:, None]), (opposite, _FAULT))
        costs = [((left - way[:, None]) / doubt) ** 2 + price for way, price in stories]
        best = trial[np.min(costs, axis=0).clip(max=2 * _FAULT).sum(axis=2).min(axis=1).argmin()]
        scale = np.median((best + directions[edges]).clip(wiper) / out.ohms[twin, edges])
        alike = out.groups[twin] == out.groups[twin, edges[0]]
        codes[twin, alike] = scale * out.ohms[twin, alike]
    return np.maximum(over_twins(codes) - wiper, 0.0)


def _mend_slips(stepper: Stepper, start: Measurement, directions: Indices) -> None:
    """An edge that was first sent into its end stop has come back one code off it. Press it in again."""
    codes = stepper.codes
    at_risk = np.isfinite(codes) & np.where(directions > 0, codes > 0.65 * TOP_CODE, codes < 2)
    if not at_risk.any():
        return
    slipped = at_risk & _slipped(start, measure(stepper.rig, precision=FINE, patience_s=PATIENCE_S), directions)
    if slipped.any():
        made = stepper.made
        for way in (1, -1):
            stepper.step(stepper.plan(np.where(slipped, directions, way * directions).astype(float)))
        stepper.made = np.where(slipped, made, stepper.made)


def _slipped(start: Measurement, back: Measurement, directions: Indices) -> Mask:
    gained = np.full(start.ohms.shape, np.nan)
    for twin, edges in compared(start, back):
        change, sigma = log_change(start, back, twin, edges)
        rose = directions[edges] > 0
        if rose.any() and not rose.all():
            # Those that went one way are judged against those that went the other.
            reference = np.where(rose, typical(change[~rose], sigma[~rose]), typical(change[rose], sigma[rose]))
            gained[twin, edges] = change - reference
    change = over_twins(gained)
    return np.where(directions > 0, (change < -0.5 / TOP_CODE) & (change > -2 / TOP_CODE), change > 1)
