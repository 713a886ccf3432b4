"""One run of one task: its steps, what may change between them, and how it ends."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from controller.edges.measurement import Measurement
from controller.messages.events import Listener
from controller.notebook.progress import notebook_progress
from controller.records.comparison import Comparison
from controller.records.run import Run
from controller.records.summary import Status, Summary
from controller.records.writer import RecordError
from controller.tasks.checks import check_volts
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.source import Evaluation
from controller.tasks.outputs import output_named
from controller.tasks.task import Task
from controller.tasks.values import checked_volts
from controller.training.advice import evaluation_advice
from controller.training.callbacks import any_asks_to_stop, checked_callbacks
from controller.training.edge_tracker import EdgeTracker, Score
from controller.training.ending import close_run, describe_end, describe_stop
from controller.training.evaluator import Evaluator
from controller.training.fingerprint import take_fingerprint
from controller.training.hooks import Onlooker, Saver
from controller.training.journal import Journal
from controller.training.low_error_stop import LowErrorStop
from controller.training.result_check import TWIN_CHECK_STEPS, ResultCheck
from controller.training.settings import Settings, with_total
from controller.training.step_row import StepRow
from controller.training.stepper import Stepper
from controller.training.supervisor import Supervisor
from drivers.errors import InputError, TwinrigError, nearest
from drivers.files.tables import check_table
from drivers.rig.rig import Rig


class Step(NamedTuple):
    """One finished step. Voltages are in the order of `training.inputs` and `training.outputs`.

    Args:
        step: The step's number. The first is 1.
        time_s: The run's time so far, by the rig's clock.
        error: The test error after the step, or None if the network was not tested.
        inputs: The example's input voltages.
        free: The free twin's outputs.
        targets: The example's targets.
        clamps: The clamped twin's outputs.
        training: The run, through which a callback can change it.
    """

    step: int
    time_s: float
    error: float | None
    inputs: Sequence[float]
    free: Sequence[float]
    targets: Sequence[float]
    clamps: Sequence[float]
    training: "Training"


#: A function that is called after each step. Returning True ends the run. Any other value, such as
#: a count of bytes written, does not.
Callback = Callable[[Step], object]


class Training:
    """A run in progress. Get one from `Session.start` or `Session.reopen`.

    Call `run` to train to the end. Or call `step` until `done`, and then `finish`.

    Args:
        rig: The open rig.
        task: A task that has been checked against the rig.
        settings: How to train.
        listeners: Functions that are called with each event.
        chips: The chips as an earlier run measured them at power-up, for the scale of resistances.
    """

    def __init__(
        self,
        rig: Rig,
        task: Task,
        settings: Settings,
        listeners: Sequence[Listener] = (),
        chips: Measurement | None = None,
    ) -> None:
        self.rig = rig
        self.task = task
        self.settings = settings
        hard = settings.sampling == "hard"  # That favours the examples which are most wrong.
        self.examples = make_examples(task, rig.spec, settings.seed, hard=hard)
        self._comparison: Comparison | None = None
        if task.data is not None:
            self._comparison = Comparison(task, rig.spec.limits, settings.seed)
        self.supervisor = Supervisor(
            rig, task.inputs, task.outputs, settings.method, settings.least_nudge_volts
        )
        self.journal = Journal(rig.clock, listeners)
        self.evaluator = Evaluator(rig, self.supervisor, self.examples, settings)
        self.low_error_stop = LowErrorStop(self.examples, self.supervisor.probe)
        self._stepper = Stepper(rig, self.supervisor, self.examples, self.journal)
        self.edge_tracker: EdgeTracker | None = None
        if settings.tracks_edges:
            power_check = self._stepper.power_check
            self.edge_tracker = EdgeTracker(rig, self.journal, settings, power_check, chips)
        #: None for a trial whose result nobody need be warned of.
        self.result_check: ResultCheck | None = ResultCheck(
            rig, self.supervisor, self.examples, self.journal
        )
        #: Shows the run to other terminals, if the session serves any.
        self.onlooker: Onlooker | None = None
        #: None for a run that keeps no record.
        self.saver: Saver | None = None

        #: The finished run, once there is one.
        self.result: Run | None = None
        self.paused = False
        #: Whether something other than training may be clocking the edges now.
        self.steering = False
        #: The time and the step from which the rate of steps is counted.
        self._began = time.monotonic(), 0

    @property
    def last_row(self) -> StepRow | None:
        """The voltages of the latest step."""
        return self._stepper.last_row

    @property
    def inputs(self) -> list[str]:
        """The input nodes."""
        return self.supervisor.inputs

    @property
    def outputs(self) -> list[str]:
        """The outputs, each a node or a pair."""
        return self.supervisor.outputs

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes, for a task that has any."""
        return self.examples.classes

    @property
    def steps(self) -> int:
        """How many steps have been made."""
        return max(self.journal.step, 0)

    @property
    def done(self) -> bool:
        """Whether the run has made all its steps, met a reason to stop, or been finished."""
        return (
            self.journal.step >= self.settings.steps
            or self.evaluator.reached
            or self.low_error_stop.stopped
            or self.result is not None
        )

    @property
    def evaluation(self) -> Evaluation | None:
        """The latest pass over the test set."""
        return self.evaluator.latest

    def begin(self) -> None:
        """Write row 0, the untrained error, unless the record has it already."""
        with self.rig.guard:
            if self.journal.step < 0:
                self.journal.row(self._evaluate(0))
                if self.evaluator.tested:
                    self.checkpoint()  # The untrained network's answers cannot be read again.
        self._began = time.monotonic(), self.steps

    def run(self, callbacks: Iterable[Callback] = ()) -> Run:
        """Step to the end. However the run ends, the rig is left safe and the record closed.

        Args:
            callbacks: Functions to call with each `Step`. If one returns True, the run ends.
        """
        callbacks = checked_callbacks(callbacks)
        try:
            with notebook_progress() as show:
                error_text = self.summary().error_text
                while not self.done:
                    step = self.step()
                    if show is not None:
                        latest = error_text(self.journal.tally.final)
                        share_done = step.step / self.settings.steps
                        show(f"step {step.step:,}, last error {latest}", share_done)
                    if callbacks and any_asks_to_stop(callbacks, step):
                        return self.finish("reached", "a callback stopped the run")
                return self.finish()
        except BaseException as error:
            self.abort(error)
            raise

    def step(self, watch: Callable[[], object] | None = None) -> Step:
        """Make one step and record it. An interruption, such as Ctrl-C, waits until that is done.

        Args:
            watch: A function to call after the clock, while the step's voltages are still on.
        """
        with self.rig.guard:
            watch = self._get_ready(watch)
            settings = self.settings
            number = self.journal.step + 1
            eta = settings.scheduled_eta(number) if settings.eta_schedule else settings.eta
            row = None
            error = None
            try:
                row = self._stepper.show_example(number, eta, self.evaluator.probe)
                if watch is not None:
                    watch()
                if settings.evaluates(number):
                    error = self._evaluate(number)
                if settings.stop_after:
                    self._watch_for_low_error(number)
                if number % TWIN_CHECK_STEPS == 0 and self.result_check and number < settings.steps:
                    self.result_check.during_run()
            finally:
                time_s = self._stepper.write_rows(error, row)
            if self.saver is not None and time.monotonic() >= self.saver.due_s:
                self.saver.save()
        return Step(number, time_s, error, row.inputs, row.free, row.targets, row.clamps, self)

    def pause(self) -> None:
        """Put the outputs at 0 V until the next step."""
        with self.rig.guard:
            if not self.paused:
                with self.rig.recovery.carrying_on():
                    self.rig.make_safe()
                self.paused = True
                self._log_change("pause", "paused, with the outputs at 0 V")

    def set_eta(self, eta: float) -> None:
        """Change the nudge from the next step on. This ends any schedule of nudges.

        Args:
            eta: The share of the way from the free outputs to the targets, over 0 and at most 1.
        """
        changed = {**self.settings.model_dump(), "eta": eta, "eta_schedule": []}
        self.settings = check_table(Settings, changed, f"settings for {self.task.name}")
        eta = self.settings.eta
        self._log_change("setting", f"eta set to {eta:g}", name="eta", value=eta)

    def set_target(self, node: str, volts: float) -> None:
        """Change an allostery target from the next step on.

        Args:
            node: One of the task's outputs.
            volts: Its new target.
        """
        node = output_named(self.rig.network, node)
        if node not in self.outputs:
            cure = nearest(node, self.outputs)
            raise InputError(f"node {node} is not an output of this task; {cure}")
        volts = float(checked_volts(volts, f"targets.{node}"))
        check_volts(self.rig.spec, "targets", {node: volts}, None)
        self.examples.set_target(self.outputs.index(node), volts)
        message = f"target {node} set to {volts:g} V"
        self._log_change("setting", message, name=f"target_{node}", value=volts)

    def set_total(self, steps: int, *, keep_goal: bool) -> None:
        """Change how long the run is.

        Args:
            steps: The new number of steps in all, counting those already made.
            keep_goal: Whether `stop_at` still ends the run.
        """
        # A goal is dropped only after it has been reached, which ended the run.
        had_ended = self.done or not keep_goal
        ended_at = self.steps if had_ended else None
        settings = with_total(
            self.settings, self.task, steps, ended_at=ended_at, keep_goal=keep_goal
        )
        if settings.steps < self.steps:
            raise InputError(
                f"steps: {self.steps} are made already; give that total or a larger one"
            )
        if ended_at is not None and settings.steps > ended_at:
            self.low_error_stop.begin_again()
        self.settings = settings
        self.evaluator.set_goal(settings.stop_at)

    def note(self, text: str) -> None:
        """Add a note to the run's events.

        Args:
            text: Anything that you want to find there later.
        """
        with self.rig.guard:
            self.journal.log("note", str(text))

    def checkpoint(self) -> None:
        """Write a checkpoint now, if the run keeps a record."""
        if self.saver is not None:
            self.saver.save()

    @contextlib.contextmanager
    def between_steps(self, *, clocks: bool = True, track_edges: bool = True) -> Iterator[None]:
        """Lend the rig to other work, such as a measurement, and count any clocks that it sends.

        Args:
            clocks: Whether the work may clock the edges. If the process is killed meanwhile, the
                resumed run then knows not to trust the trigger's level.
            track_edges: Whether to make first any measurement that the run itself has due.
        """
        try:
            with self.rig.guard:
                if track_edges:
                    self._track_edges()
                self.steering = clocks
                self.checkpoint()
            yield
        finally:
            with self.rig.guard:
                self.steering = False
                self._stepper.count_extra_clocks()
                self.checkpoint()

    def finish(self, status: Status | None = None, reason: str = "") -> Run:
        """End the run, make the rig safe and close the record.

        Args:
            status: By default "reached" if the goal `stop_at` ended the run, "completed" if it is
                otherwise `done`, and else "interrupted".
            reason: Why the run ended, for its summary.
        """
        with self.rig.guard:
            if self.result is not None:
                return self.result
            if status is None:
                status, usual_reason = describe_end(
                    self.settings.stop_at,
                    reached=self.evaluator.reached,
                    stopped_low=self.low_error_stop.stopped,
                    done=self.done,
                )
                reason = reason or usual_reason
            extra_keys: dict[str, Any] = {}
            if status in ("completed", "reached"):
                try:
                    extra_keys = self._take_last_readings(reached_goal=status == "reached")
                except BaseException as error:
                    self.abort(error)
                    raise
            return self._close(status, reason, extra_keys)

    def abort(self, error: BaseException) -> None:
        """End the run because of an exception, with no further reading.

        Args:
            error: The exception. Anything more that goes wrong is added to it as a note.
        """
        if self.result is not None:
            return
        try:
            with self.rig.guard:
                if self.result is None:  # Another thread may have ended the run meanwhile.
                    self._close(*describe_stop(error), {})
        except TwinrigError as further:
            error.add_note(str(further))

    def summary(self, status: Status = "interrupted", reason: str = "") -> Summary:
        """Return the figures so far. Any thread may ask for them.

        Args:
            status: The status that the summary is to give.
            reason: The reason that it is to give.
        """
        journal = self.journal
        began_s, began_step = self._began
        elapsed_s = max(time.monotonic() - began_s, 1e-9)
        counts = {**journal.counts, "railed": self.supervisor.railed}
        summary = Summary(
            status,
            reason,
            self.steps,
            self.task.metric,
            **journal.tally.figures(self.steps),
            steps_per_second=(self.steps - began_step) / elapsed_s,
            time_s=journal.time_s(),
            simulated=self.rig.spec.simulated,
            inferred=self.settings.eval == "basis",
            counts={kind: count for kind, count in counts.items() if count},
            confusion=self.evaluator.confusion(),
            advice=evaluation_advice(
                self.evaluator.spent_s, journal.time_s(), self.settings, self.examples
            ),
            warnings=list(self.result_check.warnings) if self.result_check else [],
        )
        if self._comparison is None:
            return summary
        return self._comparison.added_to(summary, self.evaluator.tested)

    # The parts of a step.

    def _get_ready(self, watch: Callable[[], object] | None) -> Callable[[], object] | None:
        """Catch up with what has happened since the last step. Return the step's `watch`."""
        if self.result is not None:
            finished = InputError("this run has finished; start another, or resume it")
            # If another thread ended the run, it has left its reason in the guard.
            raise self.rig.guard.halt or finished
        if self.onlooker is not None and self.onlooker.waiting:
            onlookers_watch = self.onlooker.before_step()
            watch = watch or onlookers_watch
        if self.paused:
            self.paused = False
            self.journal.log("go_on", "going on")
            self._stepper.count_extra_clocks()
            self.checkpoint()
        elif self._stepper.count_extra_clocks():
            self.checkpoint()
        self._stepper.power_check.check()
        if self.edge_tracker is not None:
            self._track_edges()
        return watch

    def _evaluate(self, step: int) -> float:
        first_or_last = step == 0 or step >= self.settings.steps
        # A step's readings are kept, so those of its test are also those of its score.
        confirm = first_or_last or self.settings.end_on_best
        error = self.evaluator.evaluate(step, confirm=confirm)
        self._score(step)
        return error

    def _watch_for_low_error(self, step: int) -> None:
        stop = self.low_error_stop
        stop.watch(step, self.settings)
        if stop.stopped:
            stop.confirm(step, self.supervisor.confirmed_probe, self.supervisor.agree_volts)
        if stop.stopped:
            self._score(step)

    def _score(self, step: int) -> None:
        """Tell the edge tracker this step's training loss, if it is looking for the best state."""
        if self.edge_tracker is not None and self.settings.end_on_best:
            loss = self.examples.training_error(step, self.supervisor.confirmed_probe).loss
            self.edge_tracker.score = Score(step, loss, self.examples.goal(step))

    # Between steps.

    def _track_edges(self) -> None:
        """Make any measurement that is due. A new best state goes into a checkpoint at once."""
        if self.edge_tracker is not None and self.edge_tracker.measure_if_due(last=self.done):
            self.checkpoint()

    def _log_change(self, kind: str, message: str, **details: Any) -> None:
        with self.rig.guard:
            self.journal.log(kind, message, **details)
            self.checkpoint()

    # The end.

    def _take_last_readings(self, *, reached_goal: bool) -> dict[str, Any]:
        """Measure the state that the run ends in, and return further keys for run.json."""
        # The last row's error stands if it came from repeated readings. One that stopped the clock
        # was picked for being low, so it must be read again.
        error_stands = self.steps >= self.settings.steps or self.evaluator.reached
        error_stands = error_stands and not self.low_error_stop.stopped
        self.rig.recovery.check_supply()
        self._stepper.power_check.check()

        tracker = self.edge_tracker
        if tracker is not None:
            self._track_edges()
            tracker.measure_last()
            if tracker.must_go_back:
                with self.rig.recovery.carrying_on(), self.between_steps():
                    tracker.go_back()
            if tracker.returned_at == self.steps:
                error_stands = False

        if not error_stands:
            self._read_final_error()
        elif self.settings.eval == "basis":
            # The errors so far were worked out from the network's weights. Read the last directly.
            inferred = self.journal.tally.final
            measured = self._read_final_error()
            message = f"a full pass gave {measured:.4g} where the basis gave {inferred:.4g}"
            self.journal.log("basis_check", message, inferred=inferred, measured=measured)

        extra_keys = {}
        if self.saver is not None:
            # `resume` and `infer` will recognise the network by these few answers.
            probe = self.supervisor.confirmed_probe
            extra_keys["fingerprint"] = take_fingerprint(probe, self.examples.test_inputs)
        if self.result_check is not None:
            self.result_check.at_end(reached_goal=reached_goal)
        self._stepper.power_check.check()
        return extra_keys

    def _read_final_error(self) -> float:
        error = self.evaluator.full_pass(self.steps)
        self.journal.tally.step = self.steps
        self.journal.tally.final = error
        return error

    def _close(self, status: Status, reason: str, extra_keys: dict[str, Any]) -> Run:
        def final_counts() -> dict[str, int]:
            with contextlib.suppress(RecordError):
                self._stepper.count_extra_clocks()
            return self.summary().counts

        self.result = Run(self.journal.record.folder, self.summary(status, reason))
        checkpoint = None if self.saver is None else self.saver.checkpoint()
        close_run(self.rig, self.journal, self.result, checkpoint, extra_keys, final_counts)
        return self.result
