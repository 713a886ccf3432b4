"""The Pico's USB serial port, with the faults of its link acted out line by line."""

import re

from sim_backend.emulators.link_faults import LateReplies, LinkFaults
from sim_backend.emulators.pty import Pty

#: A whole line with its newline, or as much of a line as has arrived.
_LINE_PIECE = re.compile(b"[^\n]+\n?|\n")


class ResetError(Exception):
    """The Pico is reset, at this very point of its program."""


class Usb:
    """Passes bytes between the host and the firmware. Each line from the host is one request."""

    def __init__(self, pty: Pty, faults: LinkFaults) -> None:
        self._pty = pty
        self._faults = faults
        self._in_a_line = False
        #: The fault of the last request that was begun.
        self._fault: str | None = None
        self._late_replies = LateReplies()

    def receive(self) -> bytes:
        """Return what the host has sent, less the requests that are lost."""
        sent, _ = self._pty.receive()
        arrived = b""
        for piece in _LINE_PIECE.findall(sent):
            # An empty line is no request, so it draws no fault and is never lost.
            is_empty_line = piece == b"\n" and not self._in_a_line
            if not self._in_a_line and not is_empty_line:
                self._fault = self._faults.next()
            self._in_a_line = not piece.endswith(b"\n")

            if self._fault == "unplug":
                raise ResetError  # The cable is all the power that a Pico has.
            if is_empty_line or self._fault != "timeout":  # A timeout is a request that is lost.
                arrived += piece
        return arrived

    def send(self, reply: bytes) -> None:
        """Send the firmware's reply to the host, as far as the last request's fault lets it."""
        fault = self._fault
        self._fault = None
        if fault == "reset":
            raise ResetError
        if fault == "drop":
            self._pty.connect()  # A new pty takes the place of the one that the host has open.
            return
        self._pty.send(self._late_replies.due(reply, fault))
