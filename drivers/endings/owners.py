"""Who has a rig open in this process, and how one thread ends the work of another.

A thread is inside `rig.guard` while it talks to the rig. An exception that is posted to the guard
is raised when that talk ends. One that is set as its `halt` refuses every further voltage and step.
"""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from drivers.errors import TwinrigError
from drivers.rig.rig import Rig

#: A thread that has left its rig alone for this long is taken to be doing something else.
_IDLE_S = 0.1
#: A thread that is told to stop gets this long to finish its step, and to put back any edges that
#: it has moved.
_UNWINDING_S = 10.0


@dataclass(eq=False)
class Owner:
    """An open rig, with the three ways in which its session can be stopped."""

    rig: Rig
    #: Closes the session in the ordinary way.
    close: Callable[[], None]
    #: Closes any record with this exception as its reason, makes the rig safe and closes it.
    end: Callable[[BaseException], None]
    #: Puts the outputs at 0 V, and leaves the rig open.
    rest: Callable[[], None]
    #: The time of day at which the rig was opened.
    since: str = field(default_factory=lambda: time.strftime("%H:%M:%S"))


#: Every owner in this process, the oldest first. A forked child owns none of its parent's rigs.
owners: list[Owner] = []
if sys.platform != "win32":
    os.register_at_fork(after_in_child=owners.clear)


def end_owners(chosen: Iterable[Owner], stop: SystemExit) -> None:
    """End these owners' sessions, whichever threads are using them.

    Args:
        chosen: The owners to end.
        stop: The reason for the record. Any other thread raises it at its next use of the rig.
    """
    chosen = list(chosen)
    elsewhere = [owner for owner in chosen if owner.rig.guard.used_elsewhere]
    here = [owner for owner in chosen if owner not in elsewhere]
    # Ask the other threads to stop now, so that they can finish while this thread ends its own.
    for owner in elsewhere:
        owner.rig.guard.post(stop)

    # This thread's rigs go first, because they need no wait.
    for owner in here:
        _end(owner, stop)
    for owner in elsewhere:
        is_idle = comes_to_rest(owner, _UNWINDING_S)
        owner.rig.guard.halt = stop  # From now on, the rig refuses every voltage and step.
        # A thread that is still busy with the outputs at 0 V is waiting for a person. It is left
        # alone, because after the halt it can apply nothing more.
        if is_idle or owner.rig.energised:
            _end(owner, stop)


def _end(owner: Owner, stop: SystemExit) -> None:
    """End one session. Closing may raise the posted `stop` on this thread, which ignores it."""
    with contextlib.suppress(type(stop)), reporting():
        owner.end(stop)


def comes_to_rest(owner: Owner, within_s: float) -> bool:
    """Wait until no thread is working with this owner's rig. Say whether that happened in time."""
    guard = owner.rig.guard
    deadline_s = time.monotonic() + within_s
    while True:
        uses_before = guard.turns
        time.sleep(_IDLE_S)
        if not guard.busy and guard.turns == uses_before:
            return True
        if time.monotonic() >= deadline_s:
            return False


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Log any error of twinrig's in this block, in place of raising it.

    A rig that cannot be made safe must not hold up the next, and there may be no caller to tell.
    """
    try:
        yield
    except TwinrigError as error:
        logging.getLogger("twinrig").error("%s", error)
