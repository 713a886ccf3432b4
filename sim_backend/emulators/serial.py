"""A QDAC-II, a 34970A and a supply, each on a pty. POSIX only."""

import termios
import tty
from collections.abc import Sequence
from typing import Any

from sim_backend.emulators.link_faults import UNPLUGGED_S, LinkFaults
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.pty import Pty
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.mainframe import Hp34970a
from sim_backend.emulators.scpi.rack import device_table, layout, make_instrument
from sim_backend.emulators.scpi.server import ThreadedServer
from sim_backend.emulators.scpi.stream import Stream

__all__ = ["layout", "serve"]

#: macOS has no name for the highest speeds, and its ptys do not take them. This one stands in.
_FALLBACK_BAUD = 115200


def serve(device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> "PtyServer":
    """Start one instrument on a pty."""
    return PtyServer(device, make_instrument(device, live, Hp34970a), faults, latency_s)


class PtyServer(ThreadedServer):
    """Serves one SCPI instrument on a serial port."""

    def __init__(
        self, device: str, instrument: Instrument, faults: LinkFaults, latency_s: float
    ) -> None:
        super().__init__(instrument)
        self._pty = Pty(device)
        #: Whether the last client left DTR high on closing, so that opening cannot raise it.
        self._dtr_stays_high = False
        # A serial instrument cannot tell one client from the next, so all share one stream.
        self._stream = Stream(instrument, faults, latency_s, self._pty.send, serial=True)

        baud = instrument.baud
        if not hasattr(termios, f"B{baud}"):
            baud = _FALLBACK_BAUD
        self._speed = getattr(termios, f"B{baud}")
        self.table = device_table(instrument, port=str(self._pty.link), baud=baud)
        self._thread.start()

    def close(self) -> None:
        super().close()
        self._pty.close()

    def _watched(self) -> Sequence[Any]:
        return self._pty.ends[:1]

    def _attend(self, ready: Sequence[Any]) -> None:
        """Answer what the client has sent, and act out any break of the link."""
        data, flushed = self._pty.receive()
        if flushed:
            # A pty has no DTR line to show that it was opened, but pyserial flushes as it opens.
            self._on_opening()
        if not data:
            return

        settings = self._pty.client_settings()
        self._dtr_stays_high = not settings[tty.CFLAG] & termios.HUPCL
        if settings[tty.OSPEED] != self._speed:
            return  # At another speed, all that arrives is noise.

        link_break = self._stream.feed(data)
        if link_break == "unplug":
            self._disconnect()
            self._closing.wait(UNPLUGGED_S)
        if link_break is not None:
            self._connect()

    def _on_opening(self) -> None:
        """Restart the instrument, if it is of a kind that restarts and DTR has just risen."""
        if self.instrument.restarts_on_dtr and not self._dtr_stays_high:
            self.instrument.restart()
            self._pty.send(self.instrument.banner.encode())

    def _connect(self) -> None:
        self._pty.connect()
        self._dtr_stays_high = False

    def _disconnect(self) -> None:
        self._pty.disconnect()
