"""The line from the emulated Pico's MicroPython to the server, which emulates its hardware."""

import struct
import sys

from . import messages

_to_server = sys.stdout.buffer
_from_server = sys.stdin.buffer
_ANSWER_BYTES = struct.calcsize(messages.ANSWER)


class Wire:
    """Sends `messages` to the server. Those that need no answer wait for the next one that does."""

    def __init__(self) -> None:
        #: The Pico's clock. Each answer sets it, and each sleep moves it on.
        self.now_us = 0
        self._trigger = 0
        self._trigger_known = False
        self._unsent = b""

    def tell(self, kind: int, value: int = 0, data: bytes = b"") -> None:
        """Queue a request, without waiting for it to be carried out."""
        self._unsent += struct.pack(messages.REQUEST, kind, value, len(data)) + data
        if kind == messages.GPIO:
            self._trigger_known = False  # The pin may have clocked or cleared the flip-flop.

    def ask(self, kind: int, value: int = 0, data: bytes = b"") -> bytes:
        """Send a request after all that are queued, and return the data of its answer."""
        self.tell(kind, value, data)
        self.flush()
        head = _from_server.read(_ANSWER_BYTES)
        if len(head) < _ANSWER_BYTES:
            sys.exit()  # The server has gone.
        self.now_us, self._trigger, size = struct.unpack(messages.ANSWER, head)
        self._trigger_known = True
        return _from_server.read(size) if size else b""

    def flush(self) -> None:
        """Send the queued requests."""
        unsent = self._unsent
        self._unsent = b""
        _to_server.write(unsent)

    def trigger(self) -> int:
        """Return the flip-flop's level. The server is asked only if it may have changed."""
        if not self._trigger_known:
            self.ask(messages.LOOK)
        return self._trigger


wire = Wire()
