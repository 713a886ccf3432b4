"""Regression: inputs and targets both come from rows of data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from controller.tasks.baselines import least_squares
from controller.tasks.examples.held_out import HeldOutRows
from controller.tasks.examples.source import (
    DRAWN,
    Draws,
    Evaluation,
    Example,
    ExampleSource,
    Shuffle,
    TrainingError,
    least_squared_error,
    squared_error,
)
from controller.tasks.split import Split
from drivers.ports import Floats


class Regression(ExampleSource):
    """Rows of inputs and targets, split into some to train on and some to test on.

    Args:
        model: The network, which answers all the training rows from a few probes.
        inputs: The input voltages of each row.
        targets: The target voltages of each row.
        split: Which rows are trained on, and which are kept for the test.
        seed: Fixes the order of the examples.
        hard: Whether to favour the rows that the network gets most wrong.
        volts_range: The least and the greatest voltage that may be applied.
    """

    def __init__(
        self,
        model: LinearModel,
        inputs: Floats,
        targets: Floats,
        split: Split,
        *,
        seed: int,
        hard: bool,
        volts_range: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self.train_rows, self.test_rows = split
        self._inputs = inputs[self.train_rows]
        self._targets = targets[self.train_rows]
        #: The targets without their noise: what least squares gives for each training row.
        self._fitted = least_squares(self._inputs, self._targets)(self._inputs)
        self._test = HeldOutRows(model, inputs[self.test_rows], self._inputs, volts_range)
        self.test_inputs = self._test.applied
        self._test_targets = targets[self.test_rows]

        self._hard = hard
        self._shuffle = Shuffle(len(self.train_rows), seed)
        self._draws = Draws(DRAWN, seed)
        self._rows = model.spanned_rows(self._inputs)

    def example(self, step: int, probe: Probe) -> Example:
        row = self._next_row(step, probe)
        return self._inputs[row].tolist(), self._targets[row].tolist()

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        return squared_error(self._test.rows, self._test.outputs(probe), self._test_targets)

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        """Return the mean squared error, and as the loss the part of it that is not noise."""
        outputs = self._rows.shares @ self._rows.answers(steps_made, probe)
        error = squared_error(self._inputs, outputs, self._targets).error
        return TrainingError(error, squared_error(self._inputs, outputs, self._fitted).error)

    def least_error(self, steps_made: int, widths: Sequence[int]) -> float:
        return least_squared_error(self._inputs, self._targets, widths)

    def forget_readings(self) -> None:
        self._rows.forget()

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        return [(self._rows.probes, 1.0 if self._hard else watched)]

    def state(self) -> dict[str, Any]:
        return self._rows.state()

    def load(self, state: Mapping[str, Any]) -> None:
        self._rows.load(state)

    def _next_row(self, step: int, probe: Probe) -> int:
        """Return the next row of the shuffle or, under hard sampling, the worst of a few.

        A noisy row is always far from its target, and chasing it would spoil the others. So a row
        is judged by how far a nudge toward its target would also lead toward the best fit.
        """
        if not self._hard:
            return self._shuffle.row(step)
        drawn = (self._draws.at(step) * len(self._inputs)).astype(np.intp)
        outputs = self._rows.shares[drawn] @ self._rows.answers(step - 1, probe)
        nudges = self._targets[drawn] - outputs
        lengths = np.maximum(np.linalg.norm(nudges, axis=1), np.finfo(float).tiny)
        useful_volts = (nudges * (self._fitted[drawn] - outputs)).sum(axis=1) / lengths
        return int(drawn[useful_volts.argmax()])
