"""How long a run will take on the bench, worked out without touching it."""

import math
from typing import NamedTuple

from controller.tasks.examples.factory import make_examples
from controller.tasks.task import Task
from controller.training.advice import evaluation_advice
from controller.training.settings import Settings
from drivers.ports import Scanner
from drivers.rig.channels import takes_sequences
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RigSpec


class Estimate(NamedTuple):
    """The time that a run is expected to take."""

    seconds: float
    #: How to spend less time on tests. It is empty unless they take most of the time.
    advice: str


class _Costs:
    """The time that a rig takes to probe and to step, for a task that uses this many `nodes`.

    The times come from `[timing]`. The devices are made, to see what they can do, but not opened.
    """

    def __init__(self, spec: RigSpec, nodes: int) -> None:
        devices = make_devices(spec)
        self._timing = spec.timing
        self._nodes = nodes
        self._can_scan = any(isinstance(device, Scanner) for device in devices.values())
        self._takes_sequences = takes_sequences(spec.wiring, devices)

    def probe_s(self, rows: int) -> float:
        """Return the time to drive this many rows of inputs, and read the outputs for each."""
        timing = self._timing
        if self._can_scan and rows > 1:
            calls = 1
        elif self._takes_sequences:
            calls = rows
        else:
            calls = 2 * rows  # One to write, and one to read.
        return calls * timing.call_s + rows * (timing.settle_s + self._nodes * timing.channel_s)

    def step_s(self) -> float:
        """Return the time of one step: the free state, the clamped state and the trigger."""
        timing = self._timing
        if self._takes_sequences:
            # There are two calls. The hold that follows the trigger overlaps the next call.
            calls_s = timing.call_s + max(timing.call_s, timing.cascade_s)
        else:
            # The four calls drive the free twin, read it, drive the clamped twin, and trigger.
            calls_s = 4 * timing.call_s + timing.cascade_s
        return calls_s + 2 * timing.settle_s + 2 * self._nodes * timing.channel_s


def estimate_run(task: Task, spec: RigSpec, settings: Settings) -> Estimate:
    """Estimate a run's time on the rig, by counting its calls, conversions and waits."""
    examples = make_examples(task, spec, settings.seed, hard=settings.sampling == "hard")
    costs = _Costs(spec, nodes=len(task.inputs) + len(task.output_nodes))

    tests_per_step = 1 / settings.eval_every if settings.eval_every else 0.0
    errors_per_step = _training_errors_per_step(settings, tests_per_step)
    probes = examples.probes_per_step(watched=errors_per_step, tested=tests_per_step)
    step_s = costs.step_s() + sum(per_step * costs.probe_s(rows) for rows, per_step in probes)

    test_rows = len(examples.test_inputs)
    if settings.eval == "basis":
        one_test_s = costs.probe_s(min(test_rows, len(task.inputs)))
        last_full_test_s = 2 * costs.probe_s(test_rows)
    else:
        one_test_s = costs.probe_s(test_rows)
        last_full_test_s = 0.0
    evaluation_s = _count_tests(settings) * one_test_s

    seconds = settings.steps * step_s + evaluation_s + last_full_test_s
    return Estimate(seconds, evaluation_advice(evaluation_s, seconds, settings, examples))


def _training_errors_per_step(settings: Settings, tests_per_step: float) -> float:
    """Return how often the training error is read: at every step, with each test, or never."""
    if settings.stop_after:
        return 1.0
    if settings.end_on_best or settings.stop_at is not None:
        return tests_per_step
    return 0.0


def _count_tests(settings: Settings) -> int:
    """Return the number of tests in a run, where the first and the last are each made twice."""
    if settings.eval_every == 0:
        return 4
    return 3 + math.ceil(settings.steps / settings.eval_every)
