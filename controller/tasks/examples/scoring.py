"""Classification in which the network is taught the scores of a linear classifier.

The paper's targets draw each class together, which misses a small difference between features that
rise and fall together. Here the computer fits the scores to the training rows, and each step nudges
the outputs of one row toward those that would give its scores.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controller.model.foresight import Loss
from controller.model.spanning import Probe
from controller.tasks.baselines import LinearFit
from controller.tasks.examples.classification import Classification
from controller.tasks.examples.source import DRAWN, Draws, Evaluation, Example, TrainingError
from controller.tasks.scores import Borders, stakes_of, winning_class
from drivers.ports import Floats

#: The noise that is allowed for in a reading, as a share of the span of the inputs.
NOISE_SHARE = 1e-3
#: A target lies this share of the span of the inputs from the outputs. An edge heeds only a nudge's
#: direction, and at this distance neither noise nor an offset can turn that round.
_TARGET_SHARE = 0.1


class _State(NamedTuple):
    """How the network stands after some step."""

    #: The outputs for each training row.
    outputs: Floats
    #: Takes outputs to scores.
    read: LinearFit
    loss: float


class Scoring(Classification):
    """Rows of inputs whose class scores are to be a linear function of the network's outputs.

    To class a row, that function is fitted to the network as it stands, from a few probes. The
    nudges keep to one function throughout, as a regression keeps to one span. An edge feels only
    the sign of a miss, so it would wander if the function followed it.

    Args:
        scores: The scores of each training row.
        foreseen_weights: Given a loss, returns the weights that training is likely to reach.
        *arguments: As for `Classification`.
        **options: As for `Classification`.
    """

    def __init__(
        self,
        scores: Floats,
        foreseen_weights: Callable[[Loss], Floats],
        *arguments: Any,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self._scores = scores
        self._foreseen_weights = foreseen_weights
        self._span_volts = float(np.ptp(self.train_inputs))
        self.borders = Borders(self.train_inputs, scores, NOISE_SHARE * self._span_volts)
        self._draws = Draws(DRAWN, options["seed"])
        deviations = self.train_inputs - self.train_inputs.mean(axis=0)
        #: Takes the answers to the probed rows to each input's share in each output.
        self._to_weights = np.linalg.pinv(deviations, rcond=1e-9) @ self._rows.shares
        self._state: _State | None = None

    def example(self, step: int, probe: Probe) -> Example:
        """Return a training row, and a target in the direction that best mends its scores."""
        state = self._state_after(step - 1, probe)
        if self._begins_epoch(step):
            self.responses = self._averager @ state.outputs
        if self._hard:
            rows = (self._draws.at(step) * self.epoch_steps).astype(np.intp)
        else:
            rows = np.array([self._shuffle.row(step)])

        misses = self._scores[rows] - self._taught(state.outputs[rows])
        pulls = np.einsum("rab,rb->ra", stakes_of(self._scores[rows]), misses)
        worst = (pulls * misses).sum(axis=1).argmax()
        direction = self._taught.weights @ pulls[worst]
        length = np.linalg.norm(direction)

        row = rows[worst]
        target = state.outputs[row]
        if length > 0:
            target = target + _TARGET_SHARE * self._span_volts * direction / length
        return self.train_inputs[row].tolist(), target.tolist()

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        """Give each test row the class with the highest score, and count how many are wrong."""
        state = self._state_after(step, probe)
        outputs = self._test.outputs(probe)
        labels = self._test_labels
        predicted = winning_class(state.read(outputs))
        error = np.count_nonzero(predicted != labels) / len(labels)
        class_means = (self._averager @ state.outputs).take(labels, axis=0)
        return Evaluation(
            float(error), self._test.rows, outputs, class_means, self.classes, labels, predicted
        )

    def reader(self, probe: Probe) -> LinearFit:
        """Measure the network as it is now, and return the function from its outputs to scores."""
        self.forget_readings()
        read = self._state_after(0, probe).read
        self.forget_readings()
        return read

    def classify(self, outputs: Floats, probe: Probe) -> list[str]:
        return [self.classes[number] for number in winning_class(self.reader(probe)(outputs))]

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        """Return the share of training rows that are wrong, and how far the scores are missed."""
        state = self._state_after(steps_made, probe)
        is_wrong = winning_class(state.read(state.outputs)) != self.train_labels
        return TrainingError(float(is_wrong.mean()), state.loss)

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        return [(self._rows.probes, 1.0)]

    def load(self, state: Mapping[str, Any]) -> None:
        super().load(state)
        self._state = None

    @cached_property
    def _taught(self) -> LinearFit:
        """The function from outputs to scores by which the network is nudged."""
        weights = self._foreseen_weights(self.borders.loss_and_slopes)
        gains, offsets = self.borders.reading(weights).scores
        return LinearFit(gains, offsets - self.train_inputs.mean(axis=0) @ weights @ gains)

    def _state_after(self, steps_made: int, probe: Probe) -> _State:
        """Probe the network and fit the reading of its outputs, at most once for each step."""
        if self._state is None or not self._rows.is_read(steps_made):
            answers = self._rows.answers(steps_made, probe)
            outputs = self._rows.shares @ answers
            (gains, offsets), loss = self.borders.reading(self._to_weights @ answers)
            read = LinearFit(gains, offsets - outputs.mean(axis=0) @ gains)
            self._state = _State(outputs, read, loss)
        return self._state
