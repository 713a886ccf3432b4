"""RS-232 and USB serial, through pyserial.

That opening a port raises DTR is from pyserial's source. That clearing HUPCL keeps a board from restarting at the
next opening is only what users of pyserial report.
"""

import sys
import time
from pathlib import Path
from typing import Any

from drivers.scpi.settings import Settings
from drivers.serial_port import SerialPort


class SerialWire(SerialPort):
    def __init__(self, name: str, settings: Settings, port: str, folder: Path) -> None:
        bits, parity, stop_bits = list(settings.framing.upper())
        framing = {
            "baudrate": settings.baud,
            "bytesize": int(bits),
            "parity": parity,
            "stopbits": int(stop_bits),
        }
        flow: dict[str, bool] = {} if settings.flow == "none" else {settings.flow: True}
        super().__init__(name, port, folder, settings.timeout_s, **framing, **flow)
        self.cure = (
            f"check that it is switched on, its cable, and that it is set to {settings.baud} baud"
        )
        self._settings = settings

    def open(self) -> None:
        super().open()
        if self._settings.restarts_on_opening:
            with self._watched():
                _keep_dtr_high(self._port)
            time.sleep(self._settings.boot_s)


def _keep_dtr_high(port: Any) -> None:
    """A board restarts when DTR rises. If closing leaves it high, only the first opening does that."""
    if sys.platform != "win32":
        import termios

        attributes = termios.tcgetattr(port.fileno())
        attributes[2] &= ~termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
