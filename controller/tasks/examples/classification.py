"""Classification by the paper's scheme: each class's target is the response to its mean training input."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from controller.tasks.examples.source import (
    SPLIT,
    Draws,
    Evaluation,
    Example,
    ExampleSource,
    Shuffle,
    TrainingError,
)
from drivers.ports import Floats, Indices

_HARDNESS = 3.0
#: Where a sign tells the classes, their targets are at least this share of the inputs' span either side of zero.
_LEAST_SIGNED = 0.15
#: The most numbers in an array that has one for each row and each class.
_CELLS_AT_ONCE = 2**19


def squared_distances(outputs: Floats, responses: Floats) -> Floats:
    """From each row of outputs (rows) to each class's response (columns)."""
    gaps = outputs[:, None, :] - responses
    return np.einsum("ijk,ijk->ij", gaps, gaps)


def nearest_class(outputs: Floats, responses: Floats) -> Indices:
    """For each row of outputs, the number of the class whose response is nearest."""
    parts = [
        squared_distances(outputs[rows], responses).argmin(axis=1)
        for rows in _chunks(outputs, responses)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def hardness(outputs: Floats, labels: Indices, responses: Floats) -> Floats:
    """`exp(-3 m)` for each example, where the margin m is 1 at its own class's response and 0 on the border."""
    between = np.vstack(
        [squared_distances(responses[rows], responses) for rows in _chunks(responses, responses)]
    )
    parts = [
        _hardness(outputs[rows], labels[rows], responses, between)
        for rows in _chunks(outputs, responses)
    ]
    return np.concatenate(parts)


def _chunks(outputs: Floats, responses: Floats) -> list[slice]:
    size = max(_CELLS_AT_ONCE // responses.size, 1)
    return [slice(start, start + size) for start in range(0, len(outputs), size)]


def _averager(labels: Indices, classes: int, per_class: int) -> Any:
    """The matrix that takes a row for each example to the mean row of each class."""
    if classes * len(labels) <= _CELLS_AT_ONCE:
        return (labels == np.arange(classes)[:, None]) / per_class

    from scipy.sparse import csr_array

    return csr_array((np.full(len(labels), 1 / per_class), (labels, np.arange(len(labels)))))


def _hardness(outputs: Floats, labels: Indices, responses: Floats, between: Floats) -> Floats:
    distances = squared_distances(outputs, responses)
    rows = np.arange(len(outputs))
    own = distances[rows, labels]
    distances[rows, labels] = np.inf
    rival = distances.argmin(axis=1)
    apart = between[labels, rival]
    margins = (distances[rows, rival] - own) / np.maximum(apart, 1e-12)
    return np.exp(-_HARDNESS * np.clip(margins, -100, 100))


def split_by_class(labels: Indices, train_per_class: int, seed: int) -> tuple[Indices, Indices]:
    """The training rows and the test rows."""
    rng = np.random.default_rng([seed, SPLIT])
    chosen = [
        rng.permutation(np.flatnonzero(labels == label))[:train_per_class]
        for label in range(labels.max() + 1)
    ]
    train = np.sort(np.concatenate(chosen))
    return train, np.setdiff1d(np.arange(len(labels)), train)


class _TrainingRows(NamedTuple):
    outputs: Floats
    responses: Floats
    hardness: Floats


class Classification(ExampleSource):
    def __init__(
        self,
        model: LinearModel,
        inputs: Floats,
        names: Sequence[str],
        train_per_class: int,
        *,
        seed: int,
        split_seed: int,
        hard: bool,
        positive: str | None = None,
    ) -> None:
        """With a `positive` class, two classes are told by the sign of the one output."""
        self.classes = tuple(dict.fromkeys(names))
        numbers = {name: number for number, name in enumerate(self.classes)}
        labels = np.array([numbers[name] for name in names])
        self.train_rows, self.test_rows = split_by_class(labels, train_per_class, split_seed)
        self.train_inputs = inputs[self.train_rows]
        self.train_labels = labels[self.train_rows]
        self.test_inputs = inputs[self.test_rows]
        self._test_labels = labels[self.test_rows]
        self._averager = _averager(self.train_labels, len(self.classes), train_per_class)
        # Clipped only against round-off, which could put a mean a hair outside the rig's limits.
        self.means = np.clip(
            self._averager @ self.train_inputs, inputs.min(axis=0), inputs.max(axis=0)
        )
        self.epoch_steps = len(self.train_rows)

        self._hard = hard
        #: Where a sign tells the classes: a row for each, with 1 or -1.
        self.signs = (
            None
            if positive is None
            else np.array([[1.0 if n == positive else -1.0] for n in self.classes])
        )
        self._least_volts = _LEAST_SIGNED * float(np.ptp(inputs))
        self._shuffle = Shuffle(self.epoch_steps, seed)
        self._draws = Draws(1, seed)
        #: Each class's present target, and how many steps had been made when they were measured.
        self.responses: Floats = np.empty(0)
        self.measured_at = -1
        self._rows = model.spanned_rows(self.train_inputs)
        self._worked_out: _TrainingRows | None = None

    def example(self, step: int, probe: Probe) -> Example:
        if self._hard or (step - 1) % self.epoch_steps == 0 or self.measured_at < 0:
            self._measure(step - 1, probe)
        row = self._draw_hard(step, probe) if self._hard else self._shuffle.row(step)
        return self.train_inputs[row].tolist(), self.responses[self.train_labels[row]].tolist()

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        if self._hard or self.measured_at < 0:
            self._measure(step, probe)
        outputs = probe(self.test_inputs)
        labels = self._test_labels
        predicted = nearest_class(outputs, self.responses)
        error = np.count_nonzero(predicted != labels) / len(labels)
        desired = self.responses.take(labels, axis=0)
        return Evaluation(
            float(error), self.test_inputs, outputs, desired, self.classes, labels, predicted
        )

    def class_targets_at(self, step: int) -> Floats | None:
        return self.responses if (step - 1) % self.epoch_steps == 0 else None

    def load_class_targets(self, steps_made: int, targets: Floats) -> None:
        if not self._hard:  # Hard sampling measures them afresh at every step.
            self.measured_at = steps_made
            self.responses = targets

    def classify(self, outputs: Floats, probe: Probe) -> list[str]:
        nearest = nearest_class(outputs, self._targets(probe(self.means)))
        return [self.classes[number] for number in nearest]

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        rows = self._training_rows(steps_made, probe)
        wrong = np.count_nonzero(nearest_class(rows.outputs, rows.responses) != self.train_labels)
        # Many networks get all of a few rows right, and their margins still tell them apart. The logarithm keeps
        # one row that no network can get right from deciding the choice.
        return TrainingError(
            float(wrong / self.epoch_steps), float(np.log1p(rows.hardness).sum() / self.epoch_steps)
        )

    def forget_readings(self) -> None:
        self.measured_at = -1
        self._rows.forget()

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        if self._hard:
            return [(self._rows.probes, 1.0)]
        return [(self._rows.probes, watched), (len(self.classes), 1 / self.epoch_steps)]

    def state(self) -> dict[str, Any]:
        own = {"responses": self.responses.tolist(), "measured_at": self.measured_at}
        return own | self._rows.state()

    def load(self, state: Mapping[str, Any]) -> None:
        self.responses = np.array(state["responses"])
        self.measured_at = state["measured_at"]
        self._rows.load(state)
        self._worked_out = None

    def _targets(self, means: Floats) -> Floats:
        """From the response to each class's mean input. Under a sign, the border between the two lies at zero."""
        if self.signs is None:
            return means
        return self.signs * max(float((self.signs * means).mean()), self._least_volts)

    def _measure(self, steps_made: int, probe: Probe) -> None:
        if steps_made != self.measured_at:
            hard = self._hard
            self.responses = (
                self._training_rows(steps_made, probe).responses
                if hard
                else self._targets(probe(self.means))
            )
            self.measured_at = steps_made

    def _training_rows(self, steps_made: int, probe: Probe) -> _TrainingRows:
        if self._worked_out is None or not self._rows.is_read(steps_made):
            outputs = self._rows.shares @ self._rows.answers(steps_made, probe)
            # By linearity, the response to a class's mean input is the mean of its examples' responses.
            responses = self._targets(self._averager @ outputs)
            self._worked_out = _TrainingRows(
                outputs, responses, hardness(outputs, self.train_labels, responses)
            )
        return self._worked_out

    def _draw_hard(self, step: int, probe: Probe) -> int:
        bounds = self._training_rows(step - 1, probe).hardness.cumsum()
        return int(bounds.searchsorted(self._draws.at(step)[0] * bounds[-1]))
