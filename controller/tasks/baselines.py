"""What a computer alone makes of a task's rows, to set beside what the network makes of them."""

from typing import NamedTuple

import numpy as np

from controller.tasks.split import numbered_classes
from controller.tasks.task import Task
from controller.tasks.volts import Units
from drivers.ports import Floats, Indices
from drivers.spec.rig_file import Limits

#: This share of each feature's variance is added to its spread within the classes, so that a
#: feature that is constant within them, or that repeats another, causes no division by zero.
_LEAST_SPREAD = 1e-6


class LinearFit(NamedTuple):
    """A linear function of the features, with a column for each target or each class's score."""

    weights: Floats
    offsets: Floats

    def __call__(self, features: Floats) -> Floats:
        """Return the function's values for each row of features."""
        return features @ self.weights + self.offsets


class Baseline(NamedTuple):
    """How a textbook method does on a task's test rows, when it is fitted to the training rows."""

    #: "least squares" or "linear discriminant".
    name: str
    #: The error in the task's metric, as a run's summary has it: V², or the share that is wrong.
    error: float
    #: For a regression, the error in V² that R² is measured against: the test targets' variance.
    variance: float | None = None
    #: For a regression, the voltage that the method gives each test row (rows) and output.
    outputs: Floats | None = None

    def r_squared(self, error: float) -> float | None:
        """Return the R² of this error on the same test rows, or None if R² has no meaning there."""
        if not self.variance:
            return None
        return 1 - error / self.variance


def baseline(task: Task, limits: Limits, seed: int = 0) -> Baseline | None:
    """Return the baseline on a run's own columns and rows, or None for a task with no data.

    Args:
        task: The run's task.
        limits: The rig's limits, which set the volts of a scaled target.
        seed: The run's seed, which fixes the split unless the task does.
    """
    if task.data is None:
        return None
    train, test = task.split(seed)
    units = Units(task, limits)
    features = units.input_volts()

    if task.table.classifies:
        _, labels = numbered_classes(task.data.labels)
        scores = linear_discriminant(features[train], labels[train])(features[test])
        is_wrong = scores.argmax(axis=1) != labels[test]
        return Baseline("linear discriminant", float(is_wrong.mean()))

    targets = units.target_volts()
    outputs = least_squares(features[train], targets[train])(features[test])
    error = np.square(outputs - targets[test]).sum(axis=1).mean()
    # Measured from one of its own values, a target that never varies has no round-off to show.
    variance = (targets[test] - targets[test[0]]).var(axis=0).sum()
    return Baseline("least squares", float(error), float(variance), outputs)


def least_squares(features: Floats, targets: Floats) -> LinearFit:
    """Fit each column of the targets by ordinary least squares, with an intercept."""
    standard = standardiser(features)
    means = targets.mean(axis=0)
    weights = np.linalg.lstsq(standard(features), targets - means, rcond=None)[0]
    return chained(standard, LinearFit(weights, means))


def linear_discriminant(features: Floats, labels: Indices) -> LinearFit:
    """Fit Fisher's discriminant. A class's score is its log-probability, but for a constant.

    Each class is taken for a normal distribution, and all have one covariance. The `labels` number
    the classes from 0, and each class must have a row.
    """
    standard = standardiser(features)
    rows = standard(features)
    sizes = np.bincount(labels)
    means = np.array([rows[labels == label].mean(axis=0) for label in range(len(sizes))])

    deviations = rows - means[labels]
    covariance = deviations.T @ deviations / max(len(rows) - len(sizes), 1)
    covariance += _LEAST_SPREAD * np.eye(len(covariance))
    weights = np.linalg.solve(covariance, means.T)
    offsets = np.log(sizes / len(rows)) - (means * weights.T).sum(axis=1) / 2
    return chained(standard, LinearFit(weights, offsets))


def standardiser(features: Floats) -> LinearFit:
    """Return the function that gives each feature a mean of 0 and a variance of 1.

    A constant feature becomes 0.
    """
    varies = np.ptp(features, axis=0) > 0
    gains = np.zeros(features.shape[1])
    gains[varies] = 1 / features[:, varies].std(axis=0)
    return LinearFit(np.diag(gains), -gains * features.mean(axis=0))


def chained(first: LinearFit, second: LinearFit) -> LinearFit:
    """Return the function that applies `first`, and then `second` to its result."""
    return LinearFit(first.weights @ second.weights, second(first.offsets))
