"""Tests the network between steps, with no clock."""

from controller.model.spanning import Probe
from controller.tasks.examples.source import Evaluation, ExampleSource
from controller.training.settings import Settings
from controller.training.supervisor import Supervisor
from drivers.ports import Clock, Floats


class Evaluator:
    """Reads a run's test error, and notices when its training error has reached the goal."""

    def __init__(
        self, supervisor: Supervisor, examples: ExampleSource, settings: Settings, clock: Clock
    ) -> None:
        self._supervisor = supervisor
        self._examples = examples
        self._clock = clock
        self._goal = settings.stop_at
        #: Answers rows of inputs in the way that the setting `eval` asks for.
        self.probe: Probe = self._by_weights if settings.eval == "basis" else supervisor.probe
        #: The latest pass over the test set.
        self.latest: Evaluation | None = None
        #: Whether two readings have found the training error at or under the goal.
        self.reached = False
        #: How much of the run's time, by the rig's clock, has gone on `evaluate`.
        self.spent_s = 0.0

    def set_goal(self, stop_at: float | None) -> None:
        """Aim at this training error from now on, or at none, and forget the latest test."""
        self._goal = stop_at
        self.reached = False
        self.latest = None

    def evaluate(self, step: int) -> float:
        """Return the test error after this step, and see whether the goal has been reached."""
        began_s = self._clock.now()
        self.latest = self._examples.evaluate(step, self.probe)
        if self._meets_goal(step, self.probe):
            # Noise alone can dip under the goal, so read everything again, and keep that reading.
            self._examples.forget_readings()
            self.full_pass(step)
            self.reached = self._meets_goal(step, self._supervisor.probe)
        self.spent_s += self._clock.now() - began_s
        return self.latest.error

    def full_pass(self, step: int) -> float:
        """Return the test error from a probe of every test example, whatever `eval` is set to."""
        self.latest = self._examples.evaluate(step, self._supervisor.probe)
        return self.latest.error

    def confusion(self) -> dict[str, dict[str, int]] | None:
        """Return a classifier's latest counts, by true class and then by predicted class."""
        latest = self.latest
        counts = None if latest is None else latest.confusion()
        if latest is None or counts is None:
            return None
        return {
            true_class: dict(zip(latest.classes, row, strict=True))
            for true_class, row in zip(latest.classes, counts.tolist(), strict=True)
        }

    def _meets_goal(self, step: int, probe: Probe) -> bool:
        if self._goal is None:
            return False
        return self._examples.training_error(step, probe).error <= self._goal

    def _by_weights(self, rows: Floats) -> Floats:
        """Work the answers out from the measured weights, unless probing the rows is as quick."""
        count, inputs = rows.shape
        if count <= inputs + 1:
            return self._supervisor.probe(rows)
        return rows @ self._supervisor.weights()
