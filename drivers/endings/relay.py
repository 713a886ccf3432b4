"""Hear the signals that would kill the process, when a rig was opened outside the main thread.

Python lets only the main thread set a signal handler. But any thread may set up `faulthandler`,
which answers a signal by writing to a file. Here that file is a pipe, on which a thread of our own
waits. That thread makes the rigs safe, and then lets the signal do what it would have done.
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
        """Say that no signal will be heard, because Windows has no `faulthandler.register`."""
        return False

    def stop() -> None:
        """Do nothing, since nothing was started."""

else:
    _SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)

    #: The writing end of each signal's pipe, by the signal's number.
    _pipes: dict[int, int] = {}
    #: The signals that `faulthandler` is passing on now.
    _relayed: set[int] = set()
    #: Is held from the moment that a signal is heard.
    _dying = threading.Lock()

    def start(make_safe: Callable[[int], None]) -> bool:
        """Relay each deadly signal that has no handler, and say whether SIGTERM is one of them.

        Args:
            make_safe: Is called with the signal's number, before the signal ends the process.
        """
        if not _pipes:
            _start_listener(make_safe)
        for number in _SIGNALS:
            if number not in _relayed and _has_no_handler(number):
                # If `stop` had to leave a registration behind, registering again would do nothing.
                faulthandler.unregister(number)
                faulthandler.register(number, _pipes[number], all_threads=False)
                _relayed.add(number)
        return signal.SIGTERM in _relayed and _has_no_handler(signal.SIGTERM)

    def stop() -> None:
        """Stop relaying, unless a signal is being acted on."""
        if not _dying.locked():
            _give_signals_back()

    def _has_no_handler(number: int) -> bool:
        return signal.getsignal(number) is signal.SIG_DFL

    def _start_listener(make_safe: Callable[[int], None]) -> None:
        """Make a pipe for each signal, and start the thread that waits on them all."""
        selector = selectors.DefaultSelector()
        for number in _SIGNALS:
            reading_end, writing_end = os.pipe()
            os.set_blocking(writing_end, False)
            _pipes[number] = writing_end
            selector.register(reading_end, selectors.EVENT_READ, data=number)
        threading.Thread(
            target=_listen, args=(selector, make_safe), name="twinrig-signals", daemon=True
        ).start()
        atexit.register(_wait_if_dying)

    def _give_signals_back() -> None:
        """Let each relayed signal have its default effect again."""
        while _relayed:
            number = _relayed.pop()
            # Unregistering would throw out a handler that the program has installed since.
            if _has_no_handler(number):
                faulthandler.unregister(number)

    def _listen(selector: selectors.BaseSelector, make_safe: Callable[[int], None]) -> None:
        """Wait for a signal, make the rigs safe, and send the signal again with no relay."""
        ready_pipe, _ = selector.select()[0]
        number = ready_pipe.data
        with _dying:
            try:
                make_safe(number)
            finally:
                faulthandler.unregister(number)
                os.kill(os.getpid(), number)

    def _wait_if_dying() -> None:
        """Keep the main thread from exiting with success while a signal is being acted on."""
        if _pipes:
            with _dying:  # If `_listen` holds this, the process dies before it is released.
                pass

    def _forget_after_fork() -> None:
        """Close a child's copies of the pipes, so that its signals do not reach its parent."""
        _give_signals_back()
        while _pipes:
            _, writing_end = _pipes.popitem()
            os.close(writing_end)

    os.register_at_fork(after_in_child=_forget_after_fork)
