"""LAN, USB and GPIB, through pyvisa. It opens the one address given, and never looks for others."""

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

_CHUNK = 4096
_LINGER_NOT = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class VisaWire:
    def __init__(self, name: str, settings: Settings, resource: str, where: str) -> None:
        self.address = resource
        self.cure = "check that it is switched on, its cable and address, and that no other program is connected to it"
        self._name = name
        self._parsed = parse_resource(resource, where)
        self._library = "" if settings.visa_library == "auto" else f"@{settings.visa_library}"
        self._timeout_ms = math.ceil(settings.timeout_s * 1000)
        self._reply_end = ENDINGS[settings.reply_end][-1]
        self._resource: Any = None
        self._socket: socket.socket | None = None

    def resources(self) -> Sequence[str]:
        return [lock_name(self._parsed)]

    def open(self) -> None:
        try:
            # pyvisa shares one manager within a process, and closing it would close every instrument.
            manager = pyvisa.ResourceManager(self._library)
        except Exception as error:
            raise HardwareError(
                f"{self._name}: the VISA library does not load ({_one_line(error)}); "
                'install it, or set visa_library = "py"'
            ) from None
        with self._watched():
            self._resource = manager.open_resource(str(self._parsed), open_timeout=self._timeout_ms)
            self._resource.timeout = self._timeout_ms
            self._resource.read_termination = self._reply_end
            self._socket = _socket_under(self._resource)
            if self._socket is not None:
                # After an ordinary close the system goes on resending a lost request, which could then
                # arrive after those of the next connection.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_NOT)
                # Or else a write that gets no reply would hold up the next by 40 ms.
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        # No clear(): on a socket that the instrument has closed, pyvisa-py never returns from it.
        resource = self._resource
        self._resource = None
        self._socket = None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    def send(self, data: bytes) -> None:
        with self._watched():
            self._resource.timeout = self._timeout_ms
            self._resource.write_raw(data)

    def receive(self, wait_s: float) -> bytes:
        with self._watched():
            if self._socket is None:
                return self._read_line(wait_s)
            # pyvisa-py spins on a closed socket until its timeout, and forgets the timeout while bytes
            # trickle in. So it is asked only for what has come.
            if not select.select([self._socket], [], [], wait_s)[0]:
                return b""
            if waiting := len(self._socket.recv(_CHUNK, socket.MSG_PEEK)):
                return self._resource.read_bytes(waiting)
            raise ConnectionError("it closed the connection")

    def _read_line(self, wait_s: float) -> bytes:
        self._resource.timeout = math.ceil(wait_s * 1000)
        try:
            return self._resource.read_bytes(_CHUNK, break_on_termchar=True)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except (
            Exception
        ) as error:  # pyvisa-py raises VisaIOError, OSError, ValueError and plain Exception.
            busy = getattr(error, "error_code", None) in (
                StatusCode.error_resource_busy,
                StatusCode.error_resource_locked,
            )
            problem = (
                "is in use by another program; close that one"
                if busy
                else f"cannot be reached ({_one_line(error)}); {self.cure}"
            )
            raise LinkError(f"{self._name}: {self.address} {problem}") from None


def _socket_under(resource: Any) -> socket.socket | None:
    """The socket of a pyvisa-py SOCKET session. Other libraries and buses have none to show."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    interface = getattr(session, "interface", None)
    return interface if isinstance(interface, socket.socket) else None


def _one_line(error: Exception) -> str:
    return " ".join(str(getattr(error, "strerror", None) or error).split())
