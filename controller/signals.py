"""Turn the signals that end a process into exceptions, raised only between exchanges with the rig."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

from controller.records.summary import Status
from drivers.shield import Shield

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Terminated(SystemExit):
    """A signal other than Ctrl-C. Uncaught, it ends Python quietly with status 128 + n."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.name = signal.Signals(number).name


# Handlers belong to the process, so sessions that overlap share one, and may close in any order.
_shields: list[Shield] = []
_displaced: dict[signal.Signals, Any] = {}
_handling = False


@contextlib.contextmanager
def handling_signals(shield: Shield) -> Iterator[None]:
    """Handle them until the last such block exits, which gives the old handlers back. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _shields.append(shield)
    try:
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            present = signal.getsignal(number)
            # An ignored SIGHUP is `nohup`: the user wants the run to outlive the terminal.
            if present is not _handle and not (number.name == "SIGHUP" and present is signal.SIG_IGN):
                _displaced[number] = signal.SIG_DFL if present is None else present
                signal.signal(number, _handle)
        yield
    finally:
        _shields.remove(shield)
        while _displaced and not _shields and threading.current_thread() is threading.main_thread():
            signal.signal(*_displaced.popitem())


def _handle(number: int, frame: FrameType | None) -> None:
    # A handler can itself be interrupted, and a burst of signals would nest it until the stack ran out.
    global _handling
    if _handling:
        return
    _handling = True
    try:
        exception = KeyboardInterrupt() if number == signal.SIGINT else Terminated(number)
        if not _shields:
            raise exception
        next((shield for shield in _shields if shield.depth), _shields[-1]).interrupt(exception)
    finally:
        _handling = False


def describe_stop(error: BaseException) -> tuple[Status, str]:
    """The status and the reason to record for a run that this exception ended."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", "stopped by SIGINT (Ctrl-C)"
    if isinstance(error, Terminated):
        return "interrupted", f"stopped by {error.name}"
    if isinstance(error, BrokenPipeError):
        return "interrupted", "the pipe that it was writing to closed"
    if isinstance(error, SystemExit):
        return "interrupted", "the script exited"
    return "failed", str(error) if hasattr(error, "exit_status") else f"{type(error).__name__}: {error}"
