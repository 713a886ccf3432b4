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

#: The longest wait of one read. It is short and fixed, and callers read again until their own
#: deadline, because pyserial sets the whole port up again whenever its timeout changes.
_READ_WAIT_S = 0.02
#: A Windows port, written as `COM3`, `com3:` or `\\.\COM3`.
_WINDOWS_PORT = re.compile(r"(?:\\\\\.\\)?(?P<name>COM[0-9]+):?", re.IGNORECASE)


class SerialPort:
    """One serial port. Every failure is raised as a `LinkError`.

    Args:
        name: The device's name, which begins each error message.
        port: A Windows port such as "COM3", or a path.
        folder: The folder from which a relative path starts.
        timeout_s: The deadline for sending.
        **settings: Further settings for pyserial, such as `baudrate`.
    """

    def __init__(
        self, name: str, port: str, folder: Path, timeout_s: float, **settings: Any
    ) -> None:
        self._name = name
        #: The port as the user wrote it.
        self.address = port
        #: Where the user would correct that address.
        self.named_in = "the rig file"
        windows_port = _WINDOWS_PORT.fullmatch(port)
        self.path: str | Path = folder / port
        if windows_port:
            self.path = windows_port["name"].upper()
        self._options = {
            "timeout": min(_READ_WAIT_S, timeout_s),
            "write_timeout": timeout_s,
            "exclusive": True,
            **settings,
        }
        self._port: Any = None

    def resources(self) -> Sequence[str]:
        """Return the names under which this port is locked."""
        if isinstance(self.path, str):
            return [f"serial port {self.path}"]
        # A symbolic link keeps its name when the adapter is plugged in again, and its target may
        # not. So both are locked.
        link = Path(os.path.realpath(self.path.parent), self.path.name)
        return sorted({f"serial port {link}", f"serial port {os.path.realpath(link)}"})

    def open(self) -> None:
        """Open the port. The system raises DTR and RTS before pyserial can ask it not to."""
        try:
            self._port = serial.Serial(str(self.path), **self._options)
        except Exception as error:
            reason = _why_not_opened(error, self.named_in)
            raise LinkError(f"{self._name}: {self.address} {reason}") from None

    def close(self) -> None:
        """Close the port, even if it is dead or was never opened."""
        port = self._port
        self._port = None
        if port is None:
            return
        # Bytes held back by flow control would go out later, and closing would wait for them.
        with contextlib.suppress(Exception):
            port.reset_output_buffer()
        with contextlib.suppress(Exception):
            port.close()

    def send(self, data: bytes) -> None:
        """Send these bytes."""
        with self._translating_errors():
            self._port.write(data)

    def receive(self, wait_s: float = 0.0) -> bytes:
        """Return the bytes that have come, or come within a moment. There may be none.

        Args:
            wait_s: How long the caller could wait. A serial port never waits long, and ignores it.
        """
        with self._translating_errors():
            return self._port.read(max(self._port.in_waiting, 1))

    @contextlib.contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise LinkError(
                f"{self._name}: {self.address} takes no data; check its flow control"
            ) from None
        except Exception as error:
            # A lost port raises SerialException, OSError or termios.error, depending on the call.
            raise LinkError(
                f"{self._name}: {self.address} was lost ({error}); check its cable"
            ) from None


def _why_not_opened(error: Exception, named_in: str) -> str:
    """Return the cause and the cure of a failure to open a port, as the end of a sentence."""
    code = getattr(error, "errno", None)
    # On Windows pyserial gives no code, and a port that is in use shows as "access denied".
    busy_on_windows = sys.platform == "win32" and "PermissionError" in str(error)
    if code in (errno.EBUSY, errno.EAGAIN) or busy_on_windows:
        return "is in use by another program; close that one"
    if code == errno.EACCES:
        return "may not be opened by this user; join the group that owns it, often dialout"
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return f"does not exist; plug the instrument in, or correct its port in {named_in}"
    return (
        f"cannot be opened as a serial port ({error}); correct its port and settings in {named_in}"
    )
