"""Judge a classifier by a model of its classes, in place of the few rows that it was trained on.

Many networks get all of 30 rows right, and the best of hundreds on those rows is mostly the
luckiest. A normal distribution for each class, with one covariance as in linear discriminant
analysis, leaves far less to luck.
"""

import numpy as np

from controller.tasks.examples.classification import Classification
from controller.tasks.examples.source import ExampleSource
from drivers.ports import Floats

#: Classes of one row show no spread. So the guess that a class spreads as widely as all the rows do
#: is mixed in, with the weight of this many rows: too little to matter once a class has two.
_GUESS_ROWS = 0.02
#: A variance in V⁴ is raised to at least this, so that equal responses cause no division by zero.
_LEAST_VARIANCE = 1e-18


class ClassModel:
    """A normal distribution of input voltages for each class, fitted to the training rows."""

    def __init__(self, examples: ExampleSource) -> None:
        assert isinstance(examples, Classification)
        #: The training rows, as the voltages that they put on the inputs.
        self.rows = examples.train_inputs
        self._means = examples.means
        #: If the sign of one output tells two classes apart, each class's sign. Otherwise None.
        self._signs = examples.signs

        # Pool one covariance from each row's deviation from the mean of its own class. Each of
        # those means uses up one degree of freedom.
        deviations = self.rows - self._means[examples.train_labels]
        degrees_of_freedom = len(deviations) - len(self._means)
        guessed_covariance = np.diag(self.rows.var(axis=0))
        scatter = deviations.T @ deviations + _GUESS_ROWS * guessed_covariance
        covariance = scatter / (degrees_of_freedom + _GUESS_ROWS)

        self._covariance = _without_chance_correlations(covariance, degrees_of_freedom)

    def error(self, weights: Floats, noise_volts: float, offsets: Floats | float = 0.0) -> float:
        """Return the share of new rows that a network would put in the wrong class.

        A row that is past two borders counts twice, which matters only to a poor network.

        Args:
            weights: Each input's share (rows) in each output.
            noise_volts: The rms noise on each output.
            offsets: What is added to `inputs @ weights` to give the outputs.
        """
        from scipy.special import ndtr

        # A row goes to the class whose response is nearest to its outputs.
        means = self._means @ weights + offsets
        responses = means if self._signs is None else self._signs
        noise = noise_volts**2 * np.eye(weights.shape[1])
        covariance = weights.T @ self._covariance @ weights + noise

        # For each class (rows) and each rival class (columns), look along the line between their
        # responses: how far the class's mean is from the border, and how widely the class spreads.
        along = means @ responses.T
        sizes = np.square(responses).sum(axis=1)
        to_border = along.diagonal()[:, None] - along - (sizes[:, None] - sizes) / 2
        products = responses @ covariance @ responses.T
        variances = products.diagonal()[:, None] + products.diagonal() - 2 * products

        share_across = ndtr(-to_border / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)))
        # The diagonal sets each class against itself, and so does not count.
        return float((share_across.sum() - share_across.trace()) / len(means))


def _without_chance_correlations(covariance: Floats, degrees_of_freedom: int) -> Floats:
    """Shrink the correlations by the share of them that so few rows would show by chance.

    A correlation r has a variance of about (1 − r²)² over the degrees of freedom. A strong one is
    therefore kept, as it must be where the classes differ only in a small difference of features.
    """
    spreads = np.sqrt(np.maximum(covariance.diagonal(), _LEAST_VARIANCE))
    varies = covariance.diagonal() > _LEAST_VARIANCE
    is_pair = np.triu(np.outer(varies, varies), k=1)
    squares = np.square(covariance / np.outer(spreads, spreads))[is_pair]
    by_chance = np.square(1 - squares).sum() / max(degrees_of_freedom, 1)
    if by_chance >= squares.sum():
        return np.diag(covariance.diagonal())
    shrinkage = float(by_chance / squares.sum())
    return (1 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal())
