"""Judge a classifier by a model of its classes, in place of the few rows that it was trained on.

Many networks get all of 30 rows right, and the best of hundreds on those rows is mostly the luckiest. A normal
distribution for each class, with one covariance as in linear discriminant analysis, leaves far less to luck.
"""

import numpy as np

from controller.tasks.examples.classification import Classification
from controller.tasks.examples.source import ExampleSource
from drivers.ports import Floats

#: The weight, in rows, of a guess that a class spreads as widely as all rows do. It serves a class of one row.
_GUESS_ROWS = 0.02


class ClassModel:
    def __init__(self, examples: ExampleSource) -> None:
        """From the training rows, as the voltages that they put on the inputs."""
        assert isinstance(examples, Classification)
        self.rows = examples.train_inputs
        self._means = examples.means
        spread = self.rows - self._means[examples.train_labels]
        freedom = len(spread) - len(self._means)
        variances = self.rows.var(axis=0)
        covariance = (spread.T @ spread + _GUESS_ROWS * np.diag(variances)) / (
            freedom + _GUESS_ROWS
        )
        # Correlations among few rows are partly chance. They shrink as if each feature added one row that had none.
        features = int(np.count_nonzero(variances))
        shrinkage = features / max(features + freedom, 1)
        self._covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal())
        self._signs = examples.signs

    def error(self, weights: Floats, noise_volts: float, offsets: Floats | float = 0.0) -> float:
        """The share of new rows that would be wrong, if the outputs are `inputs @ weights + offsets` and noise.

        A row that is past two borders counts twice, which matters only to a poor network.
        """
        from scipy.special import ndtr

        means = self._means @ weights + offsets
        responses = means if self._signs is None else self._signs
        covariance = weights.T @ self._covariance @ weights + noise_volts**2 * np.eye(
            weights.shape[1]
        )
        # For each class (rows) and each rival (columns), along the line between their responses.
        along = means @ responses.T
        sizes = np.square(responses).sum(axis=1)
        to_border = along.diagonal()[:, None] - along - (sizes[:, None] - sizes) / 2
        products = responses @ covariance @ responses.T
        variances = products.diagonal()[:, None] + products.diagonal() - 2 * products
        crossing = ndtr(-to_border / np.sqrt(np.maximum(variances, 1e-18)))
        return float((crossing.sum() - crossing.trace()) / len(means))
