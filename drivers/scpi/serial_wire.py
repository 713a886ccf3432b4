"""RS-232 and USB serial, through pyserial.

That opening a port raises DTR is from pyserial's source. That clearing HUPCL keeps a board from
restarting at the next opening is only what users of pyserial report.
"""

import sys
import time
from pathlib import Path
from typing import Any

from drivers.scpi.settings import Settings
from drivers.serial_port import SerialPort


class SerialWire(SerialPort):
    """A wire on a serial `port`, whose path starts from `folder` if it is relative."""

    def __init__(self, name: str, settings: Settings, port: str, folder: Path) -> None:
        bits, parity, stop_bits = list(settings.framing.upper())  # Such as "8N1".
        framing = {
            "baudrate": settings.baud,
            "bytesize": int(bits),
            "parity": parity,
            "stopbits": int(stop_bits),
        }
        flow: dict[str, bool] = {}
        if settings.flow != "none":
            flow[settings.flow] = True  # pyserial has an argument of the same name for each kind.
        super().__init__(name, port, folder, settings.timeout_s, **framing, **flow)
        self.cure = (
            f"check that it is switched on, its cable, and that it is set to {settings.baud} baud"
        )
        self._settings = settings

    def open(self) -> None:
        """Open the port, and wait for the board to start if opening restarts it."""
        super().open()
        if self._settings.restarts_on_opening:
            with self._translating_errors():
                _keep_dtr_high(self._port)
            time.sleep(self._settings.boot_s)


def _keep_dtr_high(port: Any) -> None:
    """Have the system leave DTR high when the port is closed.

    A board restarts when DTR rises, so then only the first opening restarts it.
    """
    if sys.platform != "win32":
        import termios
        import tty

        attributes = termios.tcgetattr(port.fileno())
        attributes[tty.CFLAG] &= ~termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
