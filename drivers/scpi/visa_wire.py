"""LAN, USB and GPIB, through pyvisa. Only the given address is opened, and no others are sought."""

import contextlib
import math
import select
import socket
import struct
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from drivers.errors import HardwareError, LinkError
from drivers.scpi.settings import ENDINGS, Settings
from drivers.scpi.visa_address import lock_name, parse_resource

#: The most that one read takes. A longer reply takes several reads.
_CHUNK_BYTES = 4096
#: The value of SO_LINGER that has a closing socket drop what is unsent: on, with a wait of 0 s.
_DROP_UNSENT = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
_IN_USE_CODES = (StatusCode.error_resource_busy, StatusCode.error_resource_locked)


class VisaWire:
    """A wire to a VISA `resource`. `where` begins the error if that address is malformed."""

    def __init__(self, name: str, settings: Settings, resource: str, where: str) -> None:
        self.address = resource
        self.cure = (
            "check that it is switched on, its cable and address, "
            "and that no other program is connected to it"
        )
        self._name = name
        self._parsed = parse_resource(resource, where)
        self._library = ""  # This lets pyvisa choose.
        if settings.visa_library != "auto":
            self._library = f"@{settings.visa_library}"
        self._timeout_ms = math.ceil(settings.timeout_s * 1000)
        self._reply_end = ENDINGS[settings.reply_end][-1]
        self._resource: Any = None
        self._socket: socket.socket | None = None

    def resources(self) -> Sequence[str]:
        return [lock_name(self._parsed)]

    def open(self) -> None:
        """Load the VISA library, and connect."""
        try:
            # The manager is never closed. pyvisa shares one within a process, so closing it would
            # close every instrument.
            manager = pyvisa.ResourceManager(self._library)
        except Exception as error:
            raise HardwareError(
                f"{self._name}: the VISA library does not load ({_one_line(error)}); "
                'install it, or set visa_library = "py"'
            ) from None

        with self._as_link_errors():
            self._resource = manager.open_resource(str(self._parsed), open_timeout=self._timeout_ms)
            self._resource.timeout = self._timeout_ms
            self._resource.read_termination = self._reply_end
            self._socket = _socket_under(self._resource)
            if self._socket is not None:
                # After an ordinary close the system goes on resending a lost request, which could
                # then arrive after those of the next connection.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DROP_UNSENT)
                # Without this, a write that gets no reply would hold up the next by 40 ms.
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        """Let go of the instrument, without clearing it first.

        On a socket that the instrument has closed, pyvisa-py never returns from `clear()`.
        """
        resource = self._resource
        self._resource = None
        self._socket = None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    def send(self, data: bytes) -> None:
        with self._as_link_errors():
            self._resource.timeout = self._timeout_ms
            self._resource.write_raw(data)

    def receive(self, wait_s: float) -> bytes:
        with self._as_link_errors():
            if self._socket is None:
                return self._read_line(wait_s)
            return self._read_arrived(self._socket, wait_s)

    def _read_arrived(self, connection: socket.socket, wait_s: float) -> bytes:
        """Wait on the socket itself, and ask pyvisa-py only for the bytes that have arrived.

        Left to wait, pyvisa-py spins on a closed socket until its timeout, and forgets the timeout
        while bytes trickle in.
        """
        readable, _, _ = select.select([connection], [], [], wait_s)
        if not readable:
            return b""
        arrived = connection.recv(_CHUNK_BYTES, socket.MSG_PEEK)
        if not arrived:
            raise ConnectionError("it closed the connection")
        return self._resource.read_bytes(len(arrived))

    def _read_line(self, wait_s: float) -> bytes:
        self._resource.timeout = math.ceil(wait_s * 1000)
        try:
            return self._resource.read_bytes(_CHUNK_BYTES, break_on_termchar=True)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""

    @contextlib.contextmanager
    def _as_link_errors(self) -> Iterator[None]:
        """Raise whatever goes wrong in the block as a `LinkError`.

        pyvisa-py raises VisaIOError, OSError, ValueError and even plain Exception.
        """
        try:
            yield
        except Exception as error:
            if getattr(error, "error_code", None) in _IN_USE_CODES:
                problem = "is in use by another program; close that one"
            else:
                problem = f"cannot be reached ({_one_line(error)}); {self.cure}"
            raise LinkError(f"{self._name}: {self.address} {problem}") from None


def _socket_under(resource: Any) -> socket.socket | None:
    """Return the socket of a pyvisa-py SOCKET session, or None for other libraries and buses."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    interface = getattr(session, "interface", None)
    if isinstance(interface, socket.socket):
        return interface
    return None


def _one_line(error: Exception) -> str:
    text = str(getattr(error, "strerror", None) or error)
    return " ".join(text.split())
