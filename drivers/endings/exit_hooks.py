"""Leave rigs safe when a script, a thread or a notebook's cell ends without closing them.

An `Owner` is one open rig, with the functions that close its session or put its outputs at 0 V.
"""

import atexit

# Importing this registers its exit hook, which waits for every thread pool. Hooks run in reverse
# order, so ours then runs before that wait.
import concurrent.futures.thread  # noqa: F401
import contextlib
import functools
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from drivers.endings.owners import Owner, comes_to_rest, end_owners, owners, reporting
from drivers.endings.signals import Terminated, handling_signals

_log = logging.getLogger("twinrig")


@contextlib.contextmanager
def watching_over(owner: Owner) -> Iterator[None]:
    """During the block, make the rig safe on a signal, or if its script or thread ends."""
    _hook_into_python()
    _hook_into_notebook()
    owners.append(owner)
    try:
        with handling_signals(owner.rig.guard) as hears_sigterm:
            locks_instruments = bool(owner.rig.resources)
            if locks_instruments and not hears_sigterm:
                _log.warning(
                    "%s is being opened outside the main thread, where twinrig cannot catch the "
                    "signals that end a process. After one, the outputs may stay live until "
                    "`twinrig safe`. Open the session in the main thread, and then hand it to "
                    "this one",
                    owner.rig.spec.name,
                )
            yield
    finally:
        with contextlib.suppress(ValueError):
            owners.remove(owner)


def stop_for(cause: str) -> Terminated:
    """Return the exception with which one thread stops another. Uncaught, it prints nothing."""
    return Terminated(signal.SIGTERM, cause)


@functools.cache
def _hook_into_python() -> None:
    """Ask to be told when the script, the process or a failing thread ends. This runs only once."""
    atexit.register(_process_ended)
    # `atexit` runs only after every other thread has ended. This private hook, which the standard
    # library's own thread pools use, runs as soon as the main thread has.
    with contextlib.suppress(AttributeError, RuntimeError):
        threading._register_atexit(_script_ended)  # type: ignore[attr-defined]

    earlier_hook = threading.excepthook

    def thread_failed(failure: threading.ExceptHookArgs) -> None:
        """Put the failed thread's rigs at 0 V, and then let its error be reported."""
        try:
            why = f"the thread that drove it ended with {failure.exc_type.__name__}"
            _put_to_rest(_last_used_by_this_thread(), why)
        finally:
            earlier_hook(failure)

    threading.excepthook = thread_failed


def _hook_into_notebook() -> None:
    """If this is IPython or a notebook, ask to be told when each cell ends."""
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    if get_ipython is None:
        return
    shell = get_ipython()
    if shell is not None:
        shell.events.register("post_run_cell", _cell_ended)


def _script_ended() -> None:
    """Make rigs safe as the main thread ends, since other threads may keep the process for ever.

    After an uncaught error, every session is ended. After an ordinary end with threads still
    running, the idle rigs that the main thread used last are only put at 0 V.
    """
    error = _uncaught_error()
    if error is not None:
        for owner in _last_used_by_this_thread():
            with reporting():
                owner.end(error)
        end_owners(owners, stop_for(f"{type(error).__name__} in the main thread"))
    elif _other_threads_go_on():
        # One of those threads may have been handed the session, so it stays open.
        idle = [owner for owner in _last_used_by_this_thread() if comes_to_rest(owner, 0.0)]
        _put_to_rest(idle, "the script that drove it has ended")


def _uncaught_error() -> BaseException | None:
    """Return the exception that ended the script, if one did."""
    if hasattr(sys, "ps1"):
        return None  # At an interactive prompt, the last error ended nothing.
    return getattr(sys, "last_value", None)


def _other_threads_go_on() -> bool:
    """Say whether any thread but the main one will keep the process alive."""
    others = [thread for thread in threading.enumerate() if thread is not threading.main_thread()]
    return any(not thread.daemon for thread in others)


def _process_ended() -> None:
    """Close this thread's rigs in the ordinary way, and end the work of any other thread."""
    for owner in _last_used_by_this_thread():
        with reporting():
            owner.close()
    end_owners(owners, stop_for("the end of the script"))


def _cell_ended(result: Any) -> None:
    """Put the outputs at 0 V after an interruption, which in a notebook ends only the cell."""
    error = getattr(result, "error_in_exec", None)
    if isinstance(error, KeyboardInterrupt | Terminated):
        _put_to_rest(_last_used_by_this_thread(), "the cell was interrupted")


def _last_used_by_this_thread() -> list[Owner]:
    """Return the owners whose rigs this thread was the last to use, the newest first."""
    return [owner for owner in owners[::-1] if not owner.rig.guard.used_elsewhere]


def _put_to_rest(chosen: list[Owner], why: str) -> None:
    """Put any live outputs of these owners at 0 V, and log why. Their rigs stay open."""
    for owner in chosen:
        if not owner.rig.energised:
            continue
        with reporting():
            owner.rest()
            _log.warning("%s: the outputs were put at 0 V, because %s", owner.rig.spec.name, why)
