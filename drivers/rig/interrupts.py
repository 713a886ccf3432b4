"""Keeps an interruption, or a second thread, from landing in the middle of an exchange with an instrument."""

import threading
import time
from collections.abc import Callable
from threading import get_ident

# An interruption that has just been raised gets this long to reach the clean-up, undisturbed by another.
_UNWINDING_S = 0.5


class InterruptGuard:
    """Inside `with guard:`, `interrupt` only takes note. The outermost exit then raises.

    Threads take turns at being inside.
    """

    def __init__(self) -> None:
        #: How many `with` blocks are open.
        self.depth = 0
        #: How many outermost blocks there have been.
        self.turns = 0
        #: Called before each of those, to make sure that signals still come to `interrupt`.
        self.arm: Callable[[], None] = lambda: None
        #: The threads that are inside, or are waiting for their turn.
        self._inside: set[int] = set()
        self._last_inside = get_ident()
        self._turn, self._next_in_line = threading.RLock(), threading.RLock()
        #: While set, it is raised in place of any new voltage, reading or clock. Making safe still works.
        self.halt: BaseException | None = None
        self._pending: BaseException | None = None
        self._quiet_until_s = 0.0

    @property
    def held(self) -> bool:
        """By this thread. Code that runs on every step then skips a block of its own."""
        return get_ident() in self._inside

    @property
    def busy(self) -> bool:
        """With any thread."""
        return bool(self._inside)

    @property
    def used_elsewhere(self) -> bool:
        """Whether it was last entered by another thread than this one."""
        return self._last_inside != get_ident() and not self.held

    def __enter__(self) -> None:
        if (thread := get_ident()) not in self._inside:
            self.arm()
            try:
                self._inside.add(thread)
                # With one lock, a thread that steps without a pause would take it back before the waiting one woke.
                with self._next_in_line:
                    self._turn.acquire()
            except BaseException:
                self._inside.discard(thread)
                raise
            self._last_inside = thread
            self.turns += 1
        self.depth += 1

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if self._pending is not None:
            self._quiet_until_s = time.monotonic() + _UNWINDING_S
        self.depth -= 1
        if self.depth == 0:
            try:
                self._turn.release()
            finally:
                self._inside.discard(get_ident())
            if self._pending is not None:
                self.raise_pending()

    def interrupt(self, exception: BaseException) -> None:
        """For a signal handler: raise now if that is safe, or else as soon as it is."""
        if not self.held and time.monotonic() >= self._quiet_until_s:
            self._quiet_until_s = time.monotonic() + _UNWINDING_S
            raise exception
        if isinstance(exception, KeyboardInterrupt) and isinstance(
            self._pending, KeyboardInterrupt
        ):
            self.halt = (
                self._pending
            )  # A second Ctrl-C waits for nothing but the exchange in progress.
        self.post(exception)

    def post(self, exception: BaseException) -> None:
        """For another thread: have the rig's own thread raise this after its present exchange."""
        self._pending = self._pending or exception

    def raise_pending(self) -> None:
        """Raise what is pending. Long guarded work calls this between exchanges."""
        pending = self._pending
        self._pending = None
        if pending is not None:
            self._quiet_until_s = time.monotonic() + _UNWINDING_S
            if isinstance(self.halt, KeyboardInterrupt) and self.halt is pending:
                self.halt = None
            raise pending
