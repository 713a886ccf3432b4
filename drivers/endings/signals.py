"""Turn the signals that end a process into exceptions, raised only between exchanges with the rig."""

import _signal  # type: ignore[import-not-found]
import contextlib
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
# How another thread gets the main one's attention.
if sys.platform == "win32":
    _BELL = signal.SIGINT  # No other signal wakes a sleep there.
else:
    _BELL = signal.SIGURG  # It is ignored by default, so one that comes late does no harm.


class Terminated(SystemExit):
    """A signal other than Ctrl-C. Uncaught, it ends Python quietly with status 128 + n."""

    def __init__(self, number: int, name: str = "") -> None:
        super().__init__(128 + number)
        self.number = number
        self.name = name or signal.Signals(number).name


# Handlers belong to the process, so sessions that overlap share one, and may close in any order.
#: Those that the main thread has opened or used.
_guards: list[InterruptGuard] = []
#: Those that it has not.
_strays: list[InterruptGuard] = []
_displaced: dict[signal.Signals, Any] = {}
_arranging = threading.RLock()
_handling = False
_calls: list[Callable[[], None]] = []
#: Spaces out the interruptions of a main thread that is using no rig.
_bystander = InterruptGuard()


@contextlib.contextmanager
def handling_signals(guard: InterruptGuard) -> Iterator[bool]:
    """Handle them until the last such block exits, which gives the old handlers back.

    Yields whether SIGTERM will be heard, which outside the main thread is not always possible.
    """
    with _arranging:
        (_guards if _on_main_thread() else _strays).append(guard)
    try:
        guard.arm = lambda: _arm(guard)
        yield _arrange(displacing=True)
    finally:
        guard.arm = lambda: None
        with _arranging:
            (_guards if guard in _guards else _strays).remove(guard)
            _arrange(displacing=False)


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _arm(guard: InterruptGuard) -> None:
    """A Jupyter kernel puts Python's own handler back before each cell. One that the program chose is left alone."""
    # This runs for each step, and `signal.getsignal` takes a hundred times as long.
    if (
        _signal.getsignal(signal.SIGINT) is signal.default_int_handler or guard in _strays
    ) and _on_main_thread():
        with _arranging:
            if guard in _strays:
                _strays.remove(guard)
                _guards.append(guard)
            _arrange(displacing=not _displaced)


def _arrange(*, displacing: bool) -> bool:
    """Set the handlers as far as this thread may. Unless it is `displacing`, it takes only Python's own."""
    with _arranging:
        if _on_main_thread() and _guards:
            relay.stop()
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                present = signal.getsignal(number)
                # An ignored SIGHUP is `nohup`: the user wants the run to outlive the terminal.
                spared = present is _handle or (
                    number.name == "SIGHUP" and present is signal.SIG_IGN
                )
                if not spared and (displacing or present is signal.default_int_handler):
                    _displaced[number] = signal.SIG_DFL if present is None else present
                    signal.signal(number, _handle)
        elif _on_main_thread():
            while _displaced:
                signal.signal(*_displaced.popitem())
            _calls.clear()
        if signal.getsignal(signal.SIGTERM) is _handle:
            return True
        if _strays:
            return relay.start(lambda number: end_owners(owners, Terminated(number)))
        relay.stop()
        return False


def call_on_main_thread(guard: InterruptGuard, function: Callable[[], None]) -> None:
    """Have it run as a signal handler does, even during a sleep. What it raises is raised in the interrupted code.

    Nothing happens unless signals are being handled for this guard and no other call is waiting.
    """
    if guard in _guards and signal.getsignal(_BELL) is _handle and not _calls:
        _calls.append(function)
        if sys.platform == "win32":
            signal.raise_signal(_BELL)
        else:
            signal.pthread_kill(threading.main_thread().ident or 0, _BELL)


def _handle(number: int, frame: FrameType | None) -> None:
    if number == _BELL and (_calls or number != signal.SIGINT):
        while _calls:
            _calls.pop()()
        return
    # A handler can itself be interrupted, and a burst of signals would nest it until the stack ran out.
    global _handling
    if _handling:
        return
    _handling = True
    try:
        exception = KeyboardInterrupt() if number == signal.SIGINT else Terminated(number)
        _stop_other_threads(exception)
        ours = [guard for guard in _guards if not guard.used_elsewhere]
        if not ours and not owners:
            raise exception
        next((guard for guard in ours if guard.held), ours[-1] if ours else _bystander).interrupt(
            exception
        )
    finally:
        _handling = False


def _stop_other_threads(exception: BaseException) -> None:
    """A signal is raised in the main thread alone, which may never tell them."""
    rigs = [owner.rig.guard for owner in owners]
    if any(guard.held and guard not in rigs for guard in _guards):
        return  # The program takes its signals from that guard, and ends its own threads, as the UI does.
    elsewhere = [owner for owner in owners if owner.rig.guard.used_elsewhere]
    if isinstance(exception, Terminated):
        end_owners(elsewhere, Terminated(exception.number))
        return
    for guard in (owner.rig.guard for owner in elsewhere):
        if guard.busy and guard in _guards:
            guard.post(KeyboardInterrupt())
