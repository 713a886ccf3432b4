"""A session: one owner of one rig, from opening it to leaving it safe.

Commands, the terminal UI and users' scripts all train and measure through a `Session`.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import PATIENCE_S
from controller.edges.restoration import Restoration
from controller.edges.restore import align, restore
from controller.edges.saving import store_snapshot, take_snapshot
from controller.edges.scale.calibrating import calibrate, calibration_takes_clocks
from controller.edges.scale.sources import (
    checked_patience,
    checked_reference,
    measure_scaled,
)
from controller.edges.snapshot_file import check_writable, read_stored
from controller.messages.events import Event, Listener
from controller.messages.progress import Progress
from controller.messages.prompts import already_patched, terminal_operator
from controller.notebook.progress import shows_progress
from controller.records import layout
from controller.records.run import Run, load_run
from controller.resuming.answers import Inference
from controller.resuming.inference import infer
from controller.resuming.restore_snapshot import recover
from controller.resuming.resume import resume_training
from controller.resuming.saving import open_record
from controller.take_over import close_all_sessions, make_way_for
from controller.tasks.data.frames import TableLike
from controller.tasks.task import Task, load_task
from controller.training.callbacks import checked_callbacks
from controller.training.ending import describe_stop
from controller.training.power_references import check_against_now, check_against_snapshot
from controller.training.preparing import prepare_run
from controller.training.training import Callback, Training
from controller.tuning.tune import keep_tuning, measure_bench
from controller.watching.host import Host
from drivers.endings.exit_hooks import stop_for, watching_over
from drivers.endings.owners import Owner, end_owners
from drivers.errors import InputError, TwinrigError
from drivers.files.paths import PathLike, fixed_path, user_path
from drivers.files.values import whole_number
from drivers.rig.rig import Rig
from drivers.spec.patching import Operator
from drivers.spec.rig_file import RigLike, load_rig
from drivers.spec.tuning import Tuning

if TYPE_CHECKING:
    from controller.doctor import Diagnosis

TaskLike = Task | PathLike | Mapping[str, Any]


class Session:
    """Owns one rig, and leaves it safe however the session ends. Get one from `Session.open`.

    The edges keep what they have learned from one task to the next.

    Args:
        rig: The rig, which the session opens.
        seed: The default seed of its runs.
        runs: The folder in which a run that is given no `out` gets a new directory.
        serve: Whether other terminals can watch the session and stop it.
    """

    def __init__(
        self, rig: Rig, seed: int, runs: PathLike = layout.RUNS, *, serve: bool = True
    ) -> None:
        self.rig = rig
        self.seed = seed
        #: The run in progress, or else the last one.
        self.training: Training | None = None
        self._runs = fixed_path(runs, "runs")
        self._host = Host(rig, self._end)
        self._owner = Owner(rig, self.close, self._end_or_raise, self._rest)
        self._listeners: list[Listener] = [self._host.log] if serve else []
        #: What an earlier run measured at power-up. It gives later runs' resistances their scale.
        self._power_up_measurement: Measurement | None = None
        rig.listeners.append(self._notify)

        #: Undoes the opening below. It is empty until that has succeeded.
        self._opened = contextlib.ExitStack()
        with contextlib.ExitStack() as stack:
            stack.enter_context(watching_over(self._owner))
            stack.callback(self._host.close)
            stack.callback(rig.close)
            rig.open()
            if serve:
                self._host.open()
            self._opened = stack.pop_all()

    @classmethod
    def open(
        cls,
        rig: RigLike | None = None,
        *,
        seed: int = 0,
        patched: bool = False,
        operator: Operator = terminal_operator,
        runs: PathLike = layout.RUNS,
        serve: bool = True,
        take_over: bool = False,
    ) -> Self:
        """Open a rig, with its outputs at 0 V. Use the session in a `with` block, or `close` it.

        Args:
            rig: A built-in rig's name, a rig file, a dictionary of its tables, or a `RigSpec`.
                The default is the environment variable `TWINRIG_RIG`, or else "sim16".
            seed: Fixes the split of the data, the order of examples, and a new simulated board.
            patched: On a manual rig, says that the first patch is already plugged in.
            operator: Called with a `Request` when something must be done by hand at the bench.
                The default asks at the terminal.
            runs: The folder in which a run that is given no `out` gets a new directory.
            serve: Whether other terminals can watch the session and stop it.
            take_over: First close any session that this process has left open on the rig.

        Raises:
            RigBusyError: Another session has the rig.
        """
        seed = whole_number("seed", seed, least=0)
        if patched:
            operator = already_patched(operator)
        unopened = Rig(load_rig(rig), seed=seed, operator=operator)
        make_way_for(unopened, take_over=take_over)
        return cls(unopened, seed, runs, serve=serve)

    @staticmethod
    def close_all() -> None:
        """Close every session of this process, even one that no variable refers to any more.

        Their runs can be resumed.
        """
        close_all_sessions()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close()
            return
        if self.rig.guard.used_elsewhere:
            cause = f"{type(error).__name__} in the thread that opened the session"
            end_owners([self._owner], stop_for(cause))
        self._end(error)

    def close(self) -> None:
        """End any run in progress, put the outputs at 0 V and let go of the rig."""
        with self.rig.guard, self._opened:
            if self.training is not None:
                self.training.finish()

    def subscribe(self, listener: Listener) -> None:
        """Pass every event from now on to a function of yours.

        Args:
            listener: Called with each `Event`, on the thread that drives the rig.
        """
        if not callable(listener):
            raise InputError(f"listener: is {listener!r:.60}; give a function of one event")
        self._listeners.append(listener)

    # Training.

    def train(self, task: TaskLike, *, callbacks: Iterable[Callback] = (), **options: Any) -> Run:
        """Train the network on a task, to the end.

        Args:
            task: A built-in task's name, a task file, a dictionary of its tables, or a `Task`.
            callbacks: Functions to call with each `Step`. If one returns True, the run ends.
            **options: `out`, `record`, `check` and the training settings, as for `start`.
        """
        callbacks = checked_callbacks(callbacks)
        return self.start(task, **options).run(callbacks)

    def start(
        self,
        task: TaskLike,
        *,
        out: PathLike | None = None,
        record: bool = True,
        check: bool = True,
        **options: Any,
    ) -> Training:
        """Check a task, connect it and read its untrained error. Return the run, for you to step.

        Args:
            task: A built-in task's name, a task file, a dictionary of its tables, or a `Task`.
            out: The run's directory. The default is a new one in the session's `runs` folder.
            record: Whether to write a run directory at all.
            check: Whether the run checks its own result, and warns if its twins are apart or its
                error is far too high.
            **options: `seed` and the training settings, such as `steps`, `eta` and `method`, which
                docs/training.md lists. One that is None or left out is the task's or the rig's.
        """
        self._refuse_if_training()
        task = load_task(task)
        if options.get("seed") is None:
            options["seed"] = self.seed
        folder = None if out is None else user_path(out, "out")
        prepared = prepare_run(task, self.rig.spec, out=folder if record else None, **options)

        if self.training and self.training.edge_tracker:
            self._power_up_measurement = self.training.edge_tracker.chips
        # If the last write to the trigger was cut short, its step must not count as this run's.
        self.rig.trigger.settle_doubt()
        training = Training(
            self.rig, task, prepared.settings, self._listeners, self._power_up_measurement
        )
        if not check:
            training.result_check = None
        with self._host.working("starting", leads_to_step=True):
            training.supervisor.connect()
            with self._beginning(training):
                if record:
                    open_record(training, folder, self._runs)
                self.training = training
                for warning in prepared.warnings:
                    training.journal.warn(warning)
        return training

    def resume(
        self,
        run: PathLike | Run,
        *,
        steps: int | None = None,
        force: bool = False,
        callbacks: Iterable[Callback] = (),
    ) -> Run:
        """Go on with a stopped run, in the same record, to its end.

        Args:
            run: The run, or its directory.
            steps: A new number of steps in all, to train for longer.
            force: Take the network as it is, even if it has changed since the run stopped.
            callbacks: Functions to call with each `Step`. If one returns True, the run ends.
        """
        callbacks = checked_callbacks(callbacks)
        return self.reopen(run, steps=steps, force=force).run(callbacks)

    def reopen(
        self, run: PathLike | Run, *, steps: int | None = None, force: bool = False
    ) -> Training:
        """Return a stopped run, for you to step. A changed network is restored from its snapshot.

        Args:
            run: The run, or its directory.
            steps: A new number of steps in all, to train for longer.
            force: Take the network as it is, even if it has changed since the run stopped.

        Raises:
            NetworkChangedError: The network has changed, and the run has no snapshot.
        """
        self._refuse_if_training()
        stopped = load_run(run)
        self.rig.trigger.settle_doubt()
        with self._host.working("resuming", leads_to_step=True):
            training, to_restore = resume_training(
                self.rig, stopped.path, self._listeners, steps=steps, force=force
            )
            with self._beginning(training):
                self.training = training
                if to_restore is not None:
                    recover(training, stopped, to_restore)
        return training

    @shows_progress
    def infer(
        self,
        run: PathLike | Run,
        data: TableLike,
        *,
        sheet: str | None = None,
        extrapolate: bool = False,
        force: bool = False,
        progress: Progress | None = None,
    ) -> Inference:
        """Put new rows through the network that a run left. No edge is clocked.

        Args:
            run: The run, or its directory.
            data: A file or a table in memory, with the columns that the run's inputs came from.
            sheet: The sheet of a workbook. By default, it is the first that has those columns.
            extrapolate: Accept rows outside the training range, or the rig's limits. Each is shrunk
                to fit, and its answer is scaled back and marked as `extrapolated`.
            force: Take the network as it is, even if it has changed since the run.
            progress: Called with a text and the fraction done.
        """
        self._refuse_if_training()
        try:
            with self._host.working("inferring"):
                trained = load_run(run)
                return infer(
                    self.rig,
                    trained,
                    data,
                    sheet=sheet,
                    extrapolate=extrapolate,
                    force=force,
                    progress=progress,
                )
        finally:
            self.rig.make_safe()

    # The bench and its edges.

    def reset(self) -> None:
        """Switch the boards off and on. All that they have learned is lost."""
        self._refuse_if_training()
        with self._host.working("resetting"):
            self.rig.power_cycle()

    @shows_progress
    def tune(self, *, progress: Progress | None = None) -> Tuning:
        """Measure the bench's own errors, with no clock. This and later sessions allow for them.

        Args:
            progress: Called with a text and the fraction done.
        """
        self._refuse_if_training()
        with self._watching_power("tuning", clocks=False):
            tuning = measure_bench(self.rig, progress)
        keep_tuning(self.rig, tuning)
        return tuning

    @shows_progress
    def measure(
        self,
        *,
        calibration: PathLike | None = None,
        reference: tuple[str, float] | None = None,
        clock: bool | None = None,
        steps: bool | None = None,
        patience_s: float = PATIENCE_S,
        progress: Progress | None = None,
    ) -> Measurement:
        """Measure every edge's resistance in both twins.

        Voltages show only the ratios of the resistances. For a scale in ohms, give one of the
        first three arguments.

        Args:
            calibration: A file that `calibrate` wrote for these boards.
            reference: An edge whose resistance you know, and its ohms.
            clock: Find the scale by stepping some edges and then undoing that.
            steps: An older name for `clock`. It is True or False, and no count.
            patience_s: The longest time to spend on averaging edges that are hard to see.
            progress: Called with a text and the fraction done.
        """
        clock = _may_clock(clock, steps, default=False)
        reference = checked_reference(reference)
        patience_s = checked_patience(patience_s)
        calibration_file = None if calibration is None else user_path(calibration)
        with self._watching_power("measuring", clocks=clock):
            return measure_scaled(
                self.rig, calibration_file, reference, clock, patience_s, progress
            )

    @shows_progress
    def calibrate(self, path: PathLike, *, progress: Progress | None = None) -> Measurement:
        """Measure boards that were just powered up, which gives later measurements their scale.

        Args:
            path: The calibration file to write, for `measure(calibration=)`.
            progress: Called with a text and the fraction done.
        """
        with self._between_steps("calibrating", clocks=calibration_takes_clocks(self.rig.spec)):
            return calibrate(self.rig, fixed_path(path), progress)

    @shows_progress
    def save(
        self,
        path: PathLike,
        *,
        clock: bool | None = None,
        steps: bool | None = None,
        progress: Progress | None = None,
    ) -> Measurement:
        """Measure the edges and write a snapshot, from which `restore` can bring them back.

        Args:
            path: The snapshot file to write.
            clock: Whether to find the scale by stepping some edges and then undoing that. It is on
                by default.
            steps: An older name for `clock`. It is True or False, and no count.
            progress: Called with a text and the fraction done.
        """
        clock = _may_clock(clock, steps, default=True)
        path = fixed_path(path)
        check_writable(path, "snapshot", self.rig.spec)
        with self._watching_power("saving", clocks=clock):
            state = take_snapshot(self.rig, clock=clock, progress=progress)
        store_snapshot(self.rig.spec, path, state)
        return state

    @shows_progress
    def restore(self, path: PathLike, *, progress: Progress | None = None) -> Restoration:
        """Steer the edges to a snapshot's state. The result says how near they came.

        Args:
            path: A snapshot that `save` or a run wrote.
            progress: Called with a text and the fraction done.
        """
        snapshot, _ = read_stored(user_path(path), "snapshot", self.rig.spec)
        with self._between_steps("restoring"):
            power_check = check_against_snapshot(self.rig, snapshot)
            result = restore(self.rig, snapshot, progress)
            if result.reached:
                power_check.check()
            return result

    @shows_progress
    def align(self, *, progress: Progress | None = None) -> Restoration:
        """Bring a clamped twin that has drifted back to the free twin's codes.

        Args:
            progress: Called with a text and the fraction done.
        """
        with self._watching_power("aligning", clocks=True):
            return align(self.rig, progress)

    @shows_progress
    def doctor(
        self, *, progress: Progress | None = None, clock: bool = True, **options: Any
    ) -> "Diagnosis":
        """Look for faults in the wiring and the chips.

        Args:
            progress: Called with a text and the fraction done.
            clock: Whether to make the checks that step the edges, and then put them back.
            **options: `curves=False` leaves out the comparators' decision curves, which take a
                quarter of the time. `watch_s` is how long to watch for an unsteady contact.
        """
        # Imported here, so that other commands need not wait for it.
        from controller.doctor import doctor

        with self._watching_power("examining", clocks=clock):
            return doctor(self.rig, progress=progress, clock=clock, **options)

    # Endings that do not come through `close`.

    def _end(self, error: BaseException) -> None:
        """Close because of this exception. Any further fault is added to its traceback."""
        try:
            with self.rig.guard:
                if self.training is not None:
                    self.training.abort(error)
                self.close()
        except TwinrigError as further:
            if str(further) not in getattr(error, "__notes__", ()):
                error.add_note(str(further))

    def _end_or_raise(self, reason: BaseException) -> None:
        """As `_end`, but raise any fault in closing, as nobody will see `reason`'s traceback."""
        with self.rig.guard, self._opened:
            if self.training is not None:
                self.training.finish(*describe_stop(reason))

    def _rest(self) -> None:
        """Pause any run and put the outputs at 0 V, but stay open."""
        with self.rig.guard:
            if self._run_in_progress is not None:
                self._run_in_progress.pause()
            self.rig.make_safe()

    # What the methods above share.

    @property
    def _run_in_progress(self) -> Training | None:
        if self.training is not None and self.training.result is None:
            return self.training
        return None

    @contextlib.contextmanager
    def _between_steps(self, work: str, *, clocks: bool = True) -> Iterator[None]:
        """Use the rig for other work than a step. Viewers are told `work`, such as "saving"."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._host.working(work))
            stack.enter_context(self.rig.recovery.carrying_on())
            if self._run_in_progress is not None:
                stack.enter_context(self._run_in_progress.between_steps(clocks=clocks))
            yield

    @contextlib.contextmanager
    def _watching_power(self, work: str, *, clocks: bool) -> Iterator[None]:
        """As `_between_steps`, but raise if the boards turn out to have lost power meanwhile."""
        with self._between_steps(work, clocks=clocks), check_against_now(self.rig).guarding():
            yield

    @contextlib.contextmanager
    def _beginning(self, training: Training) -> Iterator[None]:
        """Run the block that sets a run up, and then begin the run. A failure closes its record."""
        try:
            with self.rig.guard:
                yield
                self._host.follow(training)
                training.begin()
        except BaseException as error:
            training.abort(error)
            raise

    def _refuse_if_training(self) -> None:
        self._host.refuse_if_stopped()
        if self._run_in_progress is not None:
            raise InputError(
                f"{self._run_in_progress.task.name} is still being trained; "
                "finish that run first, with its finish()"
            )

    def _notify(self, kind: str, message: str, **details: Any) -> None:
        """Pass on an event of the rig: through the run's journal if there is a run in progress."""
        if self._run_in_progress is not None:
            self._run_in_progress.journal.log(kind, message, **details)
            return
        for listener in self._listeners:
            listener(Event(kind, message, None, details))


def _may_clock(clock: bool | None, steps: bool | None, *, default: bool) -> bool:
    """Return the one choice that the arguments `clock` and `steps` both stand for."""
    given = {bool(value) for value in (clock, steps) if value is not None}
    if len(given) > 1:
        raise InputError(
            "clock and steps are two names for one option, and they disagree; give only clock"
        )
    return given.pop() if given else default
