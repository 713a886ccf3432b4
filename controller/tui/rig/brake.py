"""Interrupts the rig's thread from another."""

import contextlib
import threading
import time

from drivers.shield import Shield

_AGAIN_S = 0.001


class Halt(KeyboardInterrupt):
    """Ends the job in hand after its present exchange, as Ctrl-C does on the command line."""


class Brake:
    def __init__(self) -> None:
        #: The rig's own, once there is a rig.
        self.shield = Shield()
        self._lock = threading.Lock()
        self._held = False

    def tap(self) -> None:
        """Interrupt once. A job that has moved the edges may then put them back."""
        self.shield.post(Halt())

    def hold(self) -> None:
        """Interrupt every exchange until `release`, so that not even putting the edges back goes on."""
        with self._lock:
            self.tap()
            if not self._held:
                self._held = True
                threading.Thread(target=self._keep_tapping, name="twinrig-brake", daemon=True).start()

    def release(self) -> None:
        """For the rig's thread. An interruption that found the rig idle is still pending, and is dropped."""
        with self._lock, contextlib.suppress(Halt):
            self._held = False
            self.shield.let_in()

    def _keep_tapping(self) -> None:
        while True:
            time.sleep(_AGAIN_S)
            with self._lock:
                if not self._held:
                    return
                self.tap()
