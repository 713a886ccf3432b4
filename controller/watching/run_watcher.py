"""What is shown of one run: its figures, its rate, and the node voltages on the UI's picture."""

import time
from collections import deque
from typing import NamedTuple

from controller.tasks.outputs import is_pair
from controller.training.training import Training
from controller.watching.commands import TaskTables
from controller.watching.frame import Roles, RunView, StepVolts
from controller.watching.node_voltages import caveat, node_inputs, read_node_voltages
from drivers.errors import HardwareError

#: The rate is averaged over about this long, so that the figure is steady enough to read.
_RATE_WINDOW_S = 2.0


class NodeReading(NamedTuple):
    """The voltages of the free twin's nodes."""

    volts: dict[str, float]
    #: How the inputs differed from what was asked, such as "mirrored". It is empty if they did not.
    caveat: str = ""


class _Sighting(NamedTuple):
    """The time at which the run was first seen to have made this many steps."""

    time_s: float
    steps: int


class RunWatcher:
    """Follows one run, and describes it for the screen and for `twinrig status`.

    Args:
        training: The run.
        may_exchange: Whether to read the nodes even if that slows the run, by an extra exchange
            with an instrument. If not, they are read only where it takes no rig time.
    """

    def __init__(self, training: Training, *, may_exchange: bool) -> None:
        self.training = training
        self.roles = Roles(tuple(training.inputs), tuple(training.outputs))
        self._may_exchange = may_exchange
        self._can_read = True
        self._task = TaskTables.of(training.task)
        self._reading: NodeReading | None = None
        self._sightings: deque[_Sighting] = deque()
        self.restart_rate()

    @property
    def can_read(self) -> bool:
        """Whether the nodes can be read during the next step.

        Every second step may be mirrored, which turns its voltages upside down. Reading only the
        others keeps the picture steady.
        """
        return self._can_read and not self.training.supervisor.mirrors_next

    @property
    def same_step_s(self) -> float:
        """How long the run has been at its present step, from when `view` first saw it there."""
        return time.monotonic() - self._sightings[-1].time_s

    def restart_rate(self) -> None:
        """Measure the rate from now on, so that a pause does not count against it."""
        self._sightings = deque([_Sighting(time.monotonic(), self.training.steps)])

    def read_nodes(self, *, step_inputs: bool = True) -> None:
        """Read the nodes for the picture. `Training.step` calls this while its voltages are on.

        Args:
            step_inputs: Whether the inputs that are on are those of the last step. Only then is
                the reading compared with that step's inputs, to find its `caveat`.
        """
        rig = self.training.rig
        task_nodes = [*self.roles.inputs, *self.roles.output_nodes]
        try:
            self._can_read = self._may_exchange or node_inputs(rig, task_nodes).peekable
            if self._can_read:
                volts = read_node_voltages(rig, task_nodes)
                words = caveat(rig, self._asked_inputs(), volts) if step_inputs else ""
                self._reading = NodeReading(volts, words)
        except HardwareError as error:
            # A bad channel on a hidden node is no reason to end a run. If the fault is worse than
            # that, the next step will meet it.
            self._can_read = False
            self._reading = None
            warning = f"the picture shows only the inputs and outputs from now on: {error}"
            self.training.journal.log("warning", warning)

    def node_volts(self) -> NodeReading:
        """Return the last reading or, if there is none, the inputs and outputs of the last step."""
        if self._reading is not None:
            return self._reading
        step = self._step_volts()
        if step is None:
            return NodeReading({})

        names = [*self.roles.inputs, *self.roles.outputs]
        named = zip(names, [*step.inputs, *step.free], strict=True)
        # A step keeps only the difference of a pair, which says nothing of either node.
        return NodeReading({name: volts for name, volts in named if not is_pair(name)})

    def view(self) -> RunView:
        """Describe the run as it is now. Any thread may call this, but only one at a time."""
        training = self.training
        result = training.result
        summary = training.summary() if result is None else result.summary
        return RunView(
            task=self._task,
            roles=self.roles,
            settings=training.settings,
            summary=summary,
            path=training.journal.record.folder,
            curve=training.journal.tally.curve.spans(),
            step=self._step_volts(),
            steps_per_second=self._rate(summary.steps),
            ended=result is not None,
        )

    def _asked_inputs(self) -> dict[str, float]:
        """Return the voltage that the last step asked of each input."""
        step = self._step_volts()
        if step is None:
            return {}
        return dict(zip(self.roles.inputs, step.inputs, strict=True))

    def _step_volts(self) -> StepVolts | None:
        """Return the last step's voltages as plain floats, if there has been a step."""
        row = self.training.last_row
        if row is None:
            return None
        return StepVolts(
            inputs=tuple(map(float, row.inputs)),
            free=tuple(map(float, row.free)),
            targets=tuple(map(float, row.targets)),
            clamps=tuple(map(float, row.clamps)),
        )

    def _rate(self, steps: int) -> float:
        """Note that the run has made `steps`, and return its recent rate in steps a second."""
        sightings = self._sightings
        now = time.monotonic()
        if steps != sightings[-1].steps:
            sightings.append(_Sighting(now, steps))
        # Keep one sighting from before the window, so that a slow run has a rate too.
        while len(sightings) > 2 and now - sightings[1].time_s > _RATE_WINDOW_S:
            sightings.popleft()

        first = sightings[0]
        last = sightings[-1]
        if last.time_s <= first.time_s:
            return 0.0
        return (last.steps - first.steps) / (last.time_s - first.time_s)
