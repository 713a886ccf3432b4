"""Shows a script's session to its viewers, and carries out their commands on the script's thread.

A viewer is another terminal, such as `twinrig ui`. Its command is carried out before the next step.
If the script is busy with something else, or asleep, a "reminder" thread interrupts it by a signal
to have that done, though never in the middle of an exchange with an instrument.

`rig.guard` marks those exchanges. An exception that is posted to the guard is raised on the
script's thread when its present or next exchange ends, or by `raise_pending`.
"""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from controller.messages.events import Event
from controller.training.training import Training
from controller.watching.commands import STEERING, Command, GoOn, MakeSafe, Note, Stop, request_text
from controller.watching.frame import LOG_LINES, Frame, Line, Work
from controller.watching.run_watcher import NodeReading, RunWatcher
from controller.watching.script_process import (
    LeftPause,
    main_thread_rigs,
    pauses_left,
    python_is_interactive,
    sparing_other_rigs,
)
from controller.watching.server import Server, serve
from drivers.endings.exit_hooks import stop_for
from drivers.endings.signals import Terminated, call_on_main_thread
from drivers.errors import TwinrigError
from drivers.rig.rig import Rig

#: How often a paused script looks for commands, and a busy one is interrupted.
_LISTEN_S = 0.05
#: A run that has not paused this long after a request to make it safe is stopped, which cuts a
#: long step short.
_PAUSE_WITHIN_S = 2.0
#: A script that catches the stop has this long to put the outputs at 0 V itself.
_CLEAN_UP_S = 1.0
#: While this many commands are waiting, any more are dropped, except to stop or to make safe.
_MOST_WAITING = 100
#: Reading the node voltages for the viewers may take this fraction of the time.
_READING_TIME_FRACTION = 0.02

_logger = logging.getLogger("twinrig")


class _Asked(NamedTuple):
    """Which viewer asked for something, and when by the monotonic clock."""

    by: str
    time_s: float

    def is_older_than(self, seconds: float) -> bool:
        return time.monotonic() > self.time_s + seconds


class Host:
    """The link between one session and its viewers.

    Args:
        rig: The session's rig.
        end_session: Closes the session, given the reason. It is how a notebook is stopped.
    """

    def __init__(self, rig: Rig, end_session: Callable[[BaseException], None]) -> None:
        #: Set when `before_step` has something to do. It is all that a step looks at.
        self.waiting = False
        self._rig = rig
        self._end_session = end_session
        self._server: Server | None = None
        self._closed = False

        self._watcher: RunWatcher | None = None
        self._lines: deque[Line] = deque(maxlen=LOG_LINES)
        self._fault = ""
        self._work: Work | None = None
        self._work_leads_to_step = False
        self._wants_reading = False
        self._reading_due_s = 0.0

        #: The commands that wait for the script's thread, each with the name of its sender.
        self._commands: deque[tuple[Command, str]] = deque()
        #: Who has paused the script; empty if nobody has.
        self._paused_by = ""
        #: Who has made the rig safe, until the script may go on.
        self._kept_safe_by = ""
        #: A request to make the rig safe, until that is done.
        self._safe_asked: _Asked | None = None
        self._stop_asked: _Asked | None = None
        #: The stop came with no run in progress, so no record names it.
        self._stop_unrecorded = False
        #: Whether the thread that runs `_remind` is alive.
        self._reminding = False
        #: Locked while a command is taken, and while the reminder thread decides whether to end.
        self._reminder_lock = threading.Lock()
        if threading.current_thread() is threading.main_thread():
            main_thread_rigs.append(rig)

    def open(self) -> None:
        """Begin to serve viewers, and take over any pause that the rig's last session was in."""
        self._server = serve(self._rig, self._frame, self._take, STEERING)
        if self._server is not None and self._server.place in pauses_left:
            with self._reminder_lock:
                pause = pauses_left.pop(self._server.place)
                self._paused_by = pause.paused_by
                self._kept_safe_by = pause.kept_safe_by
                self._start_reminding()

    def close(self) -> None:
        """Stop serving viewers. Call this once the rig has been closed."""
        self._closed = True
        with contextlib.suppress(ValueError):
            main_thread_rigs.remove(self._rig)
        if self._server is None:
            return
        self._server.close()
        if self._stop_asked is None:
            # A viewer's pause passes to this process's next session on the rig, so that a script
            # cannot escape it. In a notebook, a person opens that session, and wants it to run.
            if self._paused_by and not python_is_interactive():
                pauses_left[self._server.place] = LeftPause(self._paused_by, self._kept_safe_by)
        elif self._stop_unrecorded:
            _logger.warning("this session was stopped by %s", self._stop_asked.by)

    def log(self, event: Event) -> None:
        """Add an event to the log that viewers see."""
        self._lines.append(Line.of(event))

    def follow(self, training: Training) -> None:
        """Show this run to the viewers, and have it call `before_step` when they need it to."""
        if self._server is not None:
            self._watcher = RunWatcher(training, may_exchange=False)
            self._fault = ""
            training.onlooker = self
            self.log(Event("start", f"{training.task.name} began", training.steps, {}))

    def refuse_if_stopped(self) -> None:
        """Raise if a viewer has asked for a stop, so that a script that caught it cannot go on."""
        if self._stop_asked is not None:
            self._rig.guard.raise_pending()
            by = self._stop_asked.by
            _logger.warning("this session was stopped by %s; close it, and open another", by)
            raise stop_for(by)

    @contextlib.contextmanager
    def working(self, name: str, *, leads_to_step: bool = False) -> Iterator[None]:
        """Show that the script is busy with work other than a step.

        Such work cannot be paused half way, so it does not begin during a pause.

        Args:
            name: What viewers are shown, such as "measuring".
            leads_to_step: A step follows, at which the script can pause. A request to make the rig
                safe then waits for that step, where otherwise it would stop the script.
        """
        outer_work = self._work
        outer_leads_to_step = self._work_leads_to_step
        try:
            with self._rig.guard:
                if self._work is None:
                    self._wait_while_paused()
                self._work = Work(name)
                self._work_leads_to_step = leads_to_step
            yield
        finally:
            self._work = outer_work
            self._work_leads_to_step = outer_leads_to_step

    def before_step(self) -> Callable[[], None] | None:
        """Carry out the viewers' commands, and wait out any pause.

        Returns:
            A function that reads the node voltages for the viewers, which the step must call while
            its voltages are on. It is None unless a reading is due and possible.
        """
        self.waiting = False
        self._wait_while_paused()
        if self._stop_asked is not None:
            self.waiting = True  # Every later step must be refused too.
            self.refuse_if_stopped()
        if not self._wants_reading or self._watcher is None:
            return None
        if self._watcher.training.supervisor.mirrors_next:
            # That step's voltages will be upside down, so it is not read. Try the one after.
            self.waiting = True
        if not self._watcher.can_read:
            return None
        return self._read_nodes

    # These run on the script's thread.

    @property
    def _training(self) -> Training | None:
        """The run in progress, if there is one."""
        watcher = self._watcher
        if watcher is None or watcher.training.result is not None:
            return None
        return watcher.training

    @property
    def _is_paused(self) -> bool:
        """Whether a viewer has paused the script. A stop ends the pause."""
        return bool(self._paused_by) and self._stop_asked is None

    def _read_nodes(self) -> None:
        """Read the node voltages. The longer that takes, the later the next reading is due."""
        assert self._watcher is not None
        began = time.monotonic()
        self._watcher.read_nodes()
        took_s = time.monotonic() - began
        self._reading_due_s = began + took_s / _READING_TIME_FRACTION
        self._wants_reading = False

    def _wait_while_paused(self) -> None:
        """Carry out commands until one of them ends the pause, if there is a pause."""
        self._carry_out_commands()
        if self._is_paused and self._training is None:  # With no run, nothing else shows the pause.
            _logger.warning(
                "this session was paused by %s; to let it go on, press space in `twinrig ui`",
                self._paused_by,
            )
        while self._is_paused:
            time.sleep(_LISTEN_S)
            self._rig.guard.raise_pending()
            self._carry_out_commands()

    @sparing_other_rigs()
    def _answer_call(self) -> None:
        """Do what the viewers have asked. The reminder thread interrupts the script to run this."""
        guard = self._rig.guard
        if guard.busy or self._closed:
            return  # If there is still work to do, `_remind` calls again.
        if self._stop_asked is not None and python_is_interactive():
            # In a notebook, close the session but raise nothing, because an exception between two
            # cells would end the whole notebook.
            if self._work is None:
                with contextlib.suppress(Terminated):
                    self._end_session(stop_for(self._stop_asked.by))
            return

        guard.raise_pending()
        try:
            if self._work is None:
                self._carry_out_commands()
                self._enforce_stop()
        except TwinrigError as error:
            # The script expects no error here. If the fault lasts, its next step will meet it.
            self._fault = str(error)
            self.log(Event("fault", str(error), None, {}))

    def _carry_out_commands(self) -> None:
        if not self._commands:
            return
        with self._rig.guard:
            while self._commands:
                command, by = self._commands.popleft()
                self._carry_out(command, by)

    def _carry_out(self, command: Command, by: str) -> None:
        """Add a note, go on, pause or make safe, as the viewer `by` asked."""
        training = self._training
        if isinstance(command, Note):
            self._rig.notify("note", command.text, by=by)
            return
        if isinstance(command, GoOn):
            self._go_on()
        else:  # Both Pause and MakeSafe pause the script.
            self._paused_by = by
            self.waiting = True

        try:
            if isinstance(command, MakeSafe):
                self._make_safe(by)
        finally:
            text = request_text(command, by)
            self._rig.notify("request", text, command=type(command).__name__, by=by)
        if self._paused_by and training is not None:
            training.pause()
        if isinstance(command, MakeSafe) and self._stop_asked is None:
            self._rig.notify("safe", f"made safe by {by}: every output is at 0 V", by=by)

    def _go_on(self) -> None:
        self._paused_by = ""
        self._kept_safe_by = ""
        self._fault = ""
        if self._watcher is not None:
            self._watcher.restart_rate()

    def _make_safe(self, by: str) -> None:
        """Put the outputs at 0 V, and stop a script that had set voltages outside any run."""
        try:
            if self._training is None and self._rig.energised:
                # If it were only paused, the script would go on as if its voltages were still on.
                self._stop(by)
            self._rig.make_safe()
            self._kept_safe_by = by
        finally:
            self._safe_asked = None

    def _enforce_stop(self) -> None:
        """End the run and make the rig safe, once a stop is more than `_CLEAN_UP_S` old."""
        asked = self._stop_asked
        if asked is None or not asked.is_older_than(_CLEAN_UP_S):
            return
        training = self._training
        if training is not None:
            training.abort(stop_for(asked.by))
        self._rig.make_safe()

    # These run on the server's threads, or on the reminder thread.

    @property
    def _halted(self) -> bool:
        """Whether the script was asked to stop, and no longer drives the rig."""
        has_work = self._training is not None or self._work is not None
        busy = has_work or self._rig.guard.busy or self._rig.energised
        return self._stop_asked is not None and not busy

    def _take(self, command: Command, by: str) -> None:
        """Accept a viewer's command. A stop is posted at once, and the others are queued.

        A request to make safe becomes a stop if it comes during work that cannot pause.
        """
        with self._reminder_lock:
            cannot_pause = self._work is not None and not self._work_leads_to_step
            if isinstance(command, Stop) or (isinstance(command, MakeSafe) and cannot_pause):
                self._stop(by)
            elif isinstance(command, MakeSafe):
                if self._safe_asked is None:  # One such request at a time is enough.
                    self._safe_asked = _Asked(by, time.monotonic())
                    self._commands.append((command, by))
            else:
                would_undo_safe = isinstance(command, GoOn) and self._safe_asked is not None
                if len(self._commands) < _MOST_WAITING and not would_undo_safe:
                    self._commands.append((command, by))
            self._start_reminding()

    def _start_reminding(self) -> None:
        """Have the next step look for commands, and start the reminder thread if need be."""
        self.waiting = True
        if not self._reminding:
            threading.Thread(target=self._remind, name="twinrig-remind", daemon=True).start()
            self._reminding = True

    def _stop(self, by: str) -> None:
        """Post a stop for the script's thread to raise, unless one was asked for already."""
        if self._stop_asked is None and self._training is None:
            self._stop_unrecorded = True
            self.log(Event("request", request_text(Stop(), by), None, {}))
        if self._stop_asked is None:
            self._rig.guard.post(stop_for(by))
            self._stop_asked = _Asked(by, time.monotonic())

    def _remind(self) -> None:
        """Interrupt the script, again and again, until it has done what was asked.

        This is the reminder thread. A script that is making steps obeys before it is interrupted.
        """
        while True:
            time.sleep(_LISTEN_S)
            self._stop_unless_safe()
            can_be_called = not self._rig.guard.busy and not self._closed
            if can_be_called and (self._commands or self._stop_asked):
                call_on_main_thread(self._rig.guard, self._answer_call)
            with self._reminder_lock:
                if not self._needs_reminding():
                    self._reminding = False
                    return

    def _stop_unless_safe(self) -> None:
        """Stop a script that has not stayed safe, or is too slow to become so."""
        # A script that was made safe in its sleep may wake, and drive the rig itself.
        drives_rig_itself = self._rig.energised and self._training is None
        if drives_rig_itself and (by := self._kept_safe_by):
            self._stop(by)
        asked = self._safe_asked
        if asked is not None and asked.is_older_than(_PAUSE_WITHIN_S):
            self._stop(asked.by)

    def _needs_reminding(self) -> bool:
        """Say whether a viewer's request is still to be carried out, or to be kept in force."""
        if self._closed:
            return False
        # A stopped script is done with. In a notebook, `_answer_call` must still close the session.
        if self._halted and not python_is_interactive():
            return False
        return any((self._commands, self._stop_asked, self._safe_asked, self._kept_safe_by))

    def _frame(self) -> Frame:
        """Describe the session as it is now, and ask for a reading of the nodes if one is due."""
        rig = self._rig
        watcher = self._watcher
        halted = self._halted or (self._closed and self._stop_asked is not None)
        run = None
        reading = NodeReading({})
        running = False
        busy_s = 0.0
        if watcher is not None:
            run = watcher.view()
            reading = watcher.node_volts()
            running = self._training is not None and not watcher.training.paused
            if running and rig.guard.busy:
                busy_s = watcher.same_step_s
        if running and time.monotonic() >= self._reading_due_s:
            self._wants_reading = True
            self.waiting = True

        return Frame(
            connected=True,
            energised=rig.energised,
            outputs_unknown=rig.energised and (self._closed or bool(self._fault)),
            fault=self._fault,
            making_safe=self._safe_asked is not None and self._stop_asked is None,
            stopping=self._stop_asked is not None,
            halted=halted,
            work=self._work,
            busy_s=busy_s,
            run=run,
            running=running,
            held=self._is_paused,
            volts=reading.volts,
            caveat=reading.caveat,
            cut=frozenset(rig.cut_edges),
            lines=tuple(self._lines),
        )
