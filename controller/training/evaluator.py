"""Tests the network between steps, with no clock."""

from controller.model.spanning import Probe
from controller.tasks.examples.source import Evaluation, ExampleSource
from controller.training.settings import Settings
from controller.training.supervisor import Supervisor
from drivers.ports import Floats


class Evaluator:
    def __init__(self, supervisor: Supervisor, examples: ExampleSource, settings: Settings) -> None:
        self._supervisor = supervisor
        self._examples = examples
        self._stop_at = settings.stop_at
        self.probe: Probe = self._infer if settings.eval == "basis" else supervisor.probe
        self.latest: Evaluation | None = None
        #: The training error is at or under `stop_at`, by two readings.
        self.reached = False

    def evaluate(self, step: int) -> float:
        self.latest = self._examples.evaluate(step, self.probe)
        if (
            self._stop_at is not None
            and self._examples.training_error(step, self.probe).error <= self._stop_at
        ):
            # Noise alone can dip under the goal. The second reading is the one that is kept.
            self._examples.forget_readings()
            self.full_pass(step)
            self.reached = (
                self._examples.training_error(step, self._supervisor.probe).error <= self._stop_at
            )
        return self.latest.error

    def full_pass(self, step: int) -> float:
        """Probe every test example, whatever the run's `eval` setting."""
        self.latest = self._examples.evaluate(step, self._supervisor.probe)
        return self.latest.error

    def confusion(self) -> dict[str, dict[str, int]] | None:
        counts = None if self.latest is None else self.latest.confusion()
        if self.latest is None or counts is None:
            return None
        names = self.latest.classes
        return {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, counts.tolist(), strict=True)
        }

    def _infer(self, rows: Floats) -> Floats:
        if len(rows) <= rows.shape[1] + 1:
            return self._supervisor.probe(rows)
        return rows @ self._supervisor.weights()
