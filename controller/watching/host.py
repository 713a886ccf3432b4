"""Shows a script's session to its viewers, and carries out their commands on the script's own thread.

A command is carried out before the next step. If the script is busy with something else, or asleep, its thread is
called away to do it, though never in the middle of an exchange with an instrument.
"""

import contextlib
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from controller.messages.events import Event
from controller.training.training import Training
from controller.watching.commands import STEERING, Command, GoOn, MakeSafe, Note, Stop, request_text
from controller.watching.run_watcher import RunWatcher
from controller.watching.server import Server, serve
from controller.watching.snapshot import LOG_LINES, Line, Snapshot, Work
from drivers.endings.exit_hooks import stop_for
from drivers.endings.signals import Terminated, call_on_main_thread
from drivers.errors import TwinrigError
from drivers.rig.rig import Rig

_LISTEN_S = 0.05
#: A run that has not paused this long after it was to be made safe is stopped, which cuts a long step short.
_PAUSE_WITHIN_S = 2.0
#: A script that catches the stop has this long to put the outputs at 0 V itself.
_CLEAN_UP_S = 1.0
_MOST_WAITING = 100
#: Who had paused a session of this process when it closed, and who had made it safe. The rig's next one begins so.
_pauses_left: dict[tuple[Path, tuple[str, ...]], tuple[str, str]] = {}
_main_thread_rigs: list[Rig] = []
#: Reading the nodes for the picture may take this share of the time.
_READING_SHARE = 0.02


def _at_a_prompt() -> bool:
    """A notebook's session is closed for it, since an exception between its cells would end it and lose its data."""
    return hasattr(sys, "ps1")


@contextlib.contextmanager
def _sparing_other_rigs() -> Iterator[None]:
    """If the script is in an exchange with another of its rigs, a stop waits for the end of that, as SIGTERM does."""
    try:
        yield
    except Terminated as stop:
        if (busy := next((rig for rig in _main_thread_rigs if rig.guard.depth), None)) is None:
            raise
        busy.guard.post(stop)


class Host:
    def __init__(self, rig: Rig, end_session: Callable[[BaseException], None]) -> None:
        #: Set when `before_step` has something to do. It is all that a step looks at.
        self.waiting = False
        self._rig = rig
        self._end_session = end_session
        self._server: Server | None = None
        self._watcher: RunWatcher | None = None
        self._lines: deque[Line] = deque(maxlen=LOG_LINES)
        self._work: Work | None = None
        self._commands: deque[tuple[Command, str]] = deque()
        self._leads_to_step = self._wants_reading = self._closed = False
        #: Who has paused the script; empty if nobody has.
        self._held_by = ""
        #: Who has made the rig safe, until the script may go on.
        self._kept_safe_by = ""
        #: The stop came with no run in progress, so no record names it.
        self._stop_unrecorded = False
        self._reading_due = 0.0
        self._fault = ""
        #: Who asked for the rig to be made safe, and when, until that is done.
        self._safe_asked: tuple[str, float] | None = None
        #: Who asked for a stop, and when.
        self._stop_asked: tuple[str, float] | None = None
        self._reminding = False
        #: Among the threads that start or end the reminder.
        self._taking = threading.Lock()
        if threading.current_thread() is threading.main_thread():
            _main_thread_rigs.append(rig)

    def open(self) -> None:
        self._server = serve(self._rig, self._snapshot, self._take, STEERING)
        if self._server is not None and self._server.place in _pauses_left:
            with self._taking:
                self._held_by, self._kept_safe_by = _pauses_left.pop(self._server.place)
                self._start_reminding()

    def close(self) -> None:
        """For when the rig has been closed."""
        self._closed = True
        with contextlib.suppress(ValueError):
            _main_thread_rigs.remove(self._rig)
        if self._server is None:
            return
        self._server.close()
        if self._stop_asked is None:
            if self._held_by and not _at_a_prompt():
                _pauses_left[self._server.place] = self._held_by, self._kept_safe_by
        elif self._stop_unrecorded:
            logging.getLogger("twinrig").warning(
                "this session was stopped by %s", self._stop_asked[0]
            )

    def log(self, event: Event) -> None:
        self._lines.append(Line.of(event))

    def follow(self, training: Training) -> None:
        if self._server is not None:
            self._watcher = RunWatcher(training, may_exchange=False)
            self._fault = ""
            training.onlooker = self
            self.log(Event("start", f"{training.task.name} began", training.steps, {}))

    def refuse_if_stopped(self) -> None:
        """A script that catches the stop still gets no further."""
        if self._stop_asked is not None:
            self._rig.guard.raise_pending()
            by = self._stop_asked[0]
            logging.getLogger("twinrig").warning(
                "this session was stopped by %s; close it, and open another", by
            )
            raise stop_for(by)

    @contextlib.contextmanager
    def working(self, name: str, *, leads_to_step: bool = False) -> Iterator[None]:
        """For work other than a step, which cannot be paused half way. It does not begin during a pause."""
        before = self._work, self._leads_to_step
        try:
            with self._rig.guard:
                if self._work is None:
                    self._wait_while_held()
                self._work = Work(name)
                self._leads_to_step = leads_to_step
            yield
        finally:
            self._work, self._leads_to_step = before

    def before_step(self) -> Callable[[], None] | None:
        self.waiting = False
        self._wait_while_held()
        if self._stop_asked is not None:
            self.waiting = True
            self.refuse_if_stopped()
        if not self._wants_reading or self._watcher is None:
            return None
        if self._watcher.training.supervisor.mirrors_next:
            self.waiting = True
        return self._read_nodes if self._watcher.can_read else None

    # On the script's thread.

    @property
    def _training(self) -> Training | None:
        """The run in progress."""
        watcher = self._watcher
        return watcher.training if watcher is not None and watcher.training.result is None else None

    def _read_nodes(self) -> None:
        assert self._watcher is not None
        began = time.monotonic()
        self._watcher.read_nodes()
        self._wants_reading, self._reading_due = (
            False,
            began + (time.monotonic() - began) / _READING_SHARE,
        )

    def _wait_while_held(self) -> None:
        self._carry_out_commands()
        if self._held_by and self._stop_asked is None and self._training is None:
            logging.getLogger("twinrig").warning(
                "this session was paused by %s; to let it go on, press space in `twinrig ui`",
                self._held_by,
            )
        while self._held_by and self._stop_asked is None:
            time.sleep(_LISTEN_S)
            self._rig.guard.raise_pending()
            self._carry_out_commands()

    @_sparing_other_rigs()
    def _answer_call(self) -> None:
        """This runs in the middle of whatever the script was doing."""
        guard = self._rig.guard
        if guard.busy or self._closed:
            return
        if self._stop_asked is not None and _at_a_prompt():
            if self._work is None:
                with contextlib.suppress(Terminated):
                    self._end_session(stop_for(self._stop_asked[0]))
            return
        guard.raise_pending()
        try:
            if self._work is None:
                self._carry_out_commands()
                self._enforce_stop()
        except TwinrigError as error:
            # The script does not expect it here. If the fault lasts, its next step will meet it.
            self._fault = str(error)
            self.log(Event("fault", str(error), None, {}))

    def _carry_out_commands(self) -> None:
        if not self._commands:
            return
        with self._rig.guard:
            while self._commands:
                self._carry_out(*self._commands.popleft())

    def _carry_out(self, command: Command, by: str) -> None:
        training = self._training
        if isinstance(command, Note):
            self._rig.notify("note", command.text, by=by)
            return
        if isinstance(command, GoOn):
            self._held_by = self._kept_safe_by = self._fault = ""
            if self._watcher is not None:
                self._watcher.restart_rate()
        else:
            self._held_by = by
            self.waiting = True
        try:
            if isinstance(command, MakeSafe):
                self._make_safe(by)
        finally:
            self._rig.notify(
                "request", request_text(command, by), command=type(command).__name__, by=by
            )
        if self._held_by and training is not None:
            training.pause()
        if isinstance(command, MakeSafe) and self._stop_asked is None:
            self._rig.notify("safe", f"made safe by {by}: every output is at 0 V", by=by)

    def _make_safe(self, by: str) -> None:
        try:
            if self._training is None and self._rig.energised:
                self._stop(
                    by
                )  # The script is driving the rig itself, and would go on with voltages that are gone.
            self._rig.make_safe()
            self._kept_safe_by = by
        finally:
            self._safe_asked = None

    def _enforce_stop(self) -> None:
        if self._stop_asked is not None and time.monotonic() > self._stop_asked[1] + _CLEAN_UP_S:
            if (training := self._training) is not None:
                training.abort(stop_for(self._stop_asked[0]))
            self._rig.make_safe()

    # On the server's threads.

    @property
    def _halted(self) -> bool:
        rig = self._rig
        busy = (
            self._training is not None or self._work is not None or rig.guard.busy or rig.energised
        )
        return self._stop_asked is not None and not busy

    def _take(self, command: Command, by: str) -> None:
        with self._taking:
            cannot_pause = self._work is not None and not self._leads_to_step
            if isinstance(command, Stop) or (isinstance(command, MakeSafe) and cannot_pause):
                self._stop(by)
            elif isinstance(command, MakeSafe):
                if self._safe_asked is None:
                    self._safe_asked = by, time.monotonic()
                    self._commands.append((command, by))
            elif len(self._commands) < _MOST_WAITING and not (
                isinstance(command, GoOn) and self._safe_asked
            ):
                self._commands.append((command, by))
            self._start_reminding()

    def _start_reminding(self) -> None:
        self.waiting = True
        if not self._reminding:
            threading.Thread(target=self._remind, name="twinrig-remind", daemon=True).start()
            self._reminding = True

    def _stop(self, by: str) -> None:
        if self._stop_asked is None and self._training is None:
            self._stop_unrecorded = True
            self.log(Event("request", request_text(Stop(), by), None, {}))
        if self._stop_asked is None:
            self._rig.guard.post(stop_for(by))
            self._stop_asked = by, time.monotonic()

    def _remind(self) -> None:
        """Call the script away until it has done what was asked. One that is stepping will have done so by then."""
        while True:
            time.sleep(_LISTEN_S)
            if self._rig.energised and self._training is None and (by := self._kept_safe_by):
                self._stop(by)  # The script has woken, and is driving the rig itself.
            if (asked := self._safe_asked) is not None and time.monotonic() > asked[
                1
            ] + _PAUSE_WITHIN_S:
                self._stop(asked[0])
            if (
                not self._rig.guard.busy
                and not self._closed
                and (self._commands or self._stop_asked)
            ):
                call_on_main_thread(self._rig.guard, self._answer_call)
            with self._taking:
                over = self._closed or (self._halted and not _at_a_prompt())
                if over or not (
                    self._commands or self._stop_asked or self._safe_asked or self._kept_safe_by
                ):
                    self._reminding = False
                    return

    def _snapshot(self) -> Snapshot:
        rig = self._rig
        watcher = self._watcher
        halted = self._halted or (self._closed and self._stop_asked is not None)
        run = watcher.view() if watcher else None
        volts, caveat = watcher.node_volts() if watcher else ({}, "")
        running = watcher is not None and self._training is not None and not watcher.training.paused
        if running and time.monotonic() >= self._reading_due:
            self._wants_reading = self.waiting = True
        return Snapshot(
            connected=True,
            energised=rig.energised,
            outputs_unknown=rig.energised and (self._closed or bool(self._fault)),
            fault=self._fault,
            making_safe=self._safe_asked is not None and self._stop_asked is None,
            stopping=self._stop_asked is not None,
            halted=halted,
            work=self._work,
            busy_s=watcher.same_step_s if watcher and running and rig.guard.busy else 0.0,
            run=run,
            running=running,
            held=bool(self._held_by) and self._stop_asked is None,
            volts=volts,
            caveat=caveat,
            cut=frozenset(rig.cut_edges),
            lines=tuple(self._lines),
        )
