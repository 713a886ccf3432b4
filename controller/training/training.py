"""One run of one task: its steps, what may change between them, and how it ends."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from controller.edges.measurement import Measurement
from controller.messages.events import Listener
from controller.messages.wording import error_text
from controller.notebook.progress import notebook_progress
from controller.records.checkpoint import Checkpoint
from controller.records.opening import new_record, reopened_record
from controller.records.run import Run
from controller.records.summary import Status, Summary
from controller.records.writer import RecordError
from controller.tasks.checks import check_volts
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.source import Evaluation
from controller.tasks.outputs import output_named
from controller.tasks.tables import checked_volts
from controller.tasks.task import Task
from controller.training.advice import evaluation_advice
from controller.training.callbacks import checked_callbacks
from controller.training.edge_tracker import EdgeTracker, Score
from controller.training.ending import close_run, describe_end, describe_stop
from controller.training.evaluator import Evaluator
from controller.training.fingerprint import take_fingerprint
from controller.training.journal import Journal
from controller.training.low_error_stop import LowErrorStop
from controller.training.power_check import PowerCheck
from controller.training.settings import Settings, with_total
from controller.training.supervisor import Supervisor
from drivers.errors import InputError, TwinrigError, nearest
from drivers.files.tables import check_table
from drivers.rig.rig import Rig

_CHECKPOINT_EVERY_S = 5.0
#: Checkpoints of a large bench are spaced out so as to take at most this share of the time.
_CHECKPOINT_SHARE = 0.01


class Step(NamedTuple):
    """One finished step. Voltages are in the order of `training.inputs` and `training.outputs`."""

    step: int
    time_s: float
    #: After the step; None where it was not evaluated.
    error: float | None
    inputs: Sequence[float]
    free: Sequence[float]
    targets: Sequence[float]
    clamps: Sequence[float]
    training: "Training"


#: Called after each step. Returning True ends the run. Any other value, such as a count of bytes written, does not.
Callback = Callable[[Step], object]


class Onlooker(Protocol):
    """Whoever shows the run to other terminals."""

    waiting: bool

    def before_step(self) -> Callable[[], object] | None:
        """Called if it is `waiting`. It may hold the run, and may give a `watch` for the step."""


def _is_true(answer: object) -> bool:
    """A comparison of NumPy's numbers gives NumPy's own True."""
    return answer is True or answer is np.True_


class Training:
    """Made by `Session.start`. Call `run`, or `step` until `done` and then `finish`."""

    def __init__(
        self,
        rig: Rig,
        task: Task,
        settings: Settings,
        listeners: Sequence[Listener] = (),
        chips: Measurement | None = None,
    ) -> None:
        """`chips` is what an earlier run measured at power-up, which gives this one's resistances their scale."""
        self.rig = rig
        self.task = task
        self.settings = settings
        self.examples = make_examples(
            task, rig.spec, settings.seed, hard=settings.sampling == "hard"
        )
        self.supervisor = Supervisor(
            rig, task.inputs, task.outputs, settings.method, settings.least_nudge_volts
        )
        self.inputs = self.supervisor.inputs
        self.outputs = self.supervisor.outputs
        self.classes = self.examples.classes
        self.journal = Journal(rig.clock, listeners)
        self._evaluator = Evaluator(self.supervisor, self.examples, settings)
        self._low_error = LowErrorStop(self.examples, self.supervisor.probe)
        self._power_check = PowerCheck(rig, self.supervisor)
        self.edge_tracker = (
            EdgeTracker(rig, self.journal, settings, chips) if settings.tracks_edges else None
        )
        #: The board was brought back from the run's own checkpoint, and nothing has been done to it since.
        self.board_reloaded = False
        self._steering = False
        self._evaluation_s = 0.0
        #: The finished run, once there is one.
        self.result: Run | None = None
        self.paused = False
        self.onlooker: Onlooker | None = None
        #: The latest step's row, from its inputs on.
        self.last_volts: Sequence[float] | None = None
        self._ticks_seen = rig.ticks
        self._began = time.monotonic(), 0
        self._checkpoint_due = time.monotonic() + _CHECKPOINT_EVERY_S

    @classmethod
    def from_record(cls, rig: Rig, run: Run) -> Self:
        """A recorded run as of its last row. Nothing is written until `reopen_record`.

        This is the one place that brings back a board that died with its process.
        """
        checkpoint = run.checkpoint
        assert checkpoint is not None
        tally, last_step, time_s = run.tally()
        training = cls(
            rig, run.task, check_table(Settings, checkpoint.settings, str(run.path), "settings")
        )
        reloaded = rig.load_state(checkpoint.bench, outlived=last_step > checkpoint.step)
        training._load(checkpoint, same_board=reloaded)
        if reloaded:
            training._repeat_steps(last_step)
            for edge in sorted(rig.cut_edges):
                rig.cut(edge)  # What was pulled out in this session stays out.
            training.board_reloaded = (
                not rig.cut_edges and rig.spec.document() == run.rig.document()
            )
        else:
            training.journal.origin_s = rig.clock.now() - time_s
            if recorded := [step for step in run.responses if step <= last_step]:
                training.examples.load_class_targets(max(recorded), run.responses[max(recorded)])
        training.journal.step = last_step
        training.journal.tally = tally
        return training

    @property
    def steps(self) -> int:
        return max(self.journal.step, 0)

    @property
    def done(self) -> bool:
        stopped = self._evaluator.reached or self._low_error.stopped
        return self.journal.step >= self.settings.steps or stopped or self.result is not None

    @property
    def evaluation(self) -> Evaluation | None:
        """The latest pass over the test set."""
        return self._evaluator.latest

    def run(self, callbacks: Iterable[Callback] = ()) -> Run:
        """Step to the end. However that comes, the rig is left safe and the record closed."""
        callbacks = checked_callbacks(callbacks)
        try:
            with notebook_progress() as show:
                while not self.done:
                    step = self.step()
                    if show is not None:
                        error_now = error_text(self.journal.tally.final, self.task.metric)
                        show(
                            f"step {step.step:,}, last error {error_now}",
                            step.step / self.settings.steps,
                        )
                    # A list, so that every callback sees the last step even if an earlier one ends the run.
                    if callbacks and any([_is_true(callback(step)) for callback in callbacks]):  # noqa: C419
                        return self.finish("reached", "a callback stopped the run")
                return self.finish()
        except BaseException as error:
            self.abort(error)
            raise

    def step(self, watch: Callable[[], object] | None = None) -> Step:
        """Make one step and record it. An interruption waits until that is done.

        `watch` is called after the clock, while the step's voltages are still on.
        """
        rig = self.rig
        journal = self.journal
        settings = self.settings
        with rig.guard:
            if self.result is not None:
                raise rig.guard.halt or InputError(
                    "this run has finished; start another, or resume it"
                )
            if self.onlooker is not None and self.onlooker.waiting:
                looking = self.onlooker.before_step()
                watch = watch or looking
            if self.paused or rig.trigger.ticks != self._ticks_seen:
                self._carry_on()
            self._power_check.check()
            if self.edge_tracker:
                self._track_edges()
            number = journal.step + 1
            eta = settings.scheduled_eta(number) if settings.eta_schedule else settings.eta
            values = error = None
            try:
                inputs, targets = self.examples.example(number, self._evaluator.probe)
                if (
                    self.classes
                    and (class_targets := self.examples.class_targets_at(number)) is not None
                ):
                    journal.record.responses(number - 1, self.classes, class_targets)
                free, clamps = self.supervisor.step(inputs, targets, eta)
                swing = self.supervisor.swing
                # Before the row is kept, because `resume` knows the network by the last rows.
                self._power_check.check()
                values = self.last_volts = (*inputs, *free, *targets, *clamps, eta, swing)
                self._power_check.remember(values)
                if watch is not None:
                    watch()
                if settings.evaluates(number):
                    error = self._evaluate(number)
                if settings.stop_after:
                    self._low_error.watch(number, settings)
                    if self._low_error.stopped:
                        self._score(number)
            finally:
                # Every step that the board made gets a row, even if a fault came after it or made it.
                made = rig.trigger.ticks - self._ticks_seen
                self._ticks_seen += made
                if values is not None:
                    time_s = journal.row(error, values)
                    made -= 1
                while made > 0:
                    journal.row(None, None)
                    made -= 1
            if time.monotonic() >= self._checkpoint_due:
                self.checkpoint()
        return Step(number, time_s, error, inputs, free, targets, clamps, self)

    def pause(self) -> None:
        """Put the outputs at 0 V until the next step."""
        with self.rig.guard:
            if not self.paused:
                with self.rig.recovery.patiently():
                    self.rig.make_safe()
                self.paused = True
                self._changed("pause", "paused, with the outputs at 0 V")

    def set_eta(self, eta: float) -> None:
        """Change the nudge from the next step on. This ends any schedule."""
        changed = {**self.settings.model_dump(), "eta": eta, "eta_schedule": []}
        self.settings = check_table(Settings, changed, f"settings for {self.task.name}")
        self._changed(
            "setting", f"eta set to {self.settings.eta:g}", name="eta", value=self.settings.eta
        )

    def set_target(self, node: str, volts: float) -> None:
        """Change an allostery target from the next step on."""
        node = output_named(self.rig.network, node)
        if node not in self.outputs:
            raise InputError(
                f"node {node} is not an output of this task; {nearest(node, self.outputs)}"
            )
        volts = checked_volts(volts, f"targets.{node}")
        check_volts(self.rig.spec, "targets", {node: volts}, None)
        self.examples.set_target(self.outputs.index(node), float(volts))
        self._changed(
            "setting",
            f"target {node} set to {volts:g} V",
            name=f"target_{node}",
            value=float(volts),
        )

    def set_total(self, steps: int, *, keep_goal: bool) -> None:
        """Give the run a new number of steps in all. Without `keep_goal` it goes on past `stop_at`."""
        ended_at = self.steps if self.done or not keep_goal else None
        settings = with_total(
            self.settings, self.task, steps, ended_at=ended_at, keep_goal=keep_goal
        )
        if settings.steps < self.steps:
            raise InputError(
                f"steps: {self.steps} are made already; give that total or a larger one"
            )
        if ended_at is not None and settings.steps > ended_at:
            self._low_error.begin_again()
        self.settings = settings
        self._evaluator = Evaluator(self.supervisor, self.examples, settings)

    def note(self, text: str) -> None:
        with self.rig.guard:
            self.journal.log("note", str(text))

    def finish(self, status: Status | None = None, reason: str = "") -> Run:
        """End the run: by default as completed or reached if it is `done`, and else as interrupted."""
        with self.rig.guard:
            if self.result is not None:
                return self.result
            if status is None:
                status, why = describe_end(
                    self.settings.stop_at,
                    reached=self._evaluator.reached,
                    stopped_low=self._low_error.stopped,
                    done=self.done,
                )
                reason = reason or why
            closing: dict[str, Any] = {}
            if status in ("completed", "reached"):
                try:
                    closing = self._last_readings()
                except BaseException as error:
                    self.abort(error)
                    raise
            return self._close(status, reason, closing)

    def abort(self, error: BaseException) -> None:
        """End the run because of this error, and note on it anything more that goes wrong."""
        if self.result is None:
            try:
                with self.rig.guard:
                    if self.result is None:  # Another thread may have had its turn first.
                        self._close(*describe_stop(error), {})
            except TwinrigError as further:
                error.add_note(str(further))

    def summary(self, status: Status = "interrupted", reason: str = "") -> Summary:
        """The figures so far. Any thread may ask."""
        began_s, began_step = self._began
        counts = dict(+self.journal.counts.copy())
        return Summary(
            status,
            reason,
            self.steps,
            self.task.metric,
            **self.journal.tally.figures(self.steps),
            steps_per_second=(self.steps - began_step) / max(time.monotonic() - began_s, 1e-9),
            time_s=self.journal.time_s(),
            simulated=self.rig.spec.simulated,
            inferred=self.settings.eval == "basis",
            counts=counts | ({"railed": self.supervisor.railed} if self.supervisor.railed else {}),
            confusion=self._evaluator.confusion(),
            advice=evaluation_advice(
                self._evaluation_s, self.journal.time_s(), self.settings, self.examples
            ),
        )

    def open_record(self, out: Path | None, runs: Path) -> None:
        """Begin to write the directory `out`, or else a new one in `runs`."""
        about = {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "classes": list(self.classes),
            **self._method(),
        }
        self.journal.record = new_record(
            out, runs, self.rig, self.task, self._checkpoint(), about, self._warn
        )

    def reopen_record(
        self, run: Run, held: contextlib.ExitStack, listeners: Sequence[Listener]
    ) -> None:
        """Go on writing that run's directory, and take over its lock."""
        self.journal.record = reopened_record(run, held, self.rig, self._method(), self._warn)
        self.journal.listeners = listeners

    def record_unseen_step(self) -> None:
        """Add a row for a step that the board made just as the run was killed."""
        self.journal.row(None, None)

    def begin(self) -> None:
        """Write row 0, the untrained error, unless the record has it already."""
        with self.rig.guard:
            if self.journal.step < 0:
                self.journal.row(self._evaluate(0), None)
        self._began = time.monotonic(), self.steps

    def checkpoint(self) -> None:
        started = time.monotonic()
        if self.journal.record.folder is not None:
            self.journal.record.checkpoint(self._checkpoint())
        ended = time.monotonic()
        self._checkpoint_due = ended + max(
            _CHECKPOINT_EVERY_S, (ended - started) / _CHECKPOINT_SHARE
        )

    @contextlib.contextmanager
    def between_steps(self, *, clocks: bool = True, track_edges: bool = True) -> Iterator[None]:
        """For other use of the rig between steps. If it `clocks`, a resumed run knows not to trust the trigger."""
        try:
            with self.rig.guard:
                if track_edges:
                    self._track_edges()
                self._steering = clocks
                self.checkpoint()
            yield
        finally:
            with self.rig.guard:
                self._steering = False
                self._count_extra_clocks()
                self.checkpoint()

    def _warn(self, message: str) -> None:
        self.journal.log("warning", message)

    def _method(self) -> dict[str, Any]:
        return {"settings": self.settings.model_dump(), "applied": self.supervisor.applied()}

    def _checkpoint(self) -> Checkpoint:
        summary = self.summary()
        return Checkpoint(
            step=self.journal.step,
            origin_s=self.journal.origin_s,
            trigger=self.rig.trigger.level,
            settings=self.settings.model_dump(),
            examples=self.examples.state(),
            counts=summary.counts,
            confusion=summary.confusion,
            supervisor=self.supervisor.state(),
            bench=self.rig.dump_state(),
            steering=self._steering,
            evaluation_s=self._evaluation_s,
            low_error_stop=self._low_error.state(),
            edge_tracker=self.edge_tracker and self.edge_tracker.state(),
        )

    def _load(self, checkpoint: Checkpoint, *, same_board: bool) -> None:
        self.journal.step = checkpoint.step
        self.journal.origin_s = checkpoint.origin_s
        self._evaluation_s = checkpoint.evaluation_s
        self.journal.counts.update(checkpoint.counts)
        self.supervisor.railed = self.journal.counts.pop("railed", 0)
        self.examples.load(checkpoint.examples)
        if checkpoint.low_error_stop:
            self._low_error.load(checkpoint.low_error_stop)
        if self.edge_tracker and checkpoint.edge_tracker:
            self.edge_tracker.load(checkpoint.edge_tracker, self.task, same_board=same_board)
        if same_board and checkpoint.supervisor is not None:
            self.supervisor.load(checkpoint.supervisor)

    def _repeat_steps(self, last_step: int) -> None:
        """A board that can be reloaded is repeatable, so the same steps bring it to where it was lost."""
        self.rig.listeners.append(self.journal.log)
        try:
            if self.journal.step < last_step:
                self.begin()
            while self.journal.step < last_step:
                self.step()
        finally:
            self.rig.listeners.remove(self.journal.log)

    def _evaluate(self, step: int) -> float:
        began_s = self.rig.clock.now()
        error = self._evaluator.evaluate(step)
        self._evaluation_s += self.rig.clock.now() - began_s
        self._score(step)
        return error

    def _score(self, step: int) -> None:
        """Put this step's state up against the best so far."""
        if self.edge_tracker and self.settings.end_on_best:
            loss = self.examples.training_error(step, self.supervisor.probe).loss
            self.edge_tracker.score = Score(step, loss, self.examples.goal(step))

    def _track_edges(self) -> None:
        with self._measuring():
            if self.edge_tracker and self.edge_tracker.measure_if_due(last=self.done):
                self.checkpoint()

    @contextlib.contextmanager
    def _measuring(self) -> Iterator[None]:
        """Boards that are wiped during a measurement must not replace the snapshot from which they are restored."""
        recovery = self.rig.recovery
        with recovery.patiently(), recovery.checking(self._power_check.check):
            yield

    def _last_readings(self) -> dict[str, Any]:
        """Measure the final error where the last row lacks a direct one, and fingerprint the network."""
        journal = self.journal
        settings = self.settings
        steps = self.steps
        # A reading that stopped the clock was picked for being low, so it is taken again.
        evaluated = settings.evaluates(steps) and not self._low_error.stopped
        self.rig.recovery.check_supply()
        self._power_check.check()
        if tracker := self.edge_tracker:
            self._track_edges()
            with self._measuring():
                tracker.measure_last()
            if tracker.must_go_back:
                with self.rig.recovery.patiently(), self.between_steps():
                    tracker.go_back()
            evaluated = evaluated and tracker.returned_at != steps
        if not evaluated or settings.eval == "basis":
            inferred = journal.tally.final
            measured = self._evaluator.full_pass(steps)
            journal.tally.step = steps
            journal.tally.final = measured
            if evaluated:
                message = f"a full pass gave {measured:.4g} where the basis gave {inferred:.4g}"
                journal.log("basis_check", message, inferred=inferred, measured=measured)
        if journal.record.folder is None:
            return {}
        return {"fingerprint": take_fingerprint(self.supervisor.probe, self.examples.test_inputs)}

    def _changed(self, kind: str, message: str, **details: Any) -> None:
        with self.rig.guard:
            self.journal.log(kind, message, **details)
            self.checkpoint()

    def _carry_on(self) -> None:
        if self.paused:
            self.paused = False
            self.journal.log("go_on", "going on")
        self._count_extra_clocks()
        self.checkpoint()

    def _count_extra_clocks(self) -> None:
        if clocks := self.rig.ticks - self._ticks_seen:
            self._ticks_seen += clocks
            self._power_check.forget()
            self.examples.forget_readings()
            self.journal.counts["extra_clocks"] += clocks
            self.journal.log(
                "extra_clocks",
                f"{clocks} clocks were sent that are not training steps",
                clocks=clocks,
            )

    def _close(self, status: Status, reason: str, closing: dict[str, Any]) -> Run:
        folder = self.journal.record.folder
        self.result = Run(folder, self.summary(status, reason))
        checkpoint = self._checkpoint() if folder is not None else None
        close_run(self.rig, self.journal, self.result, checkpoint, closing, self._final_counts)
        return self.result

    def _final_counts(self) -> dict[str, int]:
        with contextlib.suppress(RecordError):
            self._count_extra_clocks()
        return self.summary().counts
