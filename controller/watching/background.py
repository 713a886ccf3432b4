"""Start a process that outlives this terminal, and wait until its run is going.

That process becomes the rig's owner. It is found by its card, the file that says how to reach it.
"""

import math
import os
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from controller.watching import endpoint
from controller.watching.client import Client
from controller.watching.frame import Frame
from drivers.errors import HardwareError

#: How often to look for the new process's card.
_LOOK_S = 0.05


class Going(NamedTuple):
    """The new process's card, and the first report from it that shows its run going."""

    card: endpoint.Card
    frame: Frame


class Started(NamedTuple):
    """What became of a process that was started in the background."""

    #: None if the process ended before its run was seen going: it failed, or the run was short.
    going: Going | None
    #: Its exit status, or 0 if it is still going.
    status: int
    #: What it has written so far to its standard output.
    said: str
    #: What it has written so far to its standard error.
    told: str


def check_reachable() -> None:
    """Raise if a process that was started now could not be found again."""
    if obstacle := endpoint.obstacle():
        raise HardwareError(
            f"a run in the background could be neither watched nor stopped: {obstacle}"
        )


def start_in_background(module: str, words: Sequence[str]) -> Started:
    """Run `python -m module words` with no terminal, and wait until its run is going or it ends."""
    check_reachable()
    token = secrets.token_hex(6)  # The child puts this on its card, by which we know it.
    environment = os.environ | {endpoint.DETACHED_VARIABLE: token, "PYTHONIOENCODING": "utf-8"}
    # With -P, a folder named controller in the working directory cannot stand in for ours.
    command = [sys.executable, "-P", "-m", module, *words]
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        child = _spawn(
            command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=environment
        )
        try:
            going = _wait_for_run(child, token)
        except BaseException as error:
            error.add_note(
                f"Process {child.pid} goes on in the background; `twinrig stop` ends it."
            )
            raise
        finally:
            # Collect the child's exit status whenever it ends, so that it leaves no zombie.
            threading.Thread(target=child.wait, name="twinrig-reap", daemon=True).start()
        status = 0 if going else child.returncode
        return Started(going, status, _read_text(stdout), _read_text(stderr))


def _wait_for_run(child: "subprocess.Popen[bytes]", token: str) -> Going | None:
    """Watch the owner whose card bears `token` until its run is going. Return None if it ends."""
    while child.poll() is None:
        for card in endpoint.cards():
            if card.detached != token:
                continue
            with Client(card, "twinrig") as client:
                if client.wait(_is_going, math.inf) and client.frame is not None:
                    return Going(card, client.frame)
        time.sleep(_LOOK_S)
    return None


def _is_going(frame: Frame) -> bool:
    """Say whether a run has begun, and the work of starting or resuming it is over."""
    return frame.in_run and frame.work is None


def _spawn(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Start a process that does not end with this terminal. The options are those of `Popen`."""
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            # Leave our Windows job (a group of processes), which an SSH server ends at logout.
            leaving_job = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=leaving_job, **options)
        except PermissionError:  # This job lets no process leave it.
            return subprocess.Popen(command, creationflags=flags, **options)
    else:
        return subprocess.Popen(command, start_new_session=True, **options)


def _read_text(file: IO[bytes]) -> str:
    file.seek(0)
    text = file.read().decode(errors="replace")
    return text.replace("\r\n", "\n").rstrip()
