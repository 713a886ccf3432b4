"""Where more averaging would do the most good."""

import numpy as np
from numpy.typing import NDArray

from controller.edges.measuring.drive_sets import Placement
from controller.edges.measuring.fit import Fit
from drivers.ports import Floats

#: Aim a little past the goal, so that one more round is seldom needed.
_OVERSHOOT = 1.3
_RELAXATIONS = (1.0, 1.4, 2.0)


def plan_repeats(
    fit: Fit, shortfall: Floats, unsure: NDArray[np.bool_], affordable: float
) -> dict[Placement, Floats]:
    """The next round: at most `affordable` repeats in all. An `unsure` edge has no uncertainty yet to go by."""
    # Short of time, the worst edges come first.
    for relaxed in _RELAXATIONS:
        wanted = _repeats_wanted(fit, shortfall / relaxed)
        if _total(wanted) <= affordable or not (shortfall > relaxed * _RELAXATIONS[1]).any():
            break
    for part in fit.parts:
        if unsure[part.edges].any():
            so_far = part.repeats.reshape(-1, len(part.placement.driven)).sum(axis=0)
            wanted[part.placement] = np.maximum(wanted.get(part.placement, 0.0), 3 * so_far)
    # But one hopeless edge must not starve the rest, so past that the largest requests are cut.
    while _total(wanted) > affordable:
        cap = 0.8 * max(repeats.max() for repeats in wanted.values())
        wanted = {placement: np.minimum(repeats, cap) for placement, repeats in wanted.items()}
    return {placement: repeats for placement, repeats in wanted.items() if repeats.max() >= 1}


def _total(wanted: dict[Placement, Floats]) -> float:
    return float(sum(repeats.sum() for repeats in wanted.values()))


def _repeats_wanted(fit: Fit, shortfall: Floats) -> dict[Placement, Floats]:
    """Further repeats for each driven node of each placement, to divide each edge's uncertainty by its `shortfall`.

    If readings of n repeats each add v to an edge's variance, the cheapest way to a given variance
    has repeats in proportion to the root of n v. Each reading gets what its neediest edge asks.
    """
    wanted = np.flatnonzero(shortfall > 1)
    if not len(wanted):
        return {}
    # Against the well-known edges, since the common scale is not ours to find.
    known = np.isfinite(shortfall) / np.maximum(np.nan_to_num(shortfall, nan=1.0), 0.1) ** 2
    covariance = fit.unknowns_covariance[:, : len(shortfall)]
    influence = covariance[:, wanted] - (covariance @ known / known.sum())[:, None]
    added = [((part.slopes @ influence[part.unknowns]) ** 2).sum(axis=0) for part in fit.parts]
    roots = [
        np.sqrt(part.repeats[:, None] * variances)
        for part, variances in zip(fit.parts, added, strict=True)
    ]
    goals = sum(variances.sum(axis=0) for variances in added) / (
        _OVERSHOOT * shortfall[wanted] ** 2
    )
    rate = sum(root.sum(axis=0) for root in roots) / np.maximum(goals, 1e-300)
    more = {}
    for part, root in zip(fit.parts, roots, strict=True):
        extra = (root * rate).max(axis=1) - part.repeats
        more[part.placement] = extra.reshape(-1, len(part.placement.driven)).sum(axis=0).clip(min=0)
    return more
