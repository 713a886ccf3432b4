"""A session: one owner of one rig, from opening it to leaving it safe."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import PATIENCE_S
from controller.edges.restoration import Restoration
from controller.edges.restore import align, restore, save
from controller.edges.scale.sources import (
    calibrate,
    checked_patience,
    checked_reference,
    measure_scaled,
)
from controller.edges.snapshot_file import read_stored
from controller.messages.events import Event, Listener
from controller.messages.progress import Progress
from controller.messages.prompts import already_patched, terminal_operator
from controller.notebook.progress import shows_progress
from controller.records import layout
from controller.records.run import Run, load_run
from controller.resuming.inference import Inference, infer
from controller.resuming.restore_snapshot import recover
from controller.resuming.resume import resume_training
from controller.tasks.checks import check_task
from controller.tasks.data.frames import TableLike
from controller.tasks.task import Task, load_task
from controller.training.callbacks import checked_callbacks
from controller.training.edge_tracker import check_tracking
from controller.training.ending import describe_stop
from controller.training.power_watch import check_restored, watching_power
from controller.training.settings import settings_for
from controller.training.training import Callback, Training
from controller.tuning.tune import tune
from controller.watching.host import Host
from drivers.endings.exit_hooks import stop_for, watching_over
from drivers.endings.owners import Owner, end_owners, owners
from drivers.errors import InputError, RigBusyError, TwinrigError
from drivers.files.paths import PathLike, fixed_path, user_path
from drivers.files.values import whole_number
from drivers.rig.rig import Rig
from drivers.spec.patching import Operator
from drivers.spec.rig_file import RigLike, load_rig
from drivers.spec.tuning import Tuning

if TYPE_CHECKING:
    from controller.doctor import Diagnosis

TaskLike = Task | PathLike | Mapping[str, Any]

_log = logging.getLogger("twinrig")


class Session:
    """Made by `Session.open`. The edges carry over from one task to the next."""

    def __init__(
        self, rig: Rig, seed: int, runs: PathLike = layout.RUNS, *, serve: bool = True
    ) -> None:
        self.rig = rig
        self.seed = seed
        self._runs = fixed_path(runs, "runs")
        #: The run in progress, or else the last one.
        self.training: Training | None = None
        self._host = Host(rig, self._end)
        self._owner = Owner(rig, self.close, self._end_or_raise, self._rest)
        self._listeners: list[Listener] = [self._host.log] if serve else []
        #: What an earlier run measured at power-up, which gives later runs' resistances their scale.
        self._chips: Measurement | None = None
        rig.listeners.append(self._notify)
        self._open = contextlib.ExitStack()
        with contextlib.ExitStack() as stack:
            stack.enter_context(watching_over(self._owner))
            stack.callback(self._host.close)
            stack.callback(rig.close)
            rig.open()
            if serve:
                self._host.open()
            self._open = stack.pop_all()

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
        """Open a built-in rig or a rig file; by default `TWINRIG_RIG`, or else sim16.

        `seed` fixes data splits, the order of examples and a newly made simulated board. `operator` is
        asked for what takes hands at the bench. `patched` says that the first manual patch is made.
        A run that is given no `out` gets a new directory in `runs`. With `serve` off, no other terminal
        can watch or stop the session. `take_over` first closes a session that this process left open on the rig.
        """
        seed = whole_number("seed", seed, least=0)
        operator = already_patched(operator) if patched else operator
        bench = Rig(load_rig(rig), seed=seed, operator=operator)
        _make_way(bench, take_over)
        return cls(bench, seed, runs, serve=serve)

    @staticmethod
    def close_all() -> None:
        """Close every session of this process, even one that no name refers to any more. Their runs can be resumed."""
        _close(owners, "Session.close_all()")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close()
            return
        if self.rig.guard.used_elsewhere:
            end_owners(
                [self._owner],
                stop_for(f"{type(error).__name__} in the thread that opened the session"),
            )
        self._end(error)

    def close(self) -> None:
        """End any run in progress, put the outputs at 0 V and let go of the rig."""
        with self.rig.guard, self._open:
            if self.training is not None:
                self.training.finish()

    def subscribe(self, listener: Listener) -> None:
        """Call `listener` with every event from now on, on the thread that drives the rig."""
        if not callable(listener):
            raise InputError(f"listener: is {listener!r:.60}; give a function of one event")
        self._listeners.append(listener)

    def train(self, task: TaskLike, *, callbacks: Iterable[Callback] = (), **options: Any) -> Run:
        """Train to the end, with the options of `start`. A callback that returns True ends the run early."""
        callbacks = checked_callbacks(callbacks)
        return self.start(task, **options).run(callbacks)

    def start(
        self, task: TaskLike, *, out: PathLike | None = None, record: bool = True, **options: Any
    ) -> Training:
        """Check a task, connect it and measure its untrained error, ready to be stepped.

        The options are the fields of `Settings`. One that is None, or left out, has the rig file's default.
        """
        self._refuse_if_training()
        task = load_task(task)
        warnings = check_task(task, self.rig.spec)
        if options.get("seed") is None:
            options["seed"] = self.seed
        settings = settings_for(task, self.rig.spec, **options)
        check_tracking(self.rig.spec, settings)
        folder = None if out is None else user_path(out, "out")
        if record and folder is not None:
            layout.check_vacant(folder)

        if self.training and self.training.edge_tracker:
            self._chips = self.training.edge_tracker.chips
        self.rig.trigger.settle_doubt()  # Or this run would be given the last one's step.
        training = Training(self.rig, task, settings, self._listeners, self._chips)
        with self._host.working("starting", leads_to_step=True):
            training.supervisor.interlock.nodes.connect()
            with self._beginning(training):
                if record:
                    training.open_record(folder, self._runs)
                self.training = training
                for warning in warnings:
                    _log.warning("%s", warning)
                    training.journal.log("warning", warning)
        return training

    def resume(
        self,
        run: PathLike | Run,
        *,
        steps: int | None = None,
        force: bool = False,
        callbacks: Iterable[Callback] = (),
    ) -> Run:
        """Go on with a stopped run, in the same record, to its end or to `steps` in all."""
        callbacks = checked_callbacks(callbacks)
        return self.reopen(run, steps=steps, force=force).run(callbacks)

    def reopen(
        self, run: PathLike | Run, *, steps: int | None = None, force: bool = False
    ) -> Training:
        """Ready a stopped run to be stepped. If the network has changed, the run's snapshot is restored.

        With no snapshot that is an error. `force` takes the network as it is in either case.
        """
        self._refuse_if_training()
        stopped = load_run(run)
        self.rig.trigger.settle_doubt()
        with self._host.working("resuming", leads_to_step=True):
            training, kept = resume_training(
                self.rig, stopped.path, self._listeners, steps=steps, force=force
            )
            with self._beginning(training):
                self.training = training
                if kept is not None:
                    recover(training, stopped, kept)
        return training

    @shows_progress
    def infer(
        self,
        run: PathLike | Run,
        data: TableLike,
        *,
        extrapolate: bool = False,
        force: bool = False,
        progress: Progress | None = None,
    ) -> Inference:
        """Put each row of a file, or of a table in memory, through the network that this run left, with no clock."""
        self._refuse_if_training()
        try:
            with self._host.working("inferring"):
                return infer(
                    self.rig,
                    load_run(run),
                    data,
                    extrapolate=extrapolate,
                    force=force,
                    progress=progress,
                )
        finally:
            self.rig.make_safe()

    def reset(self) -> None:
        """Power-cycle the boards. All that they have learned is lost."""
        self._refuse_if_training()
        with self._host.working("resetting"):
            self.rig.power_cycle()

    @shows_progress
    def tune(self, *, progress: Progress | None = None) -> Tuning:
        """Measure the bench's own errors, with no clock. This session and later ones then allow for them."""
        self._refuse_if_training()
        with self._keeping_edges("tuning", clocks=False):
            return tune(self.rig, progress)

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
        """Every edge's resistance in both twins. The scale is relative unless one source is given for it.

        That is a file from `calibrate`, an edge and its known ohms, or `clock`, which steps some edges and
        undoes that. `steps` is another name for `clock`. Edges that are hard to see are averaged for up to
        `patience_s`.
        """
        clock = _may_clock(clock, steps, default=False)
        reference = checked_reference(reference)
        patience_s = checked_patience(patience_s)
        with self._keeping_edges("measuring", clocks=clock):
            return measure_scaled(
                self.rig,
                None if calibration is None else user_path(calibration),
                reference,
                clock,
                patience_s,
                progress,
            )

    @shows_progress
    def calibrate(self, path: PathLike, *, progress: Progress | None = None) -> Measurement:
        """Measure boards that were just powered up, and store that for `measure`."""
        with self._between_steps("calibrating", clocks=False):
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
        """Write a snapshot. Finding its scale steps some edges and undoes that, unless `clock` (or `steps`) is off."""
        clock = _may_clock(clock, steps, default=True)
        with self._keeping_edges("saving", clocks=clock):
            return save(self.rig, fixed_path(path), clock=clock, progress=progress)

    @shows_progress
    def restore(self, path: PathLike, *, progress: Progress | None = None) -> Restoration:
        """Steer the edges to a snapshot's state. The result says what is left over."""
        snapshot, _ = read_stored(user_path(path), "snapshot", self.rig.spec)
        with self._between_steps("restoring"):
            reconnections = self.rig.recovery.count
            result = restore(self.rig, snapshot, progress)
            if result.reached and self.rig.recovery.count != reconnections:
                check_restored(self.rig, snapshot)
            return result

    @shows_progress
    def align(self, *, progress: Progress | None = None) -> Restoration:
        """Bring a clamped twin that has drifted back to the free twin's codes."""
        with self._keeping_edges("aligning", clocks=True):
            return align(self.rig, progress)

    @shows_progress
    def doctor(
        self, *, progress: Progress | None = None, clock: bool = True, **options: Any
    ) -> "Diagnosis":
        """Look for faults. Checks that step the edges put them back; without `clock` they are left out."""
        from controller.doctor import doctor

        with self._keeping_edges("examining", clocks=clock):
            return doctor(self.rig, progress=progress, clock=clock, **options)

    def _end(self, error: BaseException) -> None:
        """Close because of this error, and note on it anything more that goes wrong."""
        try:
            with self.rig.guard:
                if self.training is not None:
                    self.training.abort(error)
                self.close()
        except TwinrigError as further:
            if str(further) not in getattr(error, "__notes__", ()):
                error.add_note(str(further))

    def _end_or_raise(self, reason: BaseException) -> None:
        """For an ending whose reason nobody will see, so that a note on it would be lost."""
        with self.rig.guard, self._open:
            if self.training is not None:
                self.training.finish(*describe_stop(reason))

    def _rest(self) -> None:
        with self.rig.guard:
            if self.training is not None and self.training.result is None:
                self.training.pause()
            self.rig.make_safe()

    @contextlib.contextmanager
    def _between_steps(self, work: str, *, clocks: bool = True) -> Iterator[None]:
        with (
            self._host.working(work),
            self.rig.recovery.patiently(),
            contextlib.ExitStack() as stack,
        ):
            if self.training is not None and self.training.result is None:
                stack.enter_context(self.training.between_steps(clocks=clocks))
            yield

    @contextlib.contextmanager
    def _keeping_edges(self, work: str, *, clocks: bool) -> Iterator[None]:
        """For work after which the free twin should be as it was."""
        with self._between_steps(work, clocks=clocks), watching_power(self.rig):
            yield

    @contextlib.contextmanager
    def _beginning(self, training: Training) -> Iterator[None]:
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
        if self.training is not None and self.training.result is None:
            raise InputError(
                f"{self.training.task.name} is still being trained; finish that run first, with its finish()"
            )

    def _notify(self, kind: str, message: str, **details: Any) -> None:
        if self.training is not None and self.training.result is None:
            self.training.journal.log(kind, message, **details)
        else:
            for listener in self._listeners:
                listener(Event(kind, message, None, details))


def _make_way(rig: Rig, take_over: bool) -> None:
    wanted = set(rig.resources)
    earlier = [owner for owner in owners if wanted.intersection(owner.rig.resources)]
    if earlier and not take_over:
        raise RigBusyError(
            f"{rig.spec.name} is in use by an earlier session of this same Python process. That was opened at "
            f"{earlier[0].since} and never closed, as when a notebook's cell is run twice. Go on with it, or close it: "
            "with its close(), with Session.close_all(), or by giving take_over=True to Session.open"
        )
    _close(earlier, "a later session, which took the rig over")


def _close(chosen: list[Owner], cause: str) -> None:
    chosen = chosen[::-1]
    end_owners([owner for owner in chosen if owner.rig.guard.used_elsewhere], stop_for(cause))
    with contextlib.ExitStack() as each:
        for owner in chosen:
            if owner in owners and not owner.rig.guard.used_elsewhere:
                each.callback(owner.close)


def _may_clock(clock: bool | None, steps: bool | None, *, default: bool) -> bool:
    given = {bool(value) for value in (clock, steps) if value is not None}
    if len(given) > 1:
        raise InputError(
            "clock and steps are two names for one option, and they disagree; give only clock"
        )
    return given.pop() if given else default
