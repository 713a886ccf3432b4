"""The thread behind one emulated instrument."""

import select
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from sim_backend.emulators.scpi.instrument import Instrument

#: How often an output that is still moving is passed on to the board.
_ADVANCE_S = 0.002


class ThreadedServer(ABC):
    """Serves an instrument from one thread, so that requests are carried out in order.

    A subclass provides the link, and starts `_thread` once the link is ready.
    """

    table: dict[str, Any]

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self._closing = threading.Event()
        # Closing `_bell_push` wakes the thread while it waits for a client.
        self._bell, self._bell_push = socket.socketpair()
        self._thread = threading.Thread(target=self._run, name="SCPI emulator", daemon=True)

    def close(self) -> None:
        """Stop the thread, and vanish from the link."""
        self._closing.set()
        self._bell_push.close()
        self._thread.join()
        self._bell.close()
        self._disconnect()

    def _run(self) -> None:
        """Answer clients until the server is closed, and keep any moving output up to date."""
        while not self._closing.is_set():
            wait_s = _ADVANCE_S if self.instrument.moving else None
            ready, _, _ = select.select([self._bell, *self._watched()], [], [], wait_s)
            if ready:
                self._attend(ready)
            else:
                with self.instrument.leads:
                    self.instrument.advance()

    @abstractmethod
    def _watched(self) -> Sequence[Any]:
        """Return the sockets or file descriptors on which something may arrive."""

    @abstractmethod
    def _attend(self, ready: Sequence[Any]) -> None:
        """Read from the sockets or file descriptors that are ready, and answer."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Vanish from the link."""
