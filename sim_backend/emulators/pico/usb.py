"""The Pico's USB serial port, with the faults of its link acted out line by line."""

import re

from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.pty import Pty


class ResetError(Exception):
    """The Pico is reset, at this very point of its program."""


class Usb:
    def __init__(self, pty: Pty, faults: LinkFaults) -> None:
        self._pty = pty
        self._faults = faults
        self._in_a_line = False
        #: The fault of the last request that was begun.
        self._fault: str | None = None
        #: Sent when the host next speaks, which is after it has given up, whatever its timeout.
        self._late = b""

    def receive(self) -> bytes:
        """What the host has sent, less what is lost."""
        arrived = b""
        for piece in re.findall(b"[^\n]+\n?|\n", self._pty.receive()[0]):
            if not self._in_a_line and piece != b"\n":
                self._fault = self._faults.next()
            lost = self._fault == "timeout" and (self._in_a_line or piece != b"\n")
            self._in_a_line = not piece.endswith(b"\n")
            if self._fault == "unplug":
                raise ResetError  # The cable is all the power that a Pico has.
            arrived += b"" if lost else piece
        return arrived

    def send(self, reply: bytes) -> None:
        fault = self._fault
        self._fault = None
        if fault == "reset":
            raise ResetError
        if fault == "drop":
            self._pty.connect()
            return
        on_time = {"stale": 0, "cut": len(reply) // 2}.get(fault or "", len(reply))
        due = self._late + reply[:on_time]
        self._late = reply[on_time:]
        self._pty.send(due)
