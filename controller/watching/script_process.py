"""What `Host`, which serves one session's viewers, must know of the script's other sessions."""

import contextlib
import sys
from collections.abc import Iterator
from typing import NamedTuple

from controller.watching.server import Place
from drivers.endings.signals import Terminated
from drivers.rig.rig import Rig


class LeftPause(NamedTuple):
    """Who has paused a rig, and who, if anyone, has made it safe."""

    paused_by: str
    kept_safe_by: str


#: If a session closes while a viewer has it paused, this process's next session on that rig starts
#: paused.
pauses_left: dict[Place, LeftPause] = {}
#: The open rigs whose sessions were made on the main thread.
main_thread_rigs: list[Rig] = []


def python_is_interactive() -> bool:
    """Say whether this is a notebook or Python's prompt. Only those define `sys.ps1`."""
    return hasattr(sys, "ps1")


@contextlib.contextmanager
def sparing_other_rigs() -> Iterator[None]:
    """Keep a stop that the block raises from cutting into an exchange with another rig.

    The block runs as an interruption of the script, which may be talking to another rig just then.
    If so, that rig's guard takes the stop, and raises it when the exchange is over.
    """
    try:
        yield
    except Terminated as stop:
        busy_rig = next((rig for rig in main_thread_rigs if rig.guard.depth), None)
        if busy_rig is None:
            raise
        busy_rig.guard.post(stop)
