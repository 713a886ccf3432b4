"""Serves an owner's snapshots and takes its viewers' commands, on threads for which the rig's thread never waits.

They share the interpreter lock with it, though, so a step can lose a few milliseconds to the making of a snapshot.
"""

import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import replace

from controller.watching import endpoint
from controller.watching.commands import Command
from controller.watching.snapshot import Snapshot
from controller.watching.wire import (
    MOST_COMMAND_BYTES,
    Greeting,
    MalformedError,
    decode_command,
    encode,
)
from drivers import lock
from drivers.rig.rig import Rig

_FRAME_S = 0.1
_SLOWEST_FRAME_S = 1.0
#: Making snapshots takes at most this share of the processor, however many viewers there are.
_SHARE = 0.03
#: New viewers, and the messages of all viewers together, are taken this far apart. That bounds a flood's cost.
_REST_S = 0.05
#: A viewer with this many messages in a row waiting is flooding.
_FLOOD_MESSAGES = 40
#: Past this many, the viewer that has been stalled for longest makes way.
_MOST_VIEWERS = 64
#: How long the viewers get to take the last snapshot, once the rig is safe and let go.
_FAREWELL_S = 0.5
#: Those of this process that are open.
_servers: set["Server"] = set()


class Server:
    """`snapshot` and `take` are called on the server's threads, and must neither wait nor touch an instrument."""

    def __init__(
        self,
        rig: Rig,
        snapshot: Callable[[], Snapshot],
        take: Callable[[Command, str], None],
        takes: Collection[type[Command]],
    ) -> None:
        self._spec = rig.spec
        self._snapshot = snapshot
        self._take = take
        self._takes = takes
        self._listener, self.card = endpoint.listen(rig.spec, rig.resources)
        #: The same for all sessions that a viewer takes to be on one rig.
        self.place = lock.lock_folder(), self.card.claims
        #: When each viewer last took a snapshot.
        self._viewers: dict[endpoint.Connection, float] = {}
        self._viewers_changed = threading.Condition()
        self._encoding = threading.Lock()
        self._greeting = self._frame = b""
        self._frame_due = 0.0
        self._closed = threading.Event()
        self._doorman = threading.Thread(target=self._admit, name="twinrig-serve", daemon=True)
        self._doorman.start()
        _servers.add(self)

    def close(self) -> None:
        """For when the rig has been let go. Each viewer is sent a last snapshot that says so."""
        if self not in _servers or self._closed.is_set():
            return
        self._closed.set()
        endpoint.remove_card(self.card)
        endpoint.is_live(
            self.card
        )  # A call is the one way to end the wait for a viewer on every system.
        self._doorman.join(_FAREWELL_S)
        with contextlib.suppress(OSError):
            self._listener.close()
        with self._viewers_changed:
            self._viewers_changed.wait_for(lambda: not self._viewers, _FAREWELL_S)
            for line in self._viewers:
                endpoint.hang_up(line)
        _servers.discard(self)

    def disown(self) -> None:
        """For a forked worker, whose copies of the sockets would keep them open after the owner had gone."""
        for close in (self._listener.close, *(line.close for line in self._viewers)):
            with contextlib.suppress(OSError):
                close()

    def _admit(self) -> None:
        while not self._closed.is_set():
            # Either error means that the process is out of files or threads for now.
            with contextlib.suppress(OSError, RuntimeError):
                self._seat(self._listener.accept())
            self._closed.wait(_REST_S)

    def _seat(self, line: endpoint.Connection) -> None:
        if self._closed.is_set():
            line.close()
            return
        with self._viewers_changed:
            if len(self._viewers) >= _MOST_VIEWERS:
                stalled = min(self._viewers, key=self._viewers.__getitem__)
                del self._viewers[stalled]
                endpoint.hang_up(stalled)
            threading.Thread(
                target=self._serve, args=(line,), name="twinrig-viewer", daemon=True
            ).start()
            self._viewers[line] = time.monotonic()

    def _serve(self, line: endpoint.Connection) -> None:
        try:
            with contextlib.suppress(*endpoint.LINE_ERRORS):
                endpoint.shake_hands(line, self.card, as_owner=True)
                _offer(line, self._encoded_greeting())
                self._converse(line)
        finally:
            with self._viewers_changed:
                self._viewers.pop(line, None)
                line.close()
                self._viewers_changed.notify_all()

    def _converse(self, line: endpoint.Connection) -> None:
        sent = b""
        in_a_row = 0
        while not self._closed.is_set():
            if (frame := self._encoded_frame()) is not sent:
                _offer(line, sent := frame)
                with self._viewers_changed:
                    if line in self._viewers:
                        self._viewers[line] = time.monotonic()
            if line.poll(min(max(self._frame_due - time.monotonic(), 0.0), _FRAME_S)):
                self._receive(line.recv_bytes(MOST_COMMAND_BYTES))
                self._closed.wait(_REST_S * len(self._viewers))
                in_a_row = in_a_row + 1 if line.poll() else 0
                if in_a_row >= _FLOOD_MESSAGES:
                    return
        with self._encoding:
            last = encode(replace(self._snapshot(), closed=True))
        line.send_bytes(last)

    def _receive(self, data: bytes) -> None:
        with contextlib.suppress(MalformedError):
            command, by = decode_command(data)
            if type(command) in self._takes:
                self._take(command, by)

    def _encoded_greeting(self) -> bytes:
        with self._encoding:
            if not self._greeting:
                spec = self._spec
                takes = frozenset(kind.__name__ for kind in self._takes)
                self._greeting = encode(Greeting(spec.name, spec.folder, spec.document(), takes))
            return self._greeting

    def _encoded_frame(self) -> bytes:
        """All viewers share one."""
        with self._encoding:
            if (now := time.monotonic()) >= self._frame_due:
                began_s = time.thread_time()
                self._frame = encode(self._snapshot())
                self._frame_due = now + min(
                    max(_FRAME_S, (time.thread_time() - began_s) / _SHARE), _SLOWEST_FRAME_S
                )
            return self._frame


def _offer(line: endpoint.Connection, data: bytes) -> None:
    """A viewer that has left may have sent a command first, so the line is still read to its end."""
    with contextlib.suppress(OSError):
        line.send_bytes(data)


def serve(
    rig: Rig,
    snapshot: Callable[[], Snapshot],
    take: Callable[[Command, str], None],
    takes: Collection[type[Command]],
) -> Server | None:
    """None, with a warning, where no endpoint can be opened: that must keep nobody from the rig."""
    try:
        return Server(rig, snapshot, take, takes)
    except OSError as error:
        logging.getLogger("twinrig").warning(
            "no other terminal can watch or stop this session: %s", error
        )
        return None


def _disown_servers() -> None:
    while _servers:
        _servers.pop().disown()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_servers)
