"""Choose the few features that together tell most about a target, where not all can have a node."""

import numpy as np

from drivers.ports import Floats

#: This share of a standardised column's variance counts as nothing, and keeps divisions safe.
_NEGLIGIBLE = 1e-9
#: The features are gone through at most this many times in search of a better exchange.
_MOST_PASSES = 5


def most_telling(features: Floats, targets: Floats, count: int) -> list[int]:
    """Return the places of the `count` features from which the targets are best fitted.

    Features are judged together, since two that rise and fall alike may say nothing apart and much
    by their difference. So the search starts both from none and from the largest weights of a fit
    to them all, and then exchanges one feature at a time.

    Args:
        features: A column for each feature. None may be constant.
        targets: A column for each target. For classes, give a column of 0 and 1 for all but one.
        count: How many features to choose.
    """
    if features.shape[1] <= count:
        return list(range(features.shape[1]))
    features = _unit_columns(features)
    targets = _unit_columns(targets)

    from_none: list[int] = []
    while len(from_none) < count:
        from_none.append(_best_addition(features, targets, from_none))
    weights = np.linalg.lstsq(features, targets, rcond=np.sqrt(_NEGLIGIBLE))[0]
    from_all = np.argsort(-np.square(weights).sum(axis=1))[:count].tolist()

    found = [_after_exchanges(features, targets, start) for start in (from_none, from_all)]
    return sorted(min(found, key=lambda chosen: _unexplained(features[:, chosen], targets)))


def _after_exchanges(features: Floats, targets: Floats, chosen: list[int]) -> list[int]:
    """Put the best feature in the place of each chosen one in turn, until nothing changes."""
    for _ in range(_MOST_PASSES):
        before = set(chosen)
        for _ in before:
            others = chosen[1:]
            chosen = [*others, _best_addition(features, targets, others)]
        if set(chosen) == before:
            break
    return chosen


def _best_addition(features: Floats, targets: Floats, chosen: list[int]) -> int:
    """Return the feature that would lower `_unexplained` most, if it joined the chosen ones."""
    new_parts = _residuals(features[:, chosen], features)
    misses = _residuals(features[:, chosen], targets)
    overlaps = misses.T @ new_parts
    explained = (overlaps * np.linalg.solve(_scatter(misses), overlaps)).sum(axis=0)
    gains = explained / (np.square(new_parts).sum(axis=0) + _NEGLIGIBLE)
    gains[chosen] = -1
    return int(gains.argmax())


def _unexplained(features: Floats, targets: Floats) -> float:
    """Return the logarithm of the volume of the misses: of 1 − R², or of Wilks's lambda."""
    return float(np.linalg.slogdet(_scatter(_residuals(features, targets))).logabsdet)


def _residuals(features: Floats, columns: Floats) -> Floats:
    """Return what is left of each column after a least-squares fit to the features."""
    return columns - features @ (np.linalg.pinv(features) @ columns)


def _scatter(misses: Floats) -> Floats:
    return misses.T @ misses + _NEGLIGIBLE * np.eye(misses.shape[1])


def _unit_columns(columns: Floats) -> Floats:
    deviations = columns - columns.mean(axis=0)
    units: Floats = deviations / np.linalg.norm(deviations, axis=0)
    return units
