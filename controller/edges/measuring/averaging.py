"""Decide where more averaging would do the most good.

A plan gives, for each drive set, the number of further repeats of each driven node's swing. An
edge's "shortfall" is its uncertainty over the uncertainty that is wanted, so that an edge whose
shortfall is above 1 needs more readings.
"""

import numpy as np

from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.fit import Fit
from drivers.ports import Floats, Indices, Mask

#: Aim at a variance this many times under the goal, so that one more round is seldom needed.
_OVERSHOOT = 1.3
#: When time is short, the goal is loosened by each of these factors in turn.
_RELAXATIONS = (1.0, 1.4, 2.0)
#: The goal is loosened further only while some edge misses it by this factor.
_CLEAR_MISS = 1.4
#: Around an edge that has no uncertainty yet, the repeats so far are made this many times again.
_UNSURE_GROWTH = 3
#: While a plan is too long, its largest requests are cut to this share, again and again.
_TRIM = 0.8
#: No edge counts as better known than this, so that none dominates the mean of the edges.
_LEAST_SHORTFALL = 0.1


def plan_repeats(
    fit: Fit, shortfall: Floats, unsure: Mask, affordable: float
) -> dict[DriveSet, Floats]:
    """Return the plan for the next round of readings.

    Args:
        fit: The fit to the readings so far.
        shortfall: Each edge's shortfall, or NaN if it has none.
        unsure: The edges that need more readings, but have no uncertainty yet to plan by.
        affordable: The most repeats that the plan may hold in all.
    """
    # Loosening the goal drops the edges that nearly meet it, so that the worst edges come first.
    for relaxation in _RELAXATIONS:
        plan = _repeats_wanted(fit, shortfall / relaxation)
        if _total(plan) <= affordable or not (shortfall > relaxation * _CLEAR_MISS).any():
            break

    for part in fit.parts:
        if unsure[part.edges].any():
            so_far = _by_driven_node(part.repeats, part.drive_set)
            planned = plan.get(part.drive_set, 0.0)
            plan[part.drive_set] = np.maximum(planned, _UNSURE_GROWTH * so_far)

    # One hopeless edge must not starve the rest, so it is the largest requests that are cut.
    while _total(plan) > affordable:
        cap = _TRIM * max(repeats.max() for repeats in plan.values())
        plan = {drive_set: np.minimum(repeats, cap) for drive_set, repeats in plan.items()}
    return {drive_set: repeats for drive_set, repeats in plan.items() if repeats.max() >= 1}


def _total(plan: dict[DriveSet, Floats]) -> float:
    return float(sum(repeats.sum() for repeats in plan.values()))


def _by_driven_node(repeats: Floats, drive_set: DriveSet) -> Floats:
    """Add up the repeats of several rounds, each of which has one swing for each driven node."""
    return repeats.reshape(-1, len(drive_set.driven)).sum(axis=0)


def _repeats_wanted(fit: Fit, shortfall: Floats) -> dict[DriveSet, Floats]:
    """Return the plan that would divide each edge's uncertainty by its shortfall.

    Suppose that a swing, averaged n times, adds v to an edge's variance. The cheapest way to reach
    a given variance then has repeats in proportion to the square root of n v. Each swing gets as
    many repeats as its neediest edge asks for.
    """
    needy = np.flatnonzero(shortfall > 1)
    if not len(needy):
        return {}

    # Each of these lists has an array of [swing, needy edge] for each part of the fit.
    added_variances = _added_variances(fit, shortfall, needy)
    roots = [
        np.sqrt(part.repeats[:, None] * added)
        for part, added in zip(fit.parts, added_variances, strict=True)
    ]

    variances = sum(added.sum(axis=0) for added in added_variances)
    goal_variances = variances / (_OVERSHOOT * shortfall[needy] ** 2)
    repeats_per_root = sum(root.sum(axis=0) for root in roots) / np.maximum(goal_variances, 1e-300)

    plan = {}
    for part, root in zip(fit.parts, roots, strict=True):
        further = (root * repeats_per_root).max(axis=1) - part.repeats
        plan[part.drive_set] = _by_driven_node(further, part.drive_set).clip(min=0)
    return plan


def _added_variances(fit: Fit, shortfall: Floats, needy: Indices) -> list[Floats]:
    """Return, for each part of the fit, the variance that each swing adds to each needy edge."""
    # No reading can fix the common scale, so each edge is taken against a mean of the edges that
    # leans on the well-known ones.
    floored = np.maximum(np.nan_to_num(shortfall, nan=1.0), _LEAST_SHORTFALL)
    weights = np.where(np.isfinite(shortfall), 1 / floored**2, 0.0)
    covariance = fit.unknowns_covariance[:, : len(shortfall)]  # [unknown, edge]
    with_mean = covariance @ weights / weights.sum()
    influence = covariance[:, needy] - with_mean[:, None]  # [unknown, needy edge]

    # The slopes times the influence say how far one sigma of each reading moves each edge.
    return [((part.slopes @ influence[part.unknowns]) ** 2).sum(axis=0) for part in fit.parts]
