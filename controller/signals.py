"""Turn the signals that end a process into exceptions, raised only between exchanges with the rig."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from controller.records.summary import Status
from drivers.shield import Shield

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Terminated(SystemExit):
    """A signal other than Ctrl-C. Uncaught, it ends Python quietly with status 128 + n."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.name = signal.Signals(number).name


@contextlib.contextmanager
def handling_signals(shield: Shield) -> Iterator[None]:
    """Handle them until the exit, which gives the old handlers back. Only the main thread can."""

    def handle(number: int, frame: FrameType | None) -> None:
        shield.interrupt(KeyboardInterrupt() if number == signal.SIGINT else Terminated(number))

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            # An ignored SIGHUP is `nohup`: the user wants the run to outlive the terminal.
            if not (number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                previous[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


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
