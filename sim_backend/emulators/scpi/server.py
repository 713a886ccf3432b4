"""The thread behind one emulated instrument. There is only one, so requests are carried out in order."""

import select
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any


class ThreadedServer(ABC):
    table: dict[str, Any]

    def __init__(self) -> None:
        self._closing = threading.Event()
        self._bell, self._bell_push = socket.socketpair()
        self._thread = threading.Thread(target=self._run, name="SCPI emulator", daemon=True)

    def close(self) -> None:
        self._closing.set()
        self._bell_push.close()
        self._thread.join()
        self._bell.close()
        self._disconnect()

    def _run(self) -> None:
        while not self._closing.is_set():
            ready, _, _ = select.select([self._bell, *self._watched()], [], [])
            self._attend(ready)

    @abstractmethod
    def _watched(self) -> Sequence[Any]:
        """What may have something to read."""

    @abstractmethod
    def _attend(self, ready: Sequence[Any]) -> None: ...

    @abstractmethod
    def _disconnect(self) -> None:
        """Vanish from the link."""
