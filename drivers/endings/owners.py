"""Who has a rig open in this process, and how one thread ends the work of another."""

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
#: A thread that has been told to stop gets this long to finish its step, and to put back any edges that it moved.
_UNWINDING_S = 10.0


@dataclass(eq=False)
class Owner:
    rig: Rig
    close: Callable[[], None]
    #: Close any record with this as its reason, make the rig safe and let go of it.
    end: Callable[[BaseException], None]
    #: Put the outputs at 0 V, and stay open.
    rest: Callable[[], None]
    since: str = field(default_factory=lambda: time.strftime("%H:%M:%S"))


#: The oldest first. A forked child owns none of its parent's rigs.
owners: list[Owner] = []
if sys.platform != "win32":
    os.register_at_fork(after_in_child=owners.clear)


def end_owners(chosen: Iterable[Owner], stop: SystemExit) -> None:
    """End each, whichever thread is using it. That thread meets `stop` at its next use of the rig."""
    chosen = list(chosen)
    elsewhere = [owner for owner in chosen if owner.rig.guard.used_elsewhere]
    for owner in elsewhere:
        owner.rig.guard.post(stop)
    for owner in sorted(chosen, key=elsewhere.__contains__):
        guard = owner.rig.guard
        if owner in elsewhere:
            gave_way = comes_to_rest(owner, _UNWINDING_S)
            guard.halt = stop
            if not gave_way and not owner.rig.energised:
                continue  # It is waiting for a person, at 0 V, and can now apply nothing more.
        with contextlib.suppress(type(stop)), reporting():
            owner.end(stop)


def comes_to_rest(owner: Owner, within_s: float) -> bool:
    """Wait until no thread is working with its rig."""
    guard = owner.rig.guard
    deadline = time.monotonic() + within_s
    while True:
        turns = guard.turns
        time.sleep(_IDLE_S)
        if not guard.busy and guard.turns == turns:
            return True
        if time.monotonic() >= deadline:
            return False


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """One rig that cannot be made safe must not keep the next from it, and there may be no caller to raise to."""
    try:
        yield
    except TwinrigError as error:
        logging.getLogger("twinrig").error("%s", error)
