"""A named serial port, through pyserial, with errors that say what to do."""

import contextlib
import errno
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import serial

from drivers.errors import LinkError

# pyserial sets the whole port up again whenever its timeout changes, so reads wait in fixed slices.
_SLICE_S = 0.02


class SerialPort:
    def __init__(
        self, name: str, port: str, folder: Path, timeout_s: float, **settings: Any
    ) -> None:
        """`name` begins each error, a relative `port` starts from `folder`, and `settings` are pyserial's."""
        self.address = port
        com = re.fullmatch(r"(?:\\\\\.\\)?(COM[0-9]+):?", port, re.IGNORECASE)
        self.path = com[1].upper() if com else folder / port
        self._name = name
        #: Where the user would correct the address.
        self.named_in = "the rig file"
        self._options = {
            "timeout": min(_SLICE_S, timeout_s),
            "write_timeout": timeout_s,
            "exclusive": True,
            **settings,
        }
        self._port: Any = None

    def resources(self) -> Sequence[str]:
        if isinstance(self.path, str):
            return [f"serial port {self.path}"]
        # A link keeps its name when the adapter is plugged in again, and its target may not. Hold both.
        link = Path(os.path.realpath(self.path.parent), self.path.name)
        return sorted({f"serial port {link}", f"serial port {os.path.realpath(link)}"})

    def open(self) -> None:
        try:
            # Opening raises DTR and RTS. The system does that even before pyserial can be asked not to.
            self._port = serial.Serial(str(self.path), **self._options)
        except Exception as error:
            raise LinkError(
                f"{self._name}: {self.address} {_why_not(error, self.named_in)}"
            ) from None

    def close(self) -> None:
        port = self._port
        self._port = None
        if port is not None:
            # Bytes held back by flow control would go out later, and closing would wait for them.
            with contextlib.suppress(Exception):
                port.reset_output_buffer()
            with contextlib.suppress(Exception):
                port.close()

    def send(self, data: bytes) -> None:
        with self._watched():
            self._port.write(data)

    def receive(self, wait_s: float = 0.0) -> bytes:
        """Whatever has come, or comes within a moment. It never waits long, whatever `wait_s` allows."""
        with self._watched():
            return self._port.read(self._port.in_waiting or 1)

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise LinkError(
                f"{self._name}: {self.address} takes no data; check its flow control"
            ) from None
        except (
            Exception
        ) as error:  # SerialException, OSError or termios.error, depending on the call.
            raise LinkError(
                f"{self._name}: {self.address} was lost ({error}); check its cable"
            ) from None


def _why_not(error: Exception, named_in: str) -> str:
    code = getattr(error, "errno", None)
    # Windows has no code for it here, and calls a port that is in use "access denied".
    if code in (errno.EBUSY, errno.EAGAIN) or (
        sys.platform == "win32" and "PermissionError" in str(error)
    ):
        return "is in use by another program; close that one"
    if code == errno.EACCES:
        return "may not be opened by this user; join the group that owns it, often dialout"
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return f"does not exist; plug the instrument in, or correct its port in {named_in}"
    return (
        f"cannot be opened as a serial port ({error}); correct its port and settings in {named_in}"
    )
