"""Leave rigs safe when the code that used them ends without closing them: a script, a thread or a notebook's cell."""

import atexit
import concurrent.futures.thread  # noqa: F401 - hooks run last first, and ours must run before it waits for its pools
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
    """For as long as it has its rig open."""
    _hook_into_python()
    if (shell := getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()) is not None:
        shell.events.register("post_run_cell", _cell_ended)
    owners.append(owner)
    try:
        with handling_signals(owner.rig.guard) as heard:
            if not heard and owner.rig.resources:
                _log.warning(
                    "%s is being opened outside the main thread, where twinrig cannot catch the signals that end a "
                    "process. After one, the outputs may stay live until `twinrig safe`. Open the session in the main "
                    "thread, and then hand it to this one",
                    owner.rig.spec.name,
                )
            yield
    finally:
        with contextlib.suppress(ValueError):
            owners.remove(owner)


def stop_for(cause: str) -> Terminated:
    """What a thread meets when another ends its session. Uncaught, it ends that thread quietly."""
    return Terminated(signal.SIGTERM, cause)


@functools.cache
def _hook_into_python() -> None:
    atexit.register(_process_ended)
    # `atexit` waits for every other thread first. This is the hook that the standard library's own pools use.
    with contextlib.suppress(AttributeError, RuntimeError):
        threading._register_atexit(_script_ended)  # type: ignore[attr-defined]
    report = threading.excepthook

    def thread_failed(failure: threading.ExceptHookArgs) -> None:
        try:
            _rest(_used_here(), f"the thread that drove it ended with {failure.exc_type.__name__}")
        finally:
            report(failure)

    threading.excepthook = thread_failed


def _script_ended() -> None:
    """The main thread is done, and other threads may go on for ever."""
    error = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)
    if error is not None:
        for owner in _used_here():
            with reporting():
                owner.end(error)
        end_owners(owners, stop_for(f"{type(error).__name__} in the main thread"))
    elif any(
        not thread.daemon
        for thread in threading.enumerate()
        if thread is not threading.main_thread()
    ):
        # One of them may have been handed the session, so it stays open.
        _rest(
            [owner for owner in _used_here() if comes_to_rest(owner, 0.0)],
            "the script that drove it has ended",
        )


def _process_ended() -> None:
    for owner in _used_here():
        with reporting():
            owner.close()
    end_owners(owners, stop_for("the end of the script"))


def _cell_ended(result: Any) -> None:
    """A notebook catches what would end a script."""
    if isinstance(getattr(result, "error_in_exec", None), KeyboardInterrupt | Terminated):
        _rest(_used_here(), "the cell was interrupted")


def _used_here() -> list[Owner]:
    return [owner for owner in owners[::-1] if not owner.rig.guard.used_elsewhere]


def _rest(chosen: list[Owner], why: str) -> None:
    for owner in chosen:
        if owner.rig.energised:
            with reporting():
                owner.rest()
                _log.warning(
                    "%s: the outputs were put at 0 V, because %s", owner.rig.spec.name, why
                )
