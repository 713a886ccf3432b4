"""A viewer's end of the line. Threads do the talking, so that an owner that is hung never hangs its viewer."""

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
from controller.watching.snapshot import Snapshot
from controller.watching.wire import (
    MOST_SNAPSHOT_BYTES,
    Greeting,
    MalformedError,
    decode,
    encode_command,
)

#: How long an owner may be silent before it is taken to be hung.
ANSWER_S = 3.0
#: Waits are made in pieces, because Windows lets no Ctrl-C into one.
_WAKE_S = 0.1


class Client:
    """`name` is the viewer's, such as "twinrig stop". It goes into the record with each command."""

    def __init__(self, card: endpoint.Card, name: str) -> None:
        self.card = card
        self.greeting: Greeting | None = None
        #: The latest.
        self.snapshot: Snapshot | None = None
        #: The line is closed, and no more snapshots will come.
        self.ended = False
        #: The owner said something that this version of twinrig cannot read.
        self.garbled = False
        self._by = f"{name} (process {os.getpid()}{_terminal()})"
        self._heard = time.monotonic()
        self._line: endpoint.Connection | None = None
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._news = threading.Condition()
        threading.Thread(target=self._listen, name="twinrig-listen", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard

    def send(self, command: Command) -> None:
        self._outbox.put(encode_command(command, self._by))

    def wait(self, ready: Callable[[Snapshot], object], most_s: float) -> bool:
        """Whether such a snapshot came before the time ran out or the line closed."""
        deadline = time.monotonic() + most_s
        with self._news:
            while self.snapshot is None or not ready(self.snapshot):
                if self.ended or (left_s := deadline - time.monotonic()) <= 0:
                    return False
                self._news.wait(min(left_s, _WAKE_S))
        return True

    def close(self) -> None:
        with self._news:
            self.ended = True
            if self._line is not None:
                endpoint.hang_up(self._line)
            self._news.notify_all()

    def _listen(self) -> None:
        speaker = threading.Thread(target=self._speak, name="twinrig-speak", daemon=True)
        try:
            self._line = line = endpoint.dial(self.card)
            if line is None or self.ended:
                return
            endpoint.shake_hands(line, self.card, as_owner=False)
            speaker.start()
            self.greeting = decode(Greeting, line.recv_bytes(MOST_SNAPSHOT_BYTES))
            while not self.ended:
                snapshot = decode(Snapshot, line.recv_bytes(MOST_SNAPSHOT_BYTES))
                with self._news:
                    self.snapshot, self._heard = snapshot, time.monotonic()
                    self._news.notify_all()
        except endpoint.LINE_ERRORS as error:
            self.garbled = isinstance(error, MalformedError)
        finally:
            self.close()
            self._outbox.put(b"")
            if speaker.is_alive():
                speaker.join()
            with self._news:
                if self._line is not None:
                    self._line.close()

    def _speak(self) -> None:
        with contextlib.suppress(OSError):
            while (data := self._outbox.get()) and self._line is not None:
                self._line.send_bytes(data)


def _terminal() -> str:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            return f" on {os.ttyname(0)}"
    return ""
