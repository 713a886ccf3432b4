"""What a host must know of the script's process, beyond its own session."""

import contextlib
import sys
from collections.abc import Iterator
from typing import NamedTuple

from controller.watching.server import Place
from drivers.endings.signals import Terminated
from drivers.rig.rig import Rig


class LeftPause(NamedTuple):
    """Who has paused a rig, and who, if anyone, has made it safe."""

    held_by: str
    kept_safe_by: str


#: If a session closes while a viewer has it paused, this process's next session on that rig starts
#: paused.
pauses_left: dict[Place, LeftPause] = {}
#: The open rigs whose sessions were made on the main thread.
main_thread_rigs: list[Rig] = []


def at_a_prompt() -> bool:
    """Say whether Python is interactive, as in a notebook.

    A stop then closes the session, and raises nothing. An exception between two cells would end the
    notebook and lose its data.
    """
    return hasattr(sys, "ps1")


@contextlib.contextmanager
def sparing_other_rigs() -> Iterator[None]:
    """Hold back a stop until the script ends any exchange with another rig, as SIGTERM does."""
    try:
        yield
    except Terminated as stop:
        busy_rig = next((rig for rig in main_thread_rigs if rig.guard.depth), None)
        if busy_rig is None:
            raise
        busy_rig.guard.post(stop)
