"""Allostery: fixed inputs, and targets that are fixed or move on at set steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.model.spanning import Probe
from controller.tasks.examples.source import (
    Evaluation,
    Example,
    ExampleSource,
    TrainingError,
    squared_error,
)
from controller.tasks.tables import AllosteryTable


class Allostery(ExampleSource):
    def __init__(self, table: AllosteryTable) -> None:
        self._inputs = list(table.inputs.values())
        self.test_inputs = np.array([self._inputs])
        series = np.broadcast_arrays(*(np.atleast_1d(target) for target in table.targets.values()))
        self._stages: list[list[float]] = np.column_stack(series).tolist()
        self._hold_steps = table.hold_steps
        #: The last step that was evaluated, and its error. The one example is both the training row and the test.
        self._read: tuple[int, float] = -1, 0.0

    def example(self, step: int, probe: Probe) -> Example:
        return self._inputs, self.goal(step)

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        evaluation = squared_error(
            self.test_inputs, probe(self.test_inputs), np.array([self.goal(step)])
        )
        self._read = step, evaluation.error
        return evaluation

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        error = (
            self._read[1] if self._read[0] == steps_made else self.evaluate(steps_made, probe).error
        )
        return TrainingError(error, error)

    def forget_readings(self) -> None:
        self._read = -1, 0.0

    def goal(self, step: int) -> list[float]:
        stage = (step - 1) // self._hold_steps if step else 0
        return self._stages[stage if stage < len(self._stages) else -1]

    def goal_is_final(self, step: int) -> bool:
        return all(
            later == self.goal(step)
            for later in self._stages[max(step - 1, 0) // self._hold_steps :]
        )

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        return [(1, max(watched - tested, 0.0))]

    def set_target(self, place: int, volts: float) -> None:
        self._stages = [[*stage[:place], volts, *stage[place + 1 :]] for stage in self._stages]
        self.forget_readings()

    def state(self) -> dict[str, Any]:
        return {"stages": self._stages}

    def load(self, state: Mapping[str, Any]) -> None:
        self._stages = state["stages"]
