"""Test the network between steps, without moving any edge.

To probe is to apply rows of inputs and read the outputs. A quick probe reads each row once, and a
confirmed probe repeats its readings so that one wild reading cannot mislead.
"""

import math

from controller.model.spanning import Probe
from controller.tasks.examples.regression import Regression
from controller.tasks.examples.source import Evaluation, ExampleSource
from controller.training.settings import Settings
from controller.training.supervisor import Supervisor
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: A test of one row is made again if its miss has grown by this share of the rig's range since the
#: last one. A step seldom does that, and one wild reading does.
_JUMP_SHARE = 0.07


class Evaluator:
    """Reads a run's test error, and notices when its training error has reached the goal."""

    def __init__(
        self, rig: Rig, supervisor: Supervisor, examples: ExampleSource, settings: Settings
    ) -> None:
        self._supervisor = supervisor
        self._examples = examples
        self._clock = rig.clock
        self._jump_volts = _JUMP_SHARE * (rig.limits.max_volts - rig.limits.min_volts)
        self._goal = settings.stop_at
        self._by_basis = settings.eval == "basis"
        #: The probe with which a task chooses its examples. Under hard sampling a reading serves
        #: for one step, so it is quick. Otherwise it sets a classifier's targets for a whole epoch.
        self.probe: Probe = self._confirmed_probe
        self._hard = settings.sampling == "hard"
        if self._hard:
            self.probe = self._quick_probe
        #: The latest pass over the test set.
        self.latest: Evaluation | None = None
        #: The error of the last test, which a resumed run has although it has no `latest`.
        self.last_error: float | None = None
        #: A regression's outputs in its first test and in its last, by the steps of those tests.
        self.tested: dict[int, Floats] = {}
        self._keeps_outputs = isinstance(examples, Regression)
        #: Whether two readings have found the training error at or under the goal.
        self.reached = False
        #: How much of the run's time, by the rig's clock, has gone on `evaluate`.
        self.spent_s = 0.0

    def set_goal(self, stop_at: float | None) -> None:
        """Aim at this training error from now on, or at none, and forget the latest test."""
        self._goal = stop_at
        self.reached = False
        self.latest = None

    def evaluate(self, step: int, *, confirm: bool) -> float:
        """Return the test error after this step, and set `reached` if the goal has been met.

        The readings are repeated if `confirm` asks, if the error has jumped, or if the goal seems
        met.
        """
        began_s = self._clock.now()
        probe = self._confirmed_probe if confirm else self._quick_probe
        self.latest = self._test(step, probe)
        if not confirm and self._has_jumped(self.latest):
            self.latest = self._test(step, self._confirmed_probe)
        if self._meets_goal(step, probe):
            # Noise alone can dip under the goal, so read everything again, and keep that reading.
            self._examples.forget_readings()
            self.full_pass(step)
            self.reached = self._meets_goal(step, self._supervisor.confirmed_probe)
        self.spent_s += self._clock.now() - began_s
        self.last_error = self.latest.error
        return self.latest.error

    def full_pass(self, step: int) -> float:
        """Return the test error from repeated readings of every example, whatever `eval` says."""
        if self._hard:
            self._examples.forget_readings()  # This step's class targets may rest on one reading.
        self.latest = self._test(step, self._supervisor.confirmed_probe)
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

    def _test(self, step: int, probe: Probe) -> Evaluation:
        test = self._examples.evaluate(step, probe)
        if self._keeps_outputs:
            # The dictionary is replaced and not changed, because other threads read it.
            untrained = {0: self.tested[0]} if 0 in self.tested else {}
            self.tested = untrained | {step: test.outputs}
        return test

    def _has_jumped(self, test: Evaluation) -> bool:
        """Say whether an error that rests on one row is far worse than the last one."""
        if self.last_error is None or len(test.inputs) > 1:
            return False
        return math.sqrt(test.error) - math.sqrt(self.last_error) > self._jump_volts

    def _meets_goal(self, step: int, probe: Probe) -> bool:
        if self._goal is None:
            return False
        return self._examples.training_error(step, probe).error <= self._goal

    def _quick_probe(self, rows: Floats) -> Floats:
        return self._answers(rows, self._supervisor.probe)

    def _confirmed_probe(self, rows: Floats) -> Floats:
        return self._answers(rows, self._supervisor.confirmed_probe)

    def _answers(self, rows: Floats, probe: Probe) -> Floats:
        """Return the outputs for these rows of inputs.

        With `eval = "basis"` and many rows, probe only each input's weight, and calculate the rest.
        """
        count, inputs = rows.shape
        if self._by_basis and count > inputs + 1:
            return rows @ self._supervisor.weights(probe)
        return probe(rows)
