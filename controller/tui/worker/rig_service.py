"""Owns the session: opens it, keeps it safe, meets its faults and closes it, all on the rig's thread."""

import contextlib
import itertools
import queue
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from controller.messages.events import Event
from controller.records import layout
from controller.records.writer import RecordError
from controller.session import Session
from controller.training.supervisor import Supervisor
from controller.tui.worker.failures import all_notes, fault_text, with_keys_for_commands
from controller.tui.worker.interrupter import Halt, JobInterrupter
from controller.tui.worker.runner import Runner
from controller.tui.worker.state import RigState
from controller.tui.worker.thread import Job, Worker
from controller.watching.frame import Frame, Notice, Question, Work
from controller.watching.node_voltages import caveat, read_node_voltages
from controller.watching.server import Server
from drivers.errors import HardwareError, InputError, TwinrigError
from drivers.files.paths import fixed_path
from drivers.rig.rig import Rig
from drivers.spec.patching import Request
from drivers.spec.rig_file import RigSpec, load_rig

#: Steps a second that a person can follow.
FIRST_PACE = 20.0
_MANUAL_READ_S = 0.2
_LISTEN_S = 0.02


def origin(by: str) -> dict[str, str]:
    """An event's details for what a viewer asked for."""
    return {"by": by} if by else {}


class RigService:
    """Any thread may call the methods down to `wait`, and only that one waits. Jobs call the rest."""

    def __init__(self, spec: RigSpec, *, seed: int, patched: bool, attended: bool) -> None:
        self.state = RigState(spec, FIRST_PACE if spec.in_process else None)
        #: Called on the rig's thread when there is news that should not wait for the next frame.
        self.changed: Callable[[], None] = lambda: None
        #: Called once the rig is held, to show it to other terminals.
        self.serve: Callable[[Rig], Server | None] = lambda rig: None
        self.attended = attended
        self.runner: Runner | None = None
        #: What went wrong in closing, for the terminal to show once the screen has gone.
        self.closing_error: BaseException | None = None
        #: In manual mode: what holds the inputs.
        self.manual: Supervisor | None = None
        #: The runs that have been on this session's board.
        self.runs: set[Path] = set()
        #: Where the records go. Like the rig's file, it stays the same if the working folder changes.
        self.runs_folder = fixed_path(layout.RUNS)
        self._rig_file = None if spec.in_process else fixed_path(spec.name)
        self._seed = seed
        self._patched = patched
        self._session: Session | None = None
        self._server: Server | None = None
        self._hold_until = 0.0
        self._questions = itertools.count(1)
        self._answers: queue.SimpleQueue[tuple[int, bool]] = queue.SimpleQueue()
        self.interrupter = JobInterrupter()
        self._worker = Worker(self._idle, self._meet_failure)

    def start(self) -> None:
        self._worker.submit(self.connect, harmless=True)
        self._worker.thread.start()

    def frame(self) -> Frame:
        session = self._session
        since = self._worker.busy_since
        busy_s = 0.0 if since is None else time.monotonic() - since
        return self.state.frame(
            energised=session is not None and session.rig.energised, busy_s=busy_s
        )

    @property
    def waiting_jobs(self) -> int:
        return self._worker.waiting

    def submit(self, job: Job, *, harmless: bool = False) -> None:
        def do() -> None:
            job()
            self.changed()

        self._worker.submit(do, harmless=harmless)

    def make_safe(self, by: str = "") -> None:
        if not self.state.stopping and not (by and self.state.making_safe):
            self.state.making_safe = True
            self._worker.preempt(partial(self._make_safe, by), self.interrupter.hold)

    def cancel(self) -> None:
        """Give up the job in hand, but let it put back any edges that it has moved."""
        if not self.state.stopping:
            self._worker.preempt(self._cancelled, self.interrupter.tap)

    def answer(self, number: int, confirmed: bool) -> None:
        self._answers.put((number, confirmed))

    def give_way(self, seconds: float) -> None:
        """Hold back the steps, but no job, so that the screen has the processor."""
        self._hold_until = time.monotonic() + seconds

    def stop(self, reason: str) -> None:
        """End any run so that it can be resumed, make the rig safe and let go of it."""
        if not self.state.stopping:
            self.state.stopping = True
            self._worker.preempt(self.interrupter.release, self.interrupter.tap)
            self._worker.submit(lambda: self._close(reason), harmless=True)

    def wait(self) -> None:
        self._worker.thread.join()

    @property
    def session(self) -> Session:
        if self._session is None or not self.state.connected:
            raise InputError(f"{self.state.spec.name} is not connected; press k to reconnect")
        return self._session

    @property
    def active(self) -> Runner | None:
        """The run in progress."""
        return self.runner if self.runner is not None and self.runner.active else None

    def connect(self) -> None:
        state = self.state
        self.end_run("stopped to reconnect")
        with self.working("connecting"):
            state.connected = False
            state.outputs_unknown = True
            state.manual = {}
            if self._session is None:
                self._session = Session.open(
                    state.spec,
                    seed=self._seed,
                    patched=self._patched,
                    operator=self._ask,
                    runs=self.runs_folder,
                    serve=False,
                )
                self._session.subscribe(state.log)
                self.interrupter.guard = self._session.rig.guard
                self._server = self._server or self.serve(self._session.rig)
            else:
                with contextlib.suppress(HardwareError):
                    self._session.rig.close()
                self._session.rig.open()
            state.connected = True
            state.outputs_unknown = False
        self.log("open", f"{state.spec.name} is open, with its outputs at 0 V")

    def reconnect(self) -> None:
        """Connect by the rig file as it is now, since the cure for a fault is often an edit of it."""
        old = self.state.spec
        file = self._rig_file
        new = replace(load_rig(file), name=old.name) if file is not None and file.is_file() else old
        if (new.network.edges, new.simulated, new.in_process) != (
            old.network.edges,
            old.simulated,
            old.in_process,
        ):
            raise InputError(
                f"{old.name}: now describes another rig; undo that edit, or quit and start the UI again"
            )
        if new.tables != old.tables:
            self.end_run("stopped to reconnect")
            self._let_go()
            self.state.spec = new
            self.log("open", f"{new.name} has changed, and was read again")
        self.connect()

    def start_afresh(self) -> None:
        """A new session, and with it a new simulated board, unless that one has a state file."""
        self.session.close()
        self._session = None
        self._patched = False
        self.state.measurement, self.state.cut, self.state.edges_from = None, frozenset(), None
        self.runs.clear()
        self.connect()

    def end_run(self, reason: str) -> None:
        if runner := self.active:
            runner.stop(reason)

    def rest(self) -> None:
        """Pause any run and leave manual mode, with the outputs at 0 V."""
        state = self.state
        if state.manual:
            state.volts = {}  # They would pass for the task's.
        state.running = False
        state.manual = {}
        if self._session is not None and state.connected:
            try:
                self._session.rig.make_safe()
            except HardwareError:
                state.outputs_unknown = True
                raise
            state.outputs_unknown = False
        if runner := self.active:
            runner.pause()

    @contextlib.contextmanager
    def working(self, name: str) -> Iterator[Callable[[str, float], None]]:
        """Show that the rig is busy. Yields a `progress` for the session's long jobs."""

        def progress(doing: str, fraction: float) -> None:
            self.state.work = Work(name, doing, fraction)

        self.state.work = Work(name)
        self.changed()
        try:
            yield progress
            self.state.fault = ""
        finally:
            self.state.work = None

    def log(self, kind: str, message: str, **details: object) -> None:
        """To the screen, and to the record of any run in progress."""
        if runner := self.active:
            runner.training.journal.log(kind, message, **details)
        else:
            self.state.log(Event(kind, message, None, details))

    def tell(self, notice: Notice) -> None:
        self.state.add_notice(notice)
        self.changed()

    def _let_go(self) -> None:
        if (session := self._session) is None:
            return
        try:
            with self.working("disconnecting"):
                self.state.connected = False
                self.state.outputs_unknown = True
                session.close()
        except HardwareError as error:
            self.log("warning", str(error))
        finally:
            self._stop_serving()
            self._session = None
            self._patched = False

    def _stop_serving(self) -> None:
        server = self._server
        self._server = None
        if server is not None:
            server.close()

    def _idle(self) -> float | None:
        state = self.state
        if state.running and self.runner is not None:
            return 0.005 if time.monotonic() < self._hold_until else self.runner.advance()
        if state.manual:
            volts = read_node_voltages(
                self.session.rig, [*state.manual, *self.frame().roles.output_nodes]
            )
            state.volts, state.caveat = volts, caveat(self.session.rig, state.manual, volts)
            return _MANUAL_READ_S
        return None

    def _ask(self, request: Request) -> None:
        if not self.attended:
            raise InputError(
                f"this takes an operator, and a run in the background has none. {request}"
            )
        question = self.state.question = Question(next(self._questions), request)
        self.changed()
        answered = 0
        confirmed = False
        try:
            while answered != question.number:
                self.interrupter.guard.raise_pending()
                with contextlib.suppress(queue.Empty):
                    answered, confirmed = self._answers.get(timeout=_LISTEN_S)
        finally:
            self.state.question = None
            self.changed()
        if not confirmed:
            raise InputError("the request was not confirmed, so nothing more was done")

    def _make_safe(self, by: str) -> None:
        self.interrupter.release()
        try:
            if not self.state.connected:
                self.connect()  # Opening a rig puts its outputs at 0 V.
            elif self.session.rig.trigger.in_doubt:
                self.end_run("made safe while a trigger was in doubt")
            self.rest()
        finally:
            self.state.making_safe = False
        self.log(
            "safe", f"made safe by {by or 'the operator'}: every output is at 0 V", **origin(by)
        )
        self.changed()

    def _cancelled(self) -> None:
        self.interrupter.release()
        self.rest()
        self.log("cancel", "given up by the operator: every output is at 0 V")

    def _close(self, reason: str) -> None:
        try:
            with self._session or contextlib.nullcontext():
                self.end_run(reason)
        except BaseException as error:
            self.closing_error = error
        finally:
            if self._session is not None and self.state.connected:
                self.state.outputs_unknown = self._session.rig.energised
            self._worker.end()
            self._stop_serving()

    def _meet_failure(self, error: BaseException) -> None:
        """A job raised: it was interrupted, it was refused, or there is a fault."""
        notes = all_notes(error)
        if isinstance(error, Halt):
            # The job that makes the rig safe is next. What the interrupted one left undone is in its notes.
            self.state.running = False
            for note in notes:
                self.state.log(Event("warning", note, None, {}))
                self.tell(Notice("warning", "Interrupted", note))
        elif isinstance(error, TwinrigError) and not isinstance(error, HardwareError | RecordError):
            self.state.log(Event("refused", str(error), None, {}))
            self.tell(
                Notice(
                    "refusal", "Not done", with_keys_for_commands("\n".join([str(error), *notes]))
                )
            )
            self.rest()
        else:
            self._meet_fault(error)
        if self.runner is not None:
            self.runner.show()

    def _meet_fault(self, error: BaseException) -> None:
        state = self.state
        runner = self.active
        text = fault_text(error)
        state.running = False
        state.manual = {}
        state.fault = text
        state.outputs_unknown = True
        self.changed()
        notes = all_notes(error)
        # Nothing that goes wrong from here may hide the first fault, or come round as another.
        try:
            if runner is None:
                state.log(Event("fault", text, None, {}))
            else:
                runner.training.abort(error)
            self.rest()
        except Exception as further:
            notes.append(str(further))
        finally:
            self.tell(
                Notice(
                    "fault",
                    "Fault",
                    with_keys_for_commands("\n\n".join(dict.fromkeys([text, *notes]))),
                )
            )
