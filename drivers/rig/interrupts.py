"""Keep an interruption, or a second thread, from cutting into an exchange with an instrument."""

import threading
import time
from collections.abc import Callable
from threading import get_ident

#: Once an interruption has been raised, the next is held back for this long, so that the first
#: can reach the code that cleans up.
_UNWINDING_S = 0.5


class InterruptGuard:
    """Marks work that must not be cut short, as `with guard:`. Such blocks may be nested.

    An interruption that comes inside a block is kept pending, and is raised when the outermost
    block ends. Only one thread is inside at a time, and the others wait for their turn.
    """

    def __init__(self) -> None:
        #: How many `with` blocks are open.
        self.depth = 0
        #: How many outermost blocks there have been.
        self.turns = 0
        #: Is called before each outermost block, to make sure that signals still reach `interrupt`.
        self.arm: Callable[[], None] = lambda: None
        #: While set, this is raised in place of any write, reading or step, except to make safe.
        self.halt: BaseException | None = None
        #: The threads that are inside, or are waiting for their turn.
        self.threads: set[int] = set()

        self._last_inside = get_ident()
        self._turn = threading.RLock()
        self._next_in_line = threading.RLock()
        self._pending: BaseException | None = None
        self._quiet_until_s = 0.0

    @property
    def held(self) -> bool:
        """Whether this thread is inside."""
        return get_ident() in self.threads

    @property
    def busy(self) -> bool:
        """Whether any thread is inside."""
        return bool(self.threads)

    @property
    def used_elsewhere(self) -> bool:
        """Whether the last thread to enter was another one than this."""
        return self._last_inside != get_ident() and not self.held

    def __enter__(self) -> None:
        thread = get_ident()
        if thread not in self.threads:
            self.arm()
            try:
                self.threads.add(thread)
                # With only one lock, a thread that steps without a pause would take its turn back
                # before a waiting thread had woken.
                with self._next_in_line:
                    self._turn.acquire()
            except BaseException:
                self.threads.discard(thread)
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
                self.threads.discard(get_ident())
            if self._pending is not None:
                self.raise_pending()

    def interrupt(self, exception: BaseException) -> None:
        """Raise a signal handler's exception now if that is safe, or else as soon as it is."""
        if not self.held and time.monotonic() >= self._quiet_until_s:
            self._quiet_until_s = time.monotonic() + _UNWINDING_S
            raise exception
        ctrl_c_is_pending = isinstance(self._pending, KeyboardInterrupt)
        if ctrl_c_is_pending and isinstance(exception, KeyboardInterrupt):
            # A second Ctrl-C waits only for the exchange in progress, and not for the whole block.
            self.halt = self._pending
        self.post(exception)

    def post(self, exception: BaseException) -> None:
        """Have the thread that uses the rig raise this exception, unless one is pending already."""
        if self._pending is None:
            self._pending = exception

    def raise_pending(self) -> None:
        """Raise the pending exception, if any. Long guarded work calls this between exchanges."""
        pending = self._pending
        self._pending = None
        if pending is None:
            return
        self._quiet_until_s = time.monotonic() + _UNWINDING_S
        if isinstance(self.halt, KeyboardInterrupt) and self.halt is pending:
            self.halt = None  # After Ctrl-C the rig may be used again.
        raise pending
