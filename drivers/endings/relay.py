"""Hear the signals that would kill the process, from a thread that Python allows no handlers.

`faulthandler` may be set up from any thread, and answers a signal by writing to a descriptor. Here that is a pipe,
on which a thread of our own waits. It makes the rigs safe, and then lets the signal do what it would have done.
"""

import atexit
import faulthandler
import os
import selectors
import signal
import sys
import threading
from collections.abc import Callable

if sys.platform == "win32":

    def start(make_safe: Callable[[int], None]) -> bool:
        return False

    def stop() -> None: ...

else:
    _SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)

    #: The end to write to, for each signal.
    _pipes: dict[int, int] = {}
    _relayed: set[int] = set()
    _dying = threading.Lock()

    def start(make_safe: Callable[[int], None]) -> bool:
        """Take those that have no handler. Say whether SIGTERM is one of them."""
        if not _pipes:
            heard = selectors.DefaultSelector()
            for number in _SIGNALS:
                reading, _pipes[number] = os.pipe()
                os.set_blocking(_pipes[number], False)
                heard.register(reading, selectors.EVENT_READ, number)
            threading.Thread(
                target=_listen, args=(heard, make_safe), name="twinrig-signals", daemon=True
            ).start()
            atexit.register(_wait_if_dying)
        for number in _SIGNALS:
            if number not in _relayed and signal.getsignal(number) is signal.SIG_DFL:
                faulthandler.unregister(
                    number
                )  # One that `stop` had to leave would make the next line do nothing.
                faulthandler.register(number, _pipes[number], all_threads=False)
                _relayed.add(number)
        return signal.SIGTERM in _relayed and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL

    def stop() -> None:
        if not _dying.locked():
            _give_back()

    def _give_back() -> None:
        while _relayed:
            number = _relayed.pop()
            # Unregistering would throw out a handler that the program has installed since.
            if signal.getsignal(number) is signal.SIG_DFL:
                faulthandler.unregister(number)

    def _listen(heard: selectors.BaseSelector, make_safe: Callable[[int], None]) -> None:
        number = heard.select()[0][0].data
        with _dying:
            try:
                make_safe(number)
            finally:
                faulthandler.unregister(number)
                os.kill(os.getpid(), number)

    def _wait_if_dying() -> None:
        """The main thread may run to its end meanwhile, and would report success."""
        if _pipes:
            with _dying:
                pass

    def _forget_after_fork() -> None:
        """A signal for a child must not reach its parent through the pipes."""
        _give_back()
        while _pipes:
            os.close(_pipes.popitem()[1])

    os.register_at_fork(after_in_child=_forget_after_fork)
