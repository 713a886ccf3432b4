"""Turn the signals that end a process into exceptions, raised between exchanges with the rig.

Each rig has a guard, which a thread holds during an exchange. A guard that is given an exception
raises it at once if this thread does not hold it, and otherwise when the exchange is over.
"""

import _signal  # type: ignore[import-not-found]
import contextlib
import functools
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from drivers.endings import relay
from drivers.endings.owners import end_owners, owners
from drivers.rig.interrupts import InterruptGuard

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGURG")
#: The signals that are handled. Each system has only some of those names.
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]

# Another thread sends this signal to have the main thread make a call.
if sys.platform == "win32":
    _WAKE_UP = signal.SIGINT  # No other signal wakes a sleep there.
else:
    _WAKE_UP = signal.SIGURG  # It is ignored by default, so one that comes late does no harm.


class Terminated(SystemExit):
    """A signal other than Ctrl-C has come. Uncaught, it ends Python quietly with status 128 + n.

    Args:
        number: The signal's number, n.
        name: What to call the cause. By default this is the signal's name, such as "SIGTERM".
    """

    def __init__(self, number: int, name: str = "") -> None:
        super().__init__(128 + number)
        self.number = number
        if not name:
            name = signal.Signals(number).name
        self.name = name


# Handlers belong to the process, so sessions that overlap share one, and may close in any order.
# A guard counts as the main thread's once that thread has opened it or used it.
_main_thread_guards: list[InterruptGuard] = []
_other_thread_guards: list[InterruptGuard] = []
#: The handlers that ours has replaced, to be put back at the end.
_earlier_handlers: dict[signal.Signals, Any] = {}
#: Is held while the handlers or the lists of guards are changed.
_arranging = threading.RLock()
_in_handler = False
#: The calls that other threads have asked the main thread to make.
_waiting_calls: list[Callable[[], None]] = []
#: Takes the signals while only other threads use rigs. Like any guard, it keeps a second signal
#: from cutting into the clean-up after the first.
_no_rig_guard = InterruptGuard()


@contextlib.contextmanager
def handling_signals(guard: InterruptGuard) -> Iterator[bool]:
    """Send signals to this guard during the block. The last such block puts the old handlers back.

    Yields whether SIGTERM will be heard, which outside the main thread is not always possible.
    """
    with _arranging:
        if _on_main_thread():
            _main_thread_guards.append(guard)
        else:
            _other_thread_guards.append(guard)
    try:
        guard.arm = functools.partial(_arm, guard)  # The guard calls this before each exchange.
        yield _arrange_handlers(replace_any=True)
    finally:
        guard.arm = lambda: None
        with _arranging:
            if guard in _main_thread_guards:
                _main_thread_guards.remove(guard)
            else:
                _other_thread_guards.remove(guard)
            _arrange_handlers(replace_any=False)


def call_on_main_thread(guard: InterruptGuard, function: Callable[[], None]) -> None:
    """Have the main thread call a function as it would a signal handler, even during a sleep.

    Whatever the function raises is raised in the interrupted code. Nothing happens unless the main
    thread is handling signals for this guard, and no other call is waiting.
    """
    is_listening = guard in _main_thread_guards and signal.getsignal(_WAKE_UP) is _handle
    if not is_listening or _waiting_calls:
        return
    _waiting_calls.append(function)
    if sys.platform == "win32":
        signal.raise_signal(_WAKE_UP)
    else:
        main_thread = threading.main_thread().ident
        assert main_thread is not None  # Only a thread that has not started has no number.
        signal.pthread_kill(main_thread, _WAKE_UP)


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _arm(guard: InterruptGuard) -> None:
    """Install our handler if the main thread is about to use a rig without it.

    That happens when another thread opened the rig, and in a Jupyter kernel, which puts Python's
    own handler back before each cell. A handler that the program has chosen since is left alone.
    """
    # This runs for each step, and `signal.getsignal` takes a hundred times as long.
    has_pythons_handler = _signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if (has_pythons_handler or guard in _other_thread_guards) and _on_main_thread():
        with _arranging:
            if guard in _other_thread_guards:
                _other_thread_guards.remove(guard)
                _main_thread_guards.append(guard)
            never_installed = not _earlier_handlers
            _arrange_handlers(replace_any=never_installed)


def _arrange_handlers(*, replace_any: bool) -> bool:
    """Set the handlers to suit the present guards, as far as this thread may.

    Args:
        replace_any: Whether to replace the program's own handlers, and not only Python's.

    Returns:
        Whether SIGTERM will be heard.
    """
    with _arranging:
        if _on_main_thread():
            if _main_thread_guards:
                relay.stop()
                _install_handler(replace_any)
            else:
                _restore_handlers()

        if signal.getsignal(signal.SIGTERM) is _handle:
            return True
        if _other_thread_guards:
            return relay.start(lambda number: end_owners(owners, Terminated(number)))
        relay.stop()
        return False


def _install_handler(replace_any: bool) -> None:
    """Put `_handle` in place of Python's Ctrl-C handler or, with `replace_any`, of every one."""
    for number in _SIGNALS:
        present = signal.getsignal(number)
        # Under `nohup` SIGHUP is ignored, because the user wants the run to outlive the terminal.
        under_nohup = number.name == "SIGHUP" and present is signal.SIG_IGN
        if present is _handle or under_nohup:
            continue
        if replace_any or present is signal.default_int_handler:
            # A handler that was set outside Python shows as None, and cannot be put back.
            _earlier_handlers[number] = signal.SIG_DFL if present is None else present
            signal.signal(number, _handle)


def _restore_handlers() -> None:
    while _earlier_handlers:
        number, handler = _earlier_handlers.popitem()
        signal.signal(number, handler)
    _waiting_calls.clear()


def _handle(number: int, frame: FrameType | None) -> None:
    """Make the calls that other threads have asked for, or else act on a signal to stop."""
    # On Windows the wake-up signal is SIGINT, which is a real Ctrl-C if no call is waiting.
    is_ctrl_c = number == signal.SIGINT and not _waiting_calls
    if number == _WAKE_UP and not is_ctrl_c:
        while _waiting_calls:
            function = _waiting_calls.pop()
            function()
        return

    # A handler can itself be interrupted, and a burst of signals would overflow the stack.
    global _in_handler
    if _in_handler:
        return
    _in_handler = True
    try:
        exception: BaseException = KeyboardInterrupt()
        if number != signal.SIGINT:
            exception = Terminated(number)
        _stop_other_threads(exception)
        _interrupt_main_thread(exception)
    finally:
        _in_handler = False


def _interrupt_main_thread(exception: BaseException) -> None:
    """Raise the exception now, or have a guard raise it once the main thread's exchange is over."""
    used_here = [guard for guard in _main_thread_guards if not guard.used_elsewhere]
    held = [guard for guard in used_here if guard.held]
    if held:  # The main thread is in an exchange.
        held[0].interrupt(exception)
    elif used_here:  # It is between exchanges.
        used_here[-1].interrupt(exception)
    elif owners:  # Only other threads are using rigs.
        _no_rig_guard.interrupt(exception)
    else:
        raise exception


def _stop_other_threads(exception: BaseException) -> None:
    """Pass a signal on to other threads that use rigs. Python raises it only in the main thread."""
    rig_guards = [owner.rig.guard for owner in owners]
    if any(guard.held and guard not in rig_guards for guard in _main_thread_guards):
        # A program that holds a guard of its own, as the UI does, ends its threads itself.
        return

    elsewhere = [owner for owner in owners if owner.rig.guard.used_elsewhere]
    if isinstance(exception, Terminated):
        end_owners(elsewhere, Terminated(exception.number))
        return
    # Ctrl-C only interrupts work in progress, and spares a rig that the main thread never had.
    for owner in elsewhere:
        guard = owner.rig.guard
        if guard.busy and guard in _main_thread_guards:
            guard.post(KeyboardInterrupt())
