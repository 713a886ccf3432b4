"""Show the network each step's example, and account in the record for every clock that is sent."""

from controller.model.spanning import Probe
from controller.tasks.examples.source import ExampleSource
from controller.training.journal import Journal
from controller.training.power_check import PowerCheck
from controller.training.power_references import RecentSteps
from controller.training.step_row import StepRow
from controller.training.supervisor import Supervisor
from drivers.rig.rig import Rig


class Stepper:
    """Keeps a run's rows and the rig's count of clocks in agreement."""

    def __init__(
        self, rig: Rig, supervisor: Supervisor, examples: ExampleSource, journal: Journal
    ) -> None:
        self._trigger = rig.trigger
        self._supervisor = supervisor
        self._examples = examples
        self._journal = journal
        self._recent_steps = RecentSteps(rig, supervisor)
        #: Checks the network against the run's latest steps, after any reconnection.
        self.power_check = PowerCheck(rig, self._recent_steps.reference)
        #: The voltages of the latest step.
        self.last_row: StepRow | None = None
        #: How many of the rig's clocks the record has accounted for.
        self._ticks_seen = rig.ticks

    def show_example(self, number: int, eta: float, probe: Probe) -> StepRow:
        """Have the supervisor make a step. Whether or not this succeeds, call `write_rows` next.

        Args:
            number: The step's number, which decides its example.
            eta: The size of the nudge.
            probe: For tasks that read the network in order to choose an example or its targets.
        """
        examples = self._examples
        inputs, targets = examples.example(number, probe)
        if examples.classes:
            class_targets = examples.class_targets_at(number)
            if class_targets is not None:
                self._journal.record.responses(number - 1, examples.classes, class_targets)

        free, clamps = self._supervisor.step(inputs, targets, eta)
        row = StepRow(inputs, free, targets, clamps, eta, self._supervisor.swing)
        # Readings of wiped boards must not be kept, as `resume` knows the network by its last rows.
        self.power_check.check()
        self._recent_steps.add(row)
        self.last_row = row
        return row

    def write_rows(self, error: float | None, row: StepRow | None) -> float:
        """Write a row for every step that the board has made, and return the time of `row`.

        A fault may have cut the step short after its clock, so that there is no `row`, or may have
        made further steps itself. Such steps get rows with no voltages.
        """
        unrecorded = self._trigger.ticks - self._ticks_seen
        self._ticks_seen += unrecorded
        time_s = 0.0
        if row is not None:
            time_s = self._journal.row(error, row)
            unrecorded -= 1
        while unrecorded > 0:
            self._journal.row()
            unrecorded -= 1
        return time_s

    def count_extra_clocks(self) -> int:
        """Log any clocks since the last step, as a measurement may send, and return their number.

        They have moved the edges, so all that was read of the network before them is forgotten.
        """
        clocks = self._trigger.ticks - self._ticks_seen
        if clocks:
            self._ticks_seen += clocks
            self._recent_steps.forget()
            self._examples.forget_readings()
            self._journal.counts["extra_clocks"] += clocks
            message = f"{clocks} clocks were sent that are not training steps"
            self._journal.log("extra_clocks", message, clocks=clocks)
        return clocks
