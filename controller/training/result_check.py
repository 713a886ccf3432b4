"""Check a run's own result, and warn if it is not what sound boards would give.

A bench can fail in more ways than any list holds. Nearly all of them end in one of two things: the
twins come apart, or the error stays far above the least that a network of resistors could reach.
"""

from controller.messages.wording import error_text
from controller.tasks.examples.source import ExampleSource
from controller.tasks.outputs import nodes_of
from controller.training.journal import Journal
from controller.training.supervisor import Supervisor
from controller.training.twin_check import compare_twins
from drivers.errors import HardwareError, PowerLossError, UnreachableError
from drivers.rig.rig import Rig

#: A long run on a switched rig compares its twins after every so many steps.
TWIN_CHECK_STEPS = 2500
#: An error is far above the least one if it is over twice that, and also higher by a miss of this
#: share of the rig's range. On 5 V that is 0.2 V², which sound boards all but never end above.
_FAR_SHARE_OF_RANGE = 0.09
#: A classifier's error is far above the least if it gets this share more of its rows wrong.
_FAR_SHARE_WRONG = 0.3


class ResultCheck:
    """Makes the checks of one run. None of them clocks an edge."""

    def __init__(
        self, rig: Rig, supervisor: Supervisor, examples: ExampleSource, journal: Journal
    ) -> None:
        self._rig = rig
        self._supervisor = supervisor
        self._examples = examples
        self._journal = journal
        #: What the latest checks found wrong, for the run's summary.
        self.warnings: list[str] = []

    def during_run(self) -> None:
        """Compare the twins, if that needs no operator. Twins that stay apart are logged once."""
        if self._rig.spec.wiring.needs_operator:
            return
        warning = self._compare_twins()
        if warning and not self.warnings:
            self._journal.warn(warning, check="twins")
        self.warnings = [warning] if warning else []

    def at_end(self, *, reached_goal: bool) -> None:
        """Warn if the twins differ or, unless the user's goal ended the run, the error is high."""
        found = {"error": "" if reached_goal else self._judge_error()}
        found["twins"] = self._compare_twins()
        self.warnings = [warning for warning in found.values() if warning]
        for check, warning in found.items():
            if warning:
                self._journal.warn(warning, check=check)

    def _compare_twins(self) -> str:
        """Return a warning if the twins differ or cannot be compared, and otherwise ""."""
        try:
            with self._rig.recovery.carrying_on():
                return compare_twins(self._rig, self._supervisor)
        except (PowerLossError, UnreachableError):
            raise
        except HardwareError as error:
            return f"the twins could not be compared ({error}). Run `twinrig doctor`"

    def _judge_error(self) -> str:
        """Return a warning if the training error, read afresh, is far above the least possible."""
        examples = self._examples
        steps = self._journal.step
        if self._too_soon_to_judge(steps):
            return ""
        examples.forget_readings()
        error = examples.training_error(steps, self._supervisor.confirmed_probe).error

        limits = self._rig.spec.limits
        if examples.classes:
            metric = "error_rate"
            margin = _FAR_SHARE_WRONG
        else:
            metric = "mse"
            margin = (_FAR_SHARE_OF_RANGE * (limits.max_volts - limits.min_volts)) ** 2
        if error <= margin:
            return ""
        nodes_per_output = [len(nodes_of(output)) for output in self._supervisor.outputs]
        least = round(examples.least_error(steps, nodes_per_output), 4)
        allowed_excess = margin if examples.classes else max(margin, least)
        if error - least <= allowed_excess:
            return ""
        return (
            f"the training error ended at {error_text(error, metric)}, where a linear network "
            f"could reach {error_text(least, metric)}. Run `twinrig doctor` to check the bench. If "
            "that is sound, train for longer, or let `twinrig plan` choose better nodes"
        )

    def _too_soon_to_judge(self, steps: int) -> bool:
        """Say whether the present targets have had too few steps to take an edge to an end stop.

        A run that is shorter than that in all is judged anyway if its error has more than doubled.
        """
        needed = self._rig.spec.board.taps // 2
        if steps >= needed:
            return self._examples.goal(steps - needed) != self._examples.goal(steps)
        tally = self._journal.tally
        return tally.final is None or tally.initial is None or tally.final <= 2 * tally.initial
