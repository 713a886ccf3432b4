"""Owns the UI's session: opens it, keeps it safe, meets its faults and closes it.

All of that is done in "jobs": functions that are queued for one thread, which between jobs steps
the run. A "viewer" is another terminal that watches. In manual mode the operator sets the inputs.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from controller.messages.events import Event
from controller.records import layout
from controller.session import Session
from controller.training.supervisor import Supervisor
from controller.tui.worker.failures import (
    all_notes,
    fault_notice,
    fault_text,
    is_refusal,
    refusal_notice,
)
from controller.tui.worker.interrupter import Halt, JobInterrupter
from controller.tui.worker.questions import Questions
from controller.tui.worker.runner import Runner
from controller.tui.worker.state import RigState
from controller.tui.worker.thread import Job, Worker
from controller.watching.frame import Frame, Notice, Work
from controller.watching.node_voltages import caveat, read_node_voltages
from controller.watching.server import Server
from drivers.errors import HardwareError, InputError
from drivers.files.paths import fixed_path
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec, load_rig

#: The steps a second at which the simulator starts, which a person can follow.
FIRST_PACE = 20.0
#: How often the nodes are read in manual mode.
_MANUAL_READ_S = 0.2
#: While steps are held back for the screen, the rig's thread looks this often for the end of that.
_GIVING_WAY_S = 0.005


def origin(by: str) -> dict[str, str]:
    """Return the details with which an event names the viewer that asked for it, if one did."""
    return {"by": by} if by else {}


class RigService:
    """Holds a session, and does everything to it on one thread, which is called the rig's thread.

    Args:
        spec: The rig to open.
        seed: The session's seed.
        patched: Whether the cables are in place already, so that the operator need not be asked.
        attended: Whether an operator is at this process's screen.
    """

    def __init__(self, spec: RigSpec, *, seed: int, patched: bool, attended: bool) -> None:
        self.state = RigState(spec, pace=None)
        self._rig_file: Path | None = None
        if spec.in_process:  # The rig is the built-in simulator, with no instruments.
            self.state.pace = FIRST_PACE
        else:
            self._rig_file = fixed_path(spec.name)
        #: Called on the rig's thread when there is news that the screen should show at once.
        self.changed: Callable[[], None] = lambda: None
        #: Called once the rig is held, to show it to other terminals.
        self.serve: Callable[[Rig], Server | None] = lambda rig: None
        self.attended = attended
        #: The latest run, which may have ended.
        self.runner: Runner | None = None
        #: What went wrong in closing, for the terminal to show once the screen has gone.
        self.closing_error: BaseException | None = None
        #: What holds the inputs in manual mode.
        self.manual: Supervisor | None = None
        #: The folders of the runs that have been on this session's board.
        self.runs: set[Path] = set()
        #: Where the records go. Like the rig's file, it does not move with the working folder.
        self.runs_folder = fixed_path(layout.RUNS)
        self.interrupter = JobInterrupter()
        self.questions = Questions(
            self.state, self.interrupter, lambda: self.changed(), attended=attended
        )
        self._seed = seed
        self._patched = patched
        self._session: Session | None = None
        self._server: Server | None = None
        self._give_way_until = 0.0
        self._worker = Worker(self._between_jobs, self._meet_failure)

    # Any thread may call these. Only `wait` waits.

    def start(self) -> None:
        """Start the rig's thread, which begins by connecting."""
        self._worker.submit(self.connect, harmless=True)
        self._worker.thread.start()

    def frame(self) -> Frame:
        """Describe the rig as it is now."""
        session = self._session
        since = self._worker.busy_since
        busy_s = 0.0
        if since is not None:
            busy_s = time.monotonic() - since
        energised = session is not None and session.rig.energised
        return self.state.frame(energised=energised, busy_s=busy_s)

    @property
    def waiting_jobs(self) -> int:
        """How many jobs have not begun yet."""
        return self._worker.waiting

    def submit(self, job: Job, *, harmless: bool = False) -> None:
        """Queue a job, and show its outcome. Unless it is `harmless`, making safe drops it."""

        def do_and_show() -> None:
            job()
            self.changed()

        self._worker.submit(do_and_show, harmless=harmless)

    def make_safe(self, by: str = "") -> None:
        """Interrupt any job and put the outputs at 0 V. `by` names any viewer that asked."""
        repeated_by_viewer = bool(by) and self.state.making_safe
        if not self.state.stopping and not repeated_by_viewer:
            self.state.making_safe = True
            self._worker.preempt(partial(self._make_safe, by), self.interrupter.hold)

    def cancel(self) -> None:
        """Give up the running job, but let it put back any edges that it has moved."""
        if not self.state.stopping:
            self._worker.preempt(self._finish_cancelling, self.interrupter.tap)

    def give_way(self, seconds: float) -> None:
        """Hold back the steps, but no job, so that the screen has the processor."""
        self._give_way_until = time.monotonic() + seconds

    def stop(self, reason: str) -> None:
        """End any run so that it can be resumed, make the rig safe and let go of it."""
        if not self.state.stopping:
            self.state.stopping = True
            # Interrupt the running job, and clear that interruption so that it cannot hit `_close`.
            self._worker.preempt(self.interrupter.release, self.interrupter.tap)
            self._worker.submit(partial(self._close, reason), harmless=True)

    def wait(self) -> None:
        """Wait until the rig's thread has ended, as it does after `stop`."""
        self._worker.thread.join()

    # Jobs call these, on the rig's thread.

    @property
    def session(self) -> Session:
        """The session. Asking for it raises an InputError while the rig is not connected."""
        if self._session is None or not self.state.connected:
            raise InputError(f"{self.state.spec.name} is not connected; press k to reconnect")
        return self._session

    @property
    def active(self) -> Runner | None:
        """The run in progress, if there is one."""
        if self.runner is not None and self.runner.active:
            return self.runner
        return None

    def connect(self) -> None:
        """Stop any run, and open the rig, or close it and open it again."""
        state = self.state
        self.end_run("stopped to reconnect")
        with self.working("connecting"):
            state.connected = False
            state.outputs_unknown = True
            state.manual = {}
            if self._session is None:
                self._open_session()
            else:
                with contextlib.suppress(HardwareError):
                    self._session.rig.close()
                self._session.rig.open()
            state.connected = True
            state.outputs_unknown = False
        self.log("open", f"{state.spec.name} is open, with its outputs at 0 V")

    def reconnect(self) -> None:
        """Connect by the rig file as it is now, since the cure for a fault is often to edit it.

        An edited file gets a new session. One with another network or kind of bench is refused.
        """
        old = self.state.spec
        new = old
        if self._rig_file is not None and self._rig_file.is_file():
            new = replace(load_rig(self._rig_file), name=old.name)
        same_kind = new.simulated == old.simulated and new.in_process == old.in_process
        if new.network.edges != old.network.edges or not same_kind:
            raise InputError(
                f"{old.name}: now describes another rig; "
                "undo that edit, or quit and start the UI again"
            )
        if new.tables != old.tables:
            self.end_run("stopped to reconnect")
            self._let_go()
            self.state.spec = new
            self.log("open", f"{new.name} has changed, and was read again")
        self.connect()

    def start_afresh(self) -> None:
        """Open a new session. Its simulated board is new too, unless that has a state file."""
        self.session.close()
        self._session = None
        self._patched = False
        self.state.measurement = None
        self.state.cut = frozenset()
        self.state.edges_from = None
        self.runs.clear()
        self.connect()

    def end_run(self, reason: str) -> None:
        """Stop any run so that it can be resumed, and put the reason in its record."""
        if runner := self.active:
            runner.stop(reason)

    def rest(self) -> None:
        """Pause any run and leave manual mode, with the outputs at 0 V."""
        state = self.state
        if state.manual:
            state.volts = {}  # Forget manual mode's readings, or they would pass for the task's.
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
        """Show that the rig is busy, and yield a `progress` for the session's long jobs."""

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
        """Add an event to the screen's log, and to the record of any run in progress."""
        if runner := self.active:
            runner.training.journal.log(kind, message, **details)
        else:
            self.state.log(Event(kind, message, None, details))

    def show_notice(self, notice: Notice) -> None:
        """Have the screen open a dialog with this notice."""
        self.state.add_notice(notice)
        self.changed()

    def _open_session(self) -> None:
        self._session = Session.open(
            self.state.spec,
            seed=self._seed,
            patched=self._patched,
            operator=self.questions.ask,
            runs=self.runs_folder,
            serve=False,
        )
        self._session.subscribe(self.state.log)
        self.interrupter.guard = self._session.rig.guard
        if self._server is None:
            self._server = self.serve(self._session.rig)

    def _let_go(self) -> None:
        """Close the session so that another can be opened. A fault in closing is only logged."""
        if self._session is None:
            return
        try:
            with self.working("disconnecting"):
                self.state.connected = False
                self.state.outputs_unknown = True
                self._session.close()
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

    def _between_jobs(self) -> float | None:
        """Step a run that is going or, in manual mode, read the nodes.

        Return the seconds until the next call, or None if there is nothing to do until a job comes.
        """
        state = self.state
        if state.running and self.runner is not None:
            if time.monotonic() < self._give_way_until:
                return _GIVING_WAY_S
            return self.runner.advance()
        if state.manual:
            rig = self.session.rig
            volts = read_node_voltages(rig, [*state.manual, *self.frame().roles.output_nodes])
            state.caveat = caveat(rig, state.manual, volts)
            state.volts = volts
            return _MANUAL_READ_S
        return None

    def _make_safe(self, by: str) -> None:
        """Put the outputs at 0 V. Any run is paused, or ended if its last step is in doubt."""
        self.interrupter.release()
        try:
            if not self.state.connected:
                self.connect()  # Opening a rig puts its outputs at 0 V.
            elif self.session.rig.trigger.in_doubt:
                self.end_run("made safe while a trigger was in doubt")
            self.rest()
        finally:
            self.state.making_safe = False
        who = by if by else "the operator"
        self.log("safe", f"made safe by {who}: every output is at 0 V", **origin(by))
        self.changed()

    def _finish_cancelling(self) -> None:
        self.interrupter.release()
        self.rest()
        self.log("cancel", "given up by the operator: every output is at 0 V")

    def _close(self, reason: str) -> None:
        """End any run, close the session and end the rig's thread. This is the last job."""
        try:
            if self._session is None:
                self.end_run(reason)
            else:
                with self._session:
                    self.end_run(reason)
        except BaseException as error:
            self.closing_error = error
        finally:
            if self._session is not None and self.state.connected:
                self.state.outputs_unknown = self._session.rig.energised
            self._worker.end()
            self._stop_serving()

    def _meet_failure(self, error: BaseException) -> None:
        """Deal with a job that raised: it was interrupted, it was refused, or there is a fault."""
        if isinstance(error, Halt):
            # The job that makes the rig safe comes next. Here, only show what was left undone.
            self.state.running = False
            for note in all_notes(error):
                self.state.log(Event("warning", note, None, {}))
                self.show_notice(Notice("warning", "Interrupted", note))
        elif is_refusal(error):
            self.state.log(Event("refused", str(error), None, {}))
            self.show_notice(refusal_notice(error))
            self.rest()
        else:
            self._meet_fault(error)
        if self.runner is not None:
            self.runner.show()

    def _meet_fault(self, error: BaseException) -> None:
        """End any run as failed, try to make the rig safe, and tell the operator."""
        state = self.state
        runner = self.active
        text = fault_text(error)
        state.running = False
        state.manual = {}
        state.fault = text
        state.outputs_unknown = True
        self.changed()

        notes = all_notes(error)
        # Nothing that goes wrong from here may hide the first fault, or be met as a new one.
        try:
            if runner is None:
                state.log(Event("fault", text, None, {}))
            else:
                runner.training.abort(error)
            self.rest()
        except Exception as further:
            notes.append(str(further))
        finally:
            self.show_notice(fault_notice(text, notes))
