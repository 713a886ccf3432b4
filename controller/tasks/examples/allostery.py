"""Allostery: fixed inputs, and targets that are fixed or move on at set steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controller.model.spanning import Probe
from controller.tasks.examples.source import (
    Evaluation,
    Example,
    ExampleSource,
    TrainingError,
    least_squared_error,
    squared_error,
)
from controller.tasks.tables import AllosteryTable


class Allostery(ExampleSource):
    """One example, which is both the training row and the test."""

    def __init__(self, table: AllosteryTable) -> None:
        self._inputs = list(table.inputs.values())
        self.test_inputs = np.array([self._inputs])
        series = [np.atleast_1d(target) for target in table.targets.values()]
        #: The targets of each stage. A single voltage holds through all the stages.
        self._stages: list[list[float]] = np.column_stack(np.broadcast_arrays(*series)).tolist()
        self._hold_steps = table.hold_steps
        #: The last step that was evaluated, or -1 if there is none, and the error after it.
        self._evaluated_at = -1
        self._error = 0.0

    def example(self, step: int, probe: Probe) -> Example:
        return self._inputs, self.goal(step)

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        """Read the outputs, and remember their error for `training_error`."""
        outputs = probe(self.test_inputs)
        evaluation = squared_error(self.test_inputs, outputs, np.array([self.goal(step)]))
        self._evaluated_at = step
        self._error = evaluation.error
        return evaluation

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        if self._evaluated_at != steps_made:
            self.evaluate(steps_made, probe)
        return TrainingError(self._error, self._error)

    def least_error(self, steps_made: int, widths: Sequence[int]) -> float:
        return least_squared_error(self.test_inputs, np.array([self.goal(steps_made)]), widths)

    def forget_readings(self) -> None:
        self._evaluated_at = -1

    def goal(self, step: int) -> list[float]:
        stage = self._stage(step)
        if stage < len(self._stages):
            return self._stages[stage]
        return self._stages[-1]

    def goal_is_final(self, step: int) -> bool:
        goal = self.goal(step)
        return all(later == goal for later in self._stages[self._stage(step) :])

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        # A step that is tested needs no second probe for its training error.
        return [(1, max(watched - tested, 0.0))]

    def set_target(self, place: int, volts: float) -> None:
        # The stages are made anew, as a goal that was handed out must not change.
        self._stages = [[*stage[:place], volts, *stage[place + 1 :]] for stage in self._stages]
        self.forget_readings()

    def state(self) -> dict[str, Any]:
        return {"stages": self._stages}

    def load(self, state: Mapping[str, Any]) -> None:
        self._stages = state["stages"]

    def _stage(self, step: int) -> int:
        """Return the number of this step's stage, which may be past the last one."""
        if step == 0:
            return 0
        return (step - 1) // self._hold_steps
