"""Choose the few features that together tell most about a target, where not all can have a node."""

import numpy as np

from controller.tasks.scores import class_scores, stakes_of, with_first_class
from drivers.ports import Floats, Indices

#: This share of a standardised column's variance counts as nothing, and keeps divisions safe.
_NEGLIGIBLE = 1e-9
#: The features are gone through at most this many times in search of a better exchange.
_MOST_PASSES = 5


def most_telling_of_classes(features: Floats, labels: Indices, count: int) -> list[int]:
    """Return the places of the `count` features that best give the scores that all of them give.

    Scores are less noisy than labels, and the rows near a border count most.
    """
    if features.shape[1] <= count:
        return list(range(features.shape[1]))
    scores = class_scores(features, labels)
    stakes = np.trace(stakes_of(scores), axis1=1, axis2=2)
    every = with_first_class(scores)
    return most_telling(features, every - every.mean(axis=1, keepdims=True), count, stakes)


def most_telling(
    features: Floats, targets: Floats, count: int, stakes: Floats | None = None
) -> list[int]:
    """Return the places of the `count` features from which the targets are best fitted.

    Features are judged together, since two that rise and fall alike may say nothing apart and much
    by their difference. So the search starts both from none and from the largest weights of a fit
    to them all, and then exchanges one feature at a time.

    Args:
        features: A column for each feature. None may be constant.
        targets: A column for each target.
        count: How many features to choose.
        stakes: How much each row counts. By default they count alike.
    """
    if features.shape[1] <= count:
        return list(range(features.shape[1]))
    if stakes is None:
        stakes = np.ones(len(features))
    features = _weighted_deviations(features, stakes)
    features /= np.linalg.norm(features, axis=0)
    targets = _weighted_deviations(targets, stakes)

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
    explained = np.square(misses.T @ new_parts).sum(axis=0)
    gains = explained / (np.square(new_parts).sum(axis=0) + _NEGLIGIBLE)
    gains[chosen] = -1
    return int(gains.argmax())


def _unexplained(features: Floats, targets: Floats) -> float:
    return float(np.square(_residuals(features, targets)).sum())


def _residuals(features: Floats, columns: Floats) -> Floats:
    """Return what is left of each column after a least-squares fit to the features."""
    return columns - features @ (np.linalg.pinv(features) @ columns)


def _weighted_deviations(columns: Floats, stakes: Floats) -> Floats:
    """Return columns on which a plain fit is the weighted fit, with an intercept, on these."""
    deviations: Floats = columns - np.average(columns, axis=0, weights=stakes)
    return deviations * np.sqrt(stakes)[:, None]
