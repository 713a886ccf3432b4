"""How an instrument wants its messages: what ends them, and how soon one may follow another."""

import time
from collections.abc import Sequence

from drivers.scpi.settings import Settings
from drivers.scpi.wire import Wire


class FramedWire:
    """Wraps a wire, so that its caller sees only line feeds whatever the instrument's endings."""

    def __init__(self, wire: Wire, settings: Settings) -> None:
        self.address = wire.address
        self.cure = wire.cure
        self._wire = wire
        self._settings = settings
        self._last_used_s = 0.0

    def resources(self) -> Sequence[str]:
        return self._wire.resources()

    def open(self) -> None:
        """Open the wire. On a serial port, also end whatever message the instrument has begun."""
        self._wire.open()
        if self._settings.port is not None:
            # A client that died may have left half a command, which would swallow our first one.
            self.send(b"\n")

    def close(self) -> None:
        self._wire.close()

    def send(self, data: bytes) -> None:
        """Wait out the instrument's pause, and send the data with the instrument's own ending."""
        wait_s = self._last_used_s + self._settings.pause_s - time.perf_counter()
        if wait_s > 0:
            time.sleep(wait_s)
        self._wire.send(data.replace(b"\n", self._settings.message_ending.encode()))
        self._last_used_s = time.perf_counter()

    def receive(self, wait_s: float) -> bytes:
        """Return what has come, with a line feed at the end of each reply."""
        data = self._wire.receive(wait_s)
        self._last_used_s = time.perf_counter()
        if self._settings.reply_end == "cr":
            return data.replace(b"\n", b"").replace(b"\r", b"\n")
        return data
