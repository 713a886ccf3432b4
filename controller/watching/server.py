"""Tells other terminals, the viewers, what this process's rig is doing, and takes their commands.

This process is the rig's owner. It sends each viewer a greeting, which describes the rig, and then
frames, each of which reports one moment.

This is done on threads for which the rig's thread never waits. They share the interpreter lock with
it, though, so a step can lose a few milliseconds to the making of a frame.
"""

import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from controller.watching import endpoint
from controller.watching.commands import Command
from controller.watching.frame import Frame
from controller.watching.wire import (
    MOST_COMMAND_BYTES,
    Greeting,
    MalformedError,
    decode_command,
    encode,
)
from drivers import lock
from drivers.rig.rig import Rig

#: The time between frames, if they are cheap to make.
_FRAME_S = 0.1
#: The longest time between frames. It is well under the silence that a viewer takes for a hang.
_SLOWEST_FRAME_S = 1.0
#: Making frames takes at most this fraction of the processor, however many viewers there are.
_PROCESSOR_FRACTION = 0.03
#: New viewers, and the messages of all viewers together, are taken this far apart. That bounds the
#: cost of a flood.
_REST_S = 0.05
#: A viewer that has another message waiting this many times in a row is flooding, and is cut off.
_FLOOD_MESSAGES = 40
#: Past this many viewers, the one that has been stalled for longest makes way.
_MOST_VIEWERS = 64
#: How long the viewers get to take the last frame, once the rig is safe and let go.
_FAREWELL_S = 0.5

_open_servers: set["Server"] = set()


class Place(NamedTuple):
    """Identifies a rig, so that a later session on the same rig can be recognised."""

    lock_folder: Path
    #: The names by which the rig is known, from `endpoint.claims_of`.
    claims: tuple[str, ...]


class Server:
    """An owner's end of the lines to its viewers. It listens from the moment that it is made.

    `make_frame` and `take` are called on the server's threads. They must neither wait nor touch an
    instrument.

    Args:
        rig: The rig that the owner holds.
        make_frame: Describes the rig as it is now.
        take: Accepts a command, and the name of the viewer that sent it.
        takes: The kinds of command to pass to `take`. Any other is ignored.
    """

    def __init__(
        self,
        rig: Rig,
        make_frame: Callable[[], Frame],
        take: Callable[[Command, str], None],
        takes: Collection[type[Command]],
    ) -> None:
        self._spec = rig.spec
        self._make_frame = make_frame
        self._take = take
        self._takes = takes
        self._listener, self.card = endpoint.listen(rig.spec, rig.resources)
        self.place = Place(lock.lock_folder(), self.card.claims)
        #: When each viewer last took a frame.
        self._viewers: dict[endpoint.Connection, float] = {}
        self._viewers_changed = threading.Condition()
        #: Held while a greeting or a frame is made, so that only one thread makes it.
        self._encoding = threading.Lock()
        self._greeting = b""
        self._frame = b""
        self._frame_due = 0.0
        self._closed = threading.Event()
        self._admitter = threading.Thread(target=self._admit, name="twinrig-serve", daemon=True)
        self._admitter.start()
        _open_servers.add(self)

    def close(self) -> None:
        """Send each viewer a last frame, which says that the rig has been let go, and hang up."""
        if self not in _open_servers or self._closed.is_set():
            return  # It is closed already, or this is a forked child's copy.
        self._closed.set()
        endpoint.remove_card(self.card)
        # Connect to ourselves, to wake `_admit` from its wait. Nothing else works on every system.
        endpoint.is_live(self.card)
        self._admitter.join(_FAREWELL_S)
        with contextlib.suppress(OSError):
            self._listener.close()

        with self._viewers_changed:
            self._viewers_changed.wait_for(lambda: not self._viewers, _FAREWELL_S)
            for line in self._viewers:
                endpoint.hang_up(line)
        _open_servers.discard(self)

    def disown(self) -> None:
        """Close a forked process's copies of the sockets, which would outlive the owner."""
        with contextlib.suppress(OSError):
            self._listener.close()
        for line in self._viewers:
            with contextlib.suppress(OSError):
                line.close()

    def _admit(self) -> None:
        """Accept new viewers until the server closes."""
        while not self._closed.is_set():
            # Either error means that the process is out of files or threads for now.
            with contextlib.suppress(OSError, RuntimeError):
                self._add_viewer(self._listener.accept())
            self._closed.wait(_REST_S)

    def _add_viewer(self, line: endpoint.Connection) -> None:
        """Give a new viewer a thread of its own. If there are too many, drop the most stalled."""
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
        """Serve one viewer, from the handshake until either end hangs up."""
        try:
            with contextlib.suppress(*endpoint.LINE_ERRORS):
                endpoint.shake_hands(line, self.card, as_owner=True)
                _try_to_send(line, self._encoded_greeting())
                self._converse(line)
        finally:
            with self._viewers_changed:
                self._viewers.pop(line, None)
                line.close()
                self._viewers_changed.notify_all()

    def _converse(self, line: endpoint.Connection) -> None:
        """Send frames and take commands, until the server closes or the viewer floods it."""
        sent = b""
        messages_in_a_row = 0
        while not self._closed.is_set():
            frame = self._encoded_frame()
            if frame is not sent:
                self._send_frame(line, frame)
                sent = frame

            until_next_frame_s = max(self._frame_due - time.monotonic(), 0.0)
            if line.poll(min(until_next_frame_s, _FRAME_S)):
                self._receive(line.recv_bytes(MOST_COMMAND_BYTES))
                self._closed.wait(_REST_S * len(self._viewers))  # Rest, to limit the rate.
                if line.poll():  # Another message is waiting already.
                    messages_in_a_row += 1
                else:
                    messages_in_a_row = 0
                if messages_in_a_row >= _FLOOD_MESSAGES:
                    return

        with self._encoding:
            last_frame = encode(replace(self._make_frame(), closed=True))
        line.send_bytes(last_frame)

    def _send_frame(self, line: endpoint.Connection, frame: bytes) -> None:
        _try_to_send(line, frame)
        with self._viewers_changed:
            if line in self._viewers:
                self._viewers[line] = time.monotonic()

    def _receive(self, data: bytes) -> None:
        """Pass on a command, unless it is malformed or of a kind that this owner does not take."""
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
        """Return the latest frame, after making one if it is due. Costly frames come less often."""
        with self._encoding:
            now = time.monotonic()
            if now >= self._frame_due:
                began_s = time.thread_time()
                self._frame = encode(self._make_frame())
                cost_s = time.thread_time() - began_s
                interval_s = max(_FRAME_S, cost_s / _PROCESSOR_FRACTION)
                self._frame_due = now + min(interval_s, _SLOWEST_FRAME_S)
            return self._frame


def _try_to_send(line: endpoint.Connection, data: bytes) -> None:
    """Send data to a viewer, and ignore a failure.

    A viewer that has left may have sent a command first, so its line must still be read to the end.
    """
    with contextlib.suppress(OSError):
        line.send_bytes(data)


def serve(
    rig: Rig,
    make_frame: Callable[[], Frame],
    take: Callable[[Command, str], None],
    takes: Collection[type[Command]],
) -> Server | None:
    """Start a `Server` with these arguments.

    If no endpoint can be opened, warn and return None, since that must keep nobody from the rig.
    """
    try:
        return Server(rig, make_frame, take, takes)
    except OSError as error:
        logging.getLogger("twinrig").warning(
            "no other terminal can watch or stop this session: %s", error
        )
        return None


def _disown_servers() -> None:
    while _open_servers:
        _open_servers.pop().disown()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_servers)
