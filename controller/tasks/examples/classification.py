"""Classification by the paper's scheme.

Each class's target is the network's response to the mean of that class's training inputs.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controller.model.best_fit import share_wrong_by_straight_borders
from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from controller.tasks.baselines import linear_discriminant
from controller.tasks.examples.held_out import HeldOutRows
from controller.tasks.examples.source import (
    Draws,
    Evaluation,
    Example,
    ExampleSource,
    Shuffle,
    TrainingError,
)
from controller.tasks.split import Split, numbered_classes
from drivers.ports import Floats, Indices, Mask

#: An example's hardness falls by e to this power from the border to its own class's response.
_HARDNESS = 3.0
#: A margin is limited to this size, so that its exponential cannot overflow.
_MOST_MARGIN = 100
#: Two responses count as at least this far apart, in V², so that nothing is divided by zero.
_LEAST_SQUARED_DISTANCE = 1e-12
#: Where a sign tells the classes, their targets are at least this share of the inputs' span either
#: side of zero.
_LEAST_SIGNED = 0.15
#: A row's label is doubted if the discriminant scores another class higher by this: odds of 3 to 1.
_DOUBTED_SCORE = 1.1
#: To save memory, an array with an entry for each row and each class has at most this many.
_CELLS_AT_ONCE = 2**19


def squared_distances(outputs: Floats, responses: Floats) -> Floats:
    """Return the squared distance from each row of outputs (rows) to each response (columns)."""
    gaps = outputs[:, None, :] - responses
    return np.einsum("ijk,ijk->ij", gaps, gaps)


def nearest_class(outputs: Floats, responses: Floats) -> Indices:
    """Return for each row of outputs the number of the class whose response is nearest."""
    parts = [
        squared_distances(outputs[rows], responses).argmin(axis=1)
        for rows in _chunks(outputs, responses)
    ]
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts)


def hardness(outputs: Floats, labels: Indices, responses: Floats) -> Floats:
    """Return `exp(-3 m)` for each example, where m is its margin.

    The margin is 1 at the response of the example's own class, and 0 on the border with the nearest
    other class.

    Args:
        outputs: A row of outputs for each example.
        labels: The number of each example's class.
        responses: A row of outputs for each class.
    """
    between_classes = np.vstack(
        [squared_distances(responses[rows], responses) for rows in _chunks(responses, responses)]
    )
    parts = [
        _margins(outputs[rows], labels[rows], responses, between_classes)
        for rows in _chunks(outputs, responses)
    ]
    margins = np.clip(np.concatenate(parts), -_MOST_MARGIN, _MOST_MARGIN)
    return np.exp(-_HARDNESS * margins)


def believable(inputs: Floats, labels: Indices) -> Mask:
    """Say of each row whether a linear discriminant, fitted to them all, finds its label likely.

    The other rows are labelled wrongly, or lie among another class. No network can get them right
    without getting more rows wrong.
    """
    discriminant = linear_discriminant(inputs, labels)
    # Nearest-mean targets treat all classes alike, so a rare class is not doubted for being rare.
    fairness = -np.log(np.bincount(labels))
    parts = []
    for rows in _chunks(inputs, discriminant.weights):
        scores = discriminant(inputs[rows]) + fairness
        own_scores = scores[np.arange(len(scores)), labels[rows]]
        parts.append(scores.max(axis=1) - own_scores < _DOUBTED_SCORE)
    return np.concatenate(parts)


def _chunks(outputs: Floats, responses: Floats) -> list[slice]:
    """Divide the rows of outputs into runs that are short enough to compare with all responses."""
    size = max(_CELLS_AT_ONCE // responses.size, 1)
    return [slice(start, start + size) for start in range(0, len(outputs), size)]


def _margins(
    outputs: Floats, labels: Indices, responses: Floats, between_classes: Floats
) -> Floats:
    """Return each example's margin, given the squared distances between the classes' responses."""
    distances = squared_distances(outputs, responses)
    rows = np.arange(len(outputs))
    to_own_class = distances[rows, labels]
    distances[rows, labels] = np.inf
    rivals = distances.argmin(axis=1)
    to_rival = distances[rows, rivals]
    apart = np.maximum(between_classes[labels, rivals], _LEAST_SQUARED_DISTANCE)
    return (to_rival - to_own_class) / apart


def _averager(labels: Indices) -> Any:
    """Return the matrix that takes a row for each example to the mean row of each class."""
    sizes = np.bincount(labels)
    if len(sizes) * len(labels) <= _CELLS_AT_ONCE:
        is_member = labels == np.arange(len(sizes))[:, None]
        return is_member / sizes[:, None]

    from scipy.sparse import csr_array

    weights = 1 / sizes[labels]
    return csr_array((weights, (labels, np.arange(len(labels)))))


class _TrainingRows(NamedTuple):
    """How the network answers the training rows after some step."""

    outputs: Floats
    #: Each class's target.
    responses: Floats
    #: Each row's `hardness`, or 0 if its label is not `believable`.
    hardness: Floats


class Classification(ExampleSource):
    """Rows of inputs that each belong to a class.

    The classes' targets are measured at the start of each epoch or, under hard sampling, at every
    step.

    Args:
        model: The network, which answers all the training rows from a few probes.
        inputs: The input voltages of each row.
        names: The class of each row.
        split: Which rows are trained on, and which are kept for the test.
        seed: Fixes the order of the examples.
        hard: Whether to draw each row in proportion to its `hardness`.
        volts_range: The least and the greatest voltage that may be applied.
        positive: If given, two classes are told by the sign of the one output, and this is the
            class for which it is positive.
    """

    def __init__(
        self,
        model: LinearModel,
        inputs: Floats,
        names: Sequence[str],
        split: Split,
        *,
        seed: int,
        hard: bool,
        volts_range: tuple[float, float] = (-np.inf, np.inf),
        positive: str | None = None,
    ) -> None:
        self.classes, labels = numbered_classes(names)
        self.train_rows, self.test_rows = split
        self.train_inputs = inputs[self.train_rows]
        self.train_labels = labels[self.train_rows]
        self._test = HeldOutRows(model, inputs[self.test_rows], self.train_inputs, volts_range)
        self.test_inputs = self._test.applied
        self._test_labels = labels[self.test_rows]
        self.epoch_steps = len(self.train_rows)

        self._averager = _averager(self.train_labels)
        means = self._averager @ self.train_inputs
        #: Each class's mean input. Unclipped, round-off could put one just outside the limits.
        self.means = means.clip(self.train_inputs.min(axis=0), self.train_inputs.max(axis=0))

        #: Where a sign tells the classes: a row for each class, with 1 or -1.
        self.signs: Floats | None = None
        if positive is not None:
            self.signs = np.array([[1.0 if name == positive else -1.0] for name in self.classes])
        self._least_signed_volts = _LEAST_SIGNED * float(np.ptp(inputs.clip(*volts_range)))

        self._hard = hard
        self._shuffle = Shuffle(self.epoch_steps, seed)
        self._draws = Draws(1, seed)
        #: Each class's present target.
        self.responses: Floats = np.empty(0)
        #: How many steps had been made when the targets were measured, or -1 if they are to be.
        self.measured_at = -1
        self._rows = model.spanned_rows(self.train_inputs)
        self._worked_out: _TrainingRows | None = None

    def example(self, step: int, probe: Probe) -> Example:
        """Return a training row and its class's target, after measuring the targets if due."""
        if self._hard or self._begins_epoch(step) or self.measured_at < 0:
            self._measure_targets(step - 1, probe)
        row = self._next_row(step, probe)
        target = self.responses[self.train_labels[row]]
        return self.train_inputs[row].tolist(), target.tolist()

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        """Give each test row the class of the nearest target, and count how many are wrong."""
        if self._hard or self.measured_at < 0:
            self._measure_targets(step, probe)
        outputs = self._test.outputs(probe)
        labels = self._test_labels
        predicted = nearest_class(outputs, self.responses)
        error = np.count_nonzero(predicted != labels) / len(labels)
        desired = self.responses.take(labels, axis=0)
        return Evaluation(
            float(error), self._test.rows, outputs, desired, self.classes, labels, predicted
        )

    def class_targets_at(self, step: int) -> Floats | None:
        return self.responses if self._begins_epoch(step) else None

    def load_class_targets(self, steps_made: int, targets: Floats) -> None:
        if not self._hard:  # Hard sampling measures the targets afresh at every step.
            self.measured_at = steps_made
            self.responses = targets

    def classify(self, outputs: Floats, probe: Probe) -> list[str]:
        nearest = nearest_class(outputs, self._targets(probe(self.means)))
        return [self.classes[number] for number in nearest]

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        """Return the share of training rows that are wrong, and a loss from their margins."""
        rows = self._training_rows(steps_made, probe)
        wrong = np.count_nonzero(nearest_class(rows.outputs, rows.responses) != self.train_labels)
        # Many networks get all of a few rows right, and their margins still tell them apart. The
        # logarithm keeps one row that no network can get right from deciding the choice.
        loss = np.log1p(rows.hardness).sum() / self.epoch_steps
        return TrainingError(float(wrong / self.epoch_steps), float(loss))

    def least_error(self, steps_made: int, widths: Sequence[int]) -> float:
        return share_wrong_by_straight_borders(self.train_inputs, self.train_labels)

    def forget_readings(self) -> None:
        self.measured_at = -1
        self._rows.forget()

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        if self._hard:
            return [(self._rows.probes, 1.0)]
        # The targets are read twice in each epoch, because a wild one would spoil all its steps.
        return [(self._rows.probes, watched), (len(self.classes), 2 / self.epoch_steps)]

    def state(self) -> dict[str, Any]:
        targets = {"responses": self.responses.tolist(), "measured_at": self.measured_at}
        return targets | self._rows.state()

    def load(self, state: Mapping[str, Any]) -> None:
        """Take back the targets and the readings that the method `state` returned."""
        self.responses = np.array(state["responses"])
        self.measured_at = state["measured_at"]
        self._rows.load(state)
        self._worked_out = None

    @cached_property
    def _believable(self) -> Mask:
        return believable(self.train_inputs, self.train_labels)

    def _begins_epoch(self, step: int) -> bool:
        return (step - 1) % self.epoch_steps == 0

    def _targets(self, mean_responses: Floats) -> Floats:
        """Return each class's target, given the network's response to each class's mean input.

        Where a sign tells the classes, the two targets are put equally far either side of zero.
        """
        if self.signs is None:
            return mean_responses
        size_volts = float((self.signs * mean_responses).mean())
        return self.signs * max(size_volts, self._least_signed_volts)

    def _measure_targets(self, steps_made: int, probe: Probe) -> None:
        if steps_made == self.measured_at:
            return
        if self._hard:
            self.responses = self._training_rows(steps_made, probe).responses
        else:
            self.responses = self._targets(probe(self.means))
        self.measured_at = steps_made

    def _training_rows(self, steps_made: int, probe: Probe) -> _TrainingRows:
        """Work out the network's answer to every training row, at most once for each step."""
        if self._worked_out is None or not self._rows.is_read(steps_made):
            outputs = self._rows.shares @ self._rows.answers(steps_made, probe)
            # By linearity, the response to a class's mean input is the mean of its rows' responses.
            responses = self._targets(self._averager @ outputs)
            weights = np.where(self._believable, hardness(outputs, self.train_labels, responses), 0)
            self._worked_out = _TrainingRows(outputs, responses, weights)
        return self._worked_out

    def _next_row(self, step: int, probe: Probe) -> int:
        """Return the next row of the shuffle, or else draw one in proportion to its hardness."""
        if not self._hard:
            return self._shuffle.row(step)
        running_total = self._training_rows(step - 1, probe).hardness.cumsum()
        draw = self._draws.at(step).item()
        return int(running_total.searchsorted(draw * running_total[-1]))
