"""The class scores that a classifier with `teach = "scores"` learns, and how they are read back.

A linear classifier gives each row a score for each class, and the highest score wins. Only the
differences matter, so here the first class always scores 0, and has no column.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from controller.tasks.baselines import LinearFit, chained, linear_discriminant, standardiser
from drivers.ports import Floats, Indices

#: Logistic regression is also tried with this weak penalty, for classes that hardly overlap.
_WEAK_PENALTY = 0.01
#: With fewer rows to a class than this, the discriminant's assumptions usually do more good than
#: harm.
_FEW_ROWS_PER_CLASS = 20
#: Another classifier replaces the usual one only if it is better by this many standard errors.
_CLEAR_GAIN = 1.5
#: The classifiers are compared on this many parts of the training rows, each held out in turn.
_FOLDS = 5
#: About this many rows are enough to compare classifiers on, and to place the borders by.
_ENOUGH_ROWS = 4000
#: A row counts as near a border if its two scores differ by less than about this: odds of 7 to 1.
_NEAR_SCORE = 2.0

_Classifier = Callable[[Floats, Indices], LinearFit]


def class_scores(features: Floats, labels: Indices) -> Floats:
    """Return each row's scores, by the usual classifier or by a rival that is clearly better.

    The usual one is logistic regression or, with few rows, the linear discriminant. The rivals are
    the other, and logistic regression with a weak penalty. They are compared on held-out rows.
    """
    # All the trials of a plan ask about the same rows, and bytes can be the key of a cache.
    return _cached_scores(features.astype(float).tobytes(), labels.astype(np.intp).tobytes())


def logistic_regression(features: Floats, labels: Indices, penalty: float = 1.0) -> LinearFit:
    """Fit multinomial logistic regression, with a penalty on the standardised features' weights."""
    from scipy.optimize import minimize

    standard = standardiser(features)
    rows = np.column_stack([standard(features), np.ones(len(features))])
    truth = np.eye(labels.max() + 1)[labels]
    penalties = np.append(np.full(features.shape[1], penalty), 0.0)[:, None]
    if truth.shape[1] == 2:
        penalties *= 2  # Two classes usually share one set of weights. Here each has half of it.

    # The search is made among uncorrelated features, where it takes far fewer steps.
    curvature = rows.T @ rows + np.diag(penalties.ravel())
    whitener = np.linalg.inv(np.linalg.cholesky(curvature)).T

    def loss_and_slopes(flat: Floats) -> tuple[float, Floats]:
        """Return the penalised negative log-likelihood, and its gradient."""
        weights = whitener @ flat.reshape(len(whitener), -1)
        log_chances = _log_chances(rows @ weights)
        loss = np.sum(penalties * weights**2) / 2 - np.sum(truth * log_chances)
        slopes = penalties * weights + rows.T @ (np.exp(log_chances) - truth)
        return float(loss), (whitener.T @ slopes).ravel()

    start = np.zeros(len(whitener) * truth.shape[1])
    found = minimize(loss_and_slopes, start, jac=True, method="L-BFGS-B").x
    weights = whitener @ found.reshape(len(whitener), -1)
    return chained(standard, LinearFit(weights[:-1], weights[-1]))


def with_first_class(scores: Floats) -> Floats:
    """Return the scores with a column for every class."""
    return np.column_stack([np.zeros(len(scores)), scores])


def winning_class(scores: Floats) -> Indices:
    """Return the number of the class with the highest score in each row."""
    return with_first_class(scores).argmax(axis=1)


class Reading(NamedTuple):
    """The best way to read the scores from one network's outputs."""

    #: Takes the outputs, less their means over the training rows, to the scores.
    scores: LinearFit
    #: How far those are from the scores that are taught, as `Borders` counts it.
    loss: float


class Borders:
    """How well any network's outputs can give the scores, where that matters.

    A row changes class if a score is missed by more than the row's lead over a rival class. So each
    miss is divided by that lead, and the loss is the mean square of those ratios.

    Args:
        inputs: The input voltages of each training row.
        scores: Each row's scores, which are linear in its inputs.
        noise_volts: The rms noise on each output, which tells against magnifying it.
    """

    def __init__(self, inputs: Floats, scores: Floats, noise_volts: float) -> None:
        stride = math.ceil(len(inputs) / _ENOUGH_ROWS)
        rows = np.column_stack([inputs - inputs.mean(axis=0), np.ones(len(inputs))])[::stride]
        scores = scores[::stride]
        stakes = stakes_of(scores)

        # The loss is a quadratic in the weights that take `rows` to the scores. With its
        # coefficients, any network is judged in a time that does not grow with the rows.
        products = np.einsum("ri,rj->rij", rows, rows)
        self._quadratic = np.einsum("rij,rab->iabj", products, stakes, optimize=True) / len(rows)
        pulls = np.einsum("rab,rb->ra", stakes, scores)
        self._linear = rows.T @ pulls / len(rows)
        self._constant = float(np.sum(pulls * scores)) / len(rows)
        self._noise = noise_volts**2 * stakes.mean(axis=0)

    def reading(self, weights: Floats) -> Reading:
        """Return the best reading, given each input's share (rows) in each output."""
        inputs, outputs = weights.shape
        # This takes the inputs and a constant to the outputs and a constant.
        mixing = np.zeros((inputs + 1, outputs + 1))
        mixing[:-1, :-1] = weights
        mixing[-1, -1] = 1

        mixed = (mixing.T @ self._quadratic.reshape(inputs + 1, -1)).reshape(-1, inputs + 1)
        quadratic = (mixed @ mixing).reshape(outputs + 1, *self._noise.shape, outputs + 1)
        for output in range(outputs):
            quadratic[output, :, :, output] += self._noise
        linear = (mixing.T @ self._linear).ravel()

        solved = np.linalg.solve(quadratic.swapaxes(2, 3).reshape(len(linear), -1), linear)
        gains = solved.reshape(outputs + 1, -1)
        loss = max(self._constant - float(linear @ solved), 0.0)
        return Reading(LinearFit(gains[:-1], gains[-1]), loss)

    def loss_and_slopes(self, weights: Floats) -> tuple[float, Floats]:
        """Return the loss of the best reading, and how fast it rises with each of the `weights`."""
        reading = self.reading(weights)
        gains = reading.scores.weights
        overall = np.vstack([weights @ gains, reading.scores.offsets])
        pulls = np.einsum("iabj,jb->ia", self._quadratic, overall) - self._linear
        return reading.loss, 2 * pulls[:-1] @ gains.T


def stakes_of(scores: Floats) -> Floats:
    """Return a matrix for each row, such that `miss @ matrix @ miss` is the loss of a miss."""
    every = with_first_class(scores)
    leads = every.max(axis=1, keepdims=True) - every
    classes = np.eye(every.shape[1])[:, 1:]
    # For each row and each rival: which scores to subtract to get the row's lead over that rival.
    contrasts = classes[every.argmax(axis=1), None, :] - classes
    weighted = contrasts / (leads**2 + _NEAR_SCORE**2)[:, :, None]
    stakes: Floats = weighted.swapaxes(1, 2) @ contrasts
    return stakes


@lru_cache(maxsize=16)
def _cached_scores(feature_bytes: bytes, label_bytes: bytes) -> Floats:
    labels = np.frombuffer(label_bytes, dtype=np.intp)
    features = np.frombuffer(feature_bytes).reshape(len(labels), -1)

    classifiers: list[_Classifier] = [logistic_regression, linear_discriminant]
    if np.bincount(labels).mean() < _FEW_ROWS_PER_CLASS:
        classifiers.reverse()
    best, *rivals = classifiers
    rivals.append(partial(logistic_regression, penalty=_WEAK_PENALTY))

    usual_losses = _held_out_losses(features, labels, best)
    best_gain = 0.0
    for rival in rivals:
        gains = usual_losses - _held_out_losses(features, labels, rival)
        standard_error = gains.std() / math.sqrt(len(gains))
        if gains.mean() > max(_CLEAR_GAIN * standard_error, best_gain):
            best = rival
            best_gain = float(gains.mean())

    scores = best(features, labels)(features)
    return scores[:, 1:] - scores[:, :1]


def _held_out_losses(features: Floats, labels: Indices, classifier: _Classifier) -> Floats:
    """Return the squared error of the chances that a classifier gives each row, held out."""
    places = np.empty(len(labels), dtype=np.intp)  # Each row's place within its own class.
    sizes = np.bincount(labels)
    for label, size in enumerate(sizes):
        places[labels == label] = np.arange(size)
    is_used = places < sizes[labels] * _ENOUGH_ROWS / len(labels)

    losses = np.zeros(len(labels))
    for fold in range(_FOLDS):
        # The only row of a class is never held out.
        held_out = is_used & (places % _FOLDS == fold) & (sizes[labels] > 1)
        fitted = is_used & ~held_out
        if len(np.unique(labels[fitted])) < len(sizes):
            continue
        scores = classifier(features[fitted], labels[fitted])(features[held_out])
        truth = np.eye(len(sizes))[labels[held_out]]
        losses[held_out] = np.square(np.exp(_log_chances(scores)) - truth).sum(axis=1)
    return losses[is_used]


def _log_chances(scores: Floats) -> Floats:
    """Turn a score for every class into the logarithm of its probability."""
    log_chances: Floats = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
    return log_chances
