"""What is shown of one run: its figures, its rate, and the node voltages for the picture."""

import time
from collections import deque

from controller.tasks.outputs import is_pair
from controller.training.training import Training
from controller.watching.commands import TaskTables
from controller.watching.node_voltages import caveat, node_inputs, read_node_voltages
from controller.watching.snapshot import Roles, RunView, StepVolts
from drivers.errors import HardwareError

_RATE_WINDOW_S = 2.0


class RunWatcher:
    """Unless it `may_exchange`, it reads the nodes only of an instrument that can be looked at for nothing."""

    def __init__(self, training: Training, *, may_exchange: bool) -> None:
        self.training = training
        self.roles = Roles(tuple(training.inputs), tuple(training.outputs))
        self._may_exchange = may_exchange
        self._can_read = True
        self._task = TaskTables.of(training.task)
        #: The voltages last read, and their caveat.
        self._reading: tuple[dict[str, float], str] | None = None
        self._samples: deque[tuple[float, int]] = deque()
        self.restart_rate()

    @property
    def can_read(self) -> bool:
        """Every second step may be mirrored. Reading only the others keeps the picture steady."""
        return self._can_read and not self.training.supervisor.mirrors_next

    @property
    def same_step_s(self) -> float:
        """How long `view` has been finding the run at its present step."""
        return time.monotonic() - self._samples[-1][0]

    def restart_rate(self) -> None:
        self._samples = deque([(time.monotonic(), self.training.steps)])

    def read_nodes(self, *, step_inputs: bool = True) -> None:
        """For `Training.step` to call while its voltages are on. Without `step_inputs`, some other row may be on."""
        training = self.training
        first = [*self.roles.inputs, *self.roles.output_nodes]
        try:
            self._can_read = self._may_exchange or node_inputs(training.rig, first).peekable
            if self._can_read:
                volts = read_node_voltages(training.rig, first)
                asked = dict(zip(self.roles.inputs, training.last_volts or (), strict=False))
                self._reading = volts, caveat(training.rig, asked, volts) if step_inputs else ""
        except HardwareError as error:
            # A bad channel on a hidden node is no reason to end a run. Anything worse, the next step will meet.
            self._can_read = False
            self._reading = None
            training.journal.log(
                "warning", f"the picture shows only the inputs and outputs from now on: {error}"
            )

    def node_volts(self) -> tuple[dict[str, float], str]:
        """With their caveat. Where none can be read, they are the inputs and outputs of the last step."""
        if self._reading is not None:
            return self._reading
        if (volts := self.training.last_volts) is None:
            return {}, ""
        # A row holds only the difference of a pair, which says nothing of either node.
        named = zip([*self.roles.inputs, *self.roles.outputs], volts, strict=False)
        return {name: float(value) for name, value in named if not is_pair(name)}, ""

    def view(self) -> RunView:
        """For one thread at a time, which need not be the rig's."""
        training = self.training
        result = self.training.result
        summary = training.summary() if result is None else result.summary
        path = training.journal.record.folder
        curve = training.journal.tally.curve.spans()
        step = self._step_volts()
        rate = self._rate(summary.steps)
        return RunView(
            self._task,
            self.roles,
            training.settings,
            summary,
            path,
            curve,
            step,
            rate,
            result is not None,
        )

    def _step_volts(self) -> StepVolts | None:
        if (row := self.training.last_volts) is None:
            return None
        volts = tuple(map(float, row))
        first = len(self.roles.inputs)
        outputs = len(self.roles.outputs)
        return StepVolts(volts[:first], *(volts[first + n * outputs :][:outputs] for n in range(3)))

    def _rate(self, steps: int) -> float:
        samples = self._samples
        now = time.monotonic()
        if steps != samples[-1][1]:
            samples.append((now, steps))
        while len(samples) > 2 and now - samples[1][0] > _RATE_WINDOW_S:
            samples.popleft()
        (first_s, first) = samples[0]
        (last_s, last) = samples[-1]
        return (last - first) / (last_s - first_s) if last_s > first_s else 0.0
