"""Lets another thread interrupt the job, such as measuring, that the rig's thread is running."""

import contextlib
import threading
from collections.abc import Iterator

from drivers.rig.interrupts import InterruptGuard


class Halt(KeyboardInterrupt):
    """Ends the running job after its present exchange with an instrument, as Ctrl-C would."""


class JobInterrupter:
    """Ends the running job, either gently with `tap` or at once with `hold`."""

    def __init__(self) -> None:
        #: Raises what is posted to it on the rig's thread, between exchanges with the instruments.
        #: The rig's own takes its place once a rig is open.
        self.guard = InterruptGuard()
        self._lock = threading.Lock()
        self._soft = False

    def tap(self) -> None:
        """Interrupt once. A job that has moved the edges may then put them back."""
        self.guard.post(Halt())

    def hold(self) -> None:
        """Interrupt, and refuse every voltage, reading and clock until `release`.

        Even those that would put the edges back are refused.
        """
        with self._lock:
            self.tap()
            if not self._soft:
                self.guard.halt = Halt()

    def release(self) -> None:
        """Let the rig be used again. Call this on the rig's thread.

        An interruption that found the rig idle is still pending, and is dropped here.
        """
        with self._lock, contextlib.suppress(Halt):
            self.guard.halt = None
            self.guard.raise_pending()

    @contextlib.contextmanager
    def softened(self) -> Iterator[None]:
        """Make `hold` only tap, during work at 0 V that must not stop half way."""
        self._soft = True
        try:
            yield
        finally:
            self._soft = False
