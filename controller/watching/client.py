"""A viewer's connection to the process that holds a rig, which is called the rig's owner.

The owner sends one greeting, and then frames: reports of what the rig is doing. Threads do the
talking, so that an owner that is hung never hangs its viewer.
"""

import contextlib
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from typing import Self

from controller.watching import endpoint
from controller.watching.commands import Command
from controller.watching.frame import Frame
from controller.watching.wire import (
    MOST_FRAME_BYTES,
    Greeting,
    MalformedError,
    decode,
    encode_command,
)

#: How long an owner may be silent before it is taken to be hung. It sends a frame every second.
ANSWER_S = 3.0
#: A wait is made in pieces of this length, because on Windows Ctrl-C cannot interrupt one.
_WAKE_S = 0.1
#: Put in the outbox to end the thread that sends commands.
_END_OF_COMMANDS = b""


class Client:
    """Connects to an owner, keeps its latest frame, and sends it commands.

    Args:
        card: Where the owner can be reached.
        name: What the viewer is called, such as "twinrig stop". It goes into the run's record with
            each command.
    """

    def __init__(self, card: endpoint.Card, name: str) -> None:
        self.card = card
        self.greeting: Greeting | None = None
        #: The latest frame, or None until the first has come.
        self.frame: Frame | None = None
        #: The line is closed, and no more frames will come.
        self.ended = False
        #: The owner said something that this version of twinrig cannot read.
        self.garbled = False
        self._sender = f"{name} (process {os.getpid()}{_terminal_text()})"
        self._heard_at = time.monotonic()
        self._line: endpoint.Connection | None = None
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        #: Notified when a frame comes or the line closes.
        self._news = threading.Condition()
        threading.Thread(target=self._listen, name="twinrig-listen", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def silent_s(self) -> float:
        """How long it is since the owner last sent a frame."""
        return time.monotonic() - self._heard_at

    def send(self, command: Command) -> None:
        """Queue a command for the owner, without waiting for it to be sent."""
        self._outbox.put(encode_command(command, self._sender))

    def wait(self, ready: Callable[[Frame], object], most_s: float) -> bool:
        """Wait up to `most_s` for a frame for which `ready` is true, and say whether one came.

        The wait ends early if the line closes.
        """
        deadline = time.monotonic() + most_s
        with self._news:
            while self.frame is None or not ready(self.frame):
                left_s = deadline - time.monotonic()
                if self.ended or left_s <= 0:
                    return False
                self._news.wait(min(left_s, _WAKE_S))
        return True

    def close(self) -> None:
        """Hang up, and wake any thread that is waiting for a frame."""
        with self._news:
            self.ended = True
            if self._line is not None:
                endpoint.hang_up(self._line)
            self._news.notify_all()

    def _listen(self) -> None:
        """Connect, and take frames until the line closes. This runs on a thread of its own."""
        speaker = threading.Thread(target=self._speak, name="twinrig-speak", daemon=True)
        try:
            line = endpoint.dial(self.card)
            self._line = line
            if line is None or self.ended:
                return  # The owner has gone, or `close` was called while we were connecting.
            endpoint.shake_hands(line, self.card, as_owner=False)
            speaker.start()
            self.greeting = decode(Greeting, line.recv_bytes(MOST_FRAME_BYTES))
            self._receive_frames(line)
        except endpoint.LINE_ERRORS as error:
            self.garbled = isinstance(error, MalformedError)
        finally:
            self.close()
            self._outbox.put(_END_OF_COMMANDS)
            if speaker.is_alive():
                speaker.join()
            with self._news:
                if self._line is not None:
                    self._line.close()

    def _receive_frames(self, line: endpoint.Connection) -> None:
        while not self.ended:
            frame = decode(Frame, line.recv_bytes(MOST_FRAME_BYTES))
            with self._news:
                self.frame = frame
                self._heard_at = time.monotonic()
                self._news.notify_all()

    def _speak(self) -> None:
        """Send the queued commands. This runs on a thread of its own."""
        with contextlib.suppress(OSError):
            while True:
                data = self._outbox.get()
                if data == _END_OF_COMMANDS or self._line is None:
                    return
                self._line.send_bytes(data)


def _terminal_text() -> str:
    """Return words such as " on /dev/pts/3", or nothing if this process has no named terminal."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            return f" on {os.ttyname(0)}"
    return ""
