"""The stand-ins' line to the server. What needs no answer is sent along with the next thing that does."""

import struct
import sys

from . import messages

_to = sys.stdout.buffer
_from = sys.stdin.buffer
_ANSWER_BYTES = struct.calcsize(messages.ANSWER)


class Wire:
    def __init__(self) -> None:
        self.now_us = 0
        self._trigger = 0
        self._trigger_known = False
        self._unsent = b""

    def tell(self, kind: int, value: int = 0, data: bytes = b"") -> None:
        self._unsent += struct.pack(messages.REQUEST, kind, value, len(data)) + data
        self._trigger_known = self._trigger_known and kind != messages.GPIO

    def ask(self, kind: int, value: int = 0, data: bytes = b"") -> bytes:
        self.tell(kind, value, data)
        self.flush()
        head = _from.read(_ANSWER_BYTES)
        if len(head) < _ANSWER_BYTES:
            sys.exit()  # The server has gone.
        self.now_us, self._trigger, size = struct.unpack(messages.ANSWER, head)
        self._trigger_known = True
        return _from.read(size) if size else b""

    def flush(self) -> None:
        unsent = self._unsent
        self._unsent = b""
        _to.write(unsent)

    def trigger(self) -> int:
        if not self._trigger_known:
            self.ask(messages.LOOK)
        return self._trigger


wire = Wire()
