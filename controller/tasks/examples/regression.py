"""Regression: inputs and targets both come from rows of data."""

from collections.abc import Mapping
from typing import Any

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
    squared_error,
)
from drivers.ports import Floats

#: A hard example is the worst of this many rows.
_DRAWN = 8


class Regression(ExampleSource):
    def __init__(
        self,
        model: LinearModel,
        inputs: Floats,
        targets: Floats,
        test_rows: int,
        *,
        seed: int,
        split_seed: int,
        hard: bool,
    ) -> None:
        rows = np.random.default_rng([split_seed, SPLIT]).permutation(len(inputs))
        self.test_rows, self.train_rows = np.sort(rows[:test_rows]), np.sort(rows[test_rows:])
        self.test_inputs = inputs[self.test_rows]
        self._test_targets = targets[self.test_rows]
        self._inputs = inputs[self.train_rows]
        self._targets = targets[self.train_rows]
        self._hard = hard
        self._shuffle, self._draws = Shuffle(len(self.train_rows), seed), Draws(_DRAWN, seed)
        self._rows = model.spanned_rows(self._inputs)

    def example(self, step: int, probe: Probe) -> Example:
        if self._hard:
            drawn = (self._draws.at(step) * len(self._inputs)).astype(np.intp)
            misses = (
                self._rows.shares[drawn] @ self._rows.answers(step - 1, probe)
                - self._targets[drawn]
            )
            row = int(drawn[np.square(misses).sum(axis=1).argmax()])
        else:
            row = self._shuffle.row(step)
        return self._inputs[row].tolist(), self._targets[row].tolist()

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        return squared_error(self.test_inputs, probe(self.test_inputs), self._test_targets)

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        error = squared_error(
            self._inputs, self._rows.shares @ self._rows.answers(steps_made, probe), self._targets
        ).error
        return TrainingError(error, error)

    def forget_readings(self) -> None:
        self._rows.forget()

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        return [(self._rows.probes, 1.0 if self._hard else watched)]

    def state(self) -> dict[str, Any]:
        return self._rows.state()

    def load(self, state: Mapping[str, Any]) -> None:
        self._rows.load(state)
