"""Start an owner that outlives this terminal, and wait until its run is going."""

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
from controller.watching.snapshot import Snapshot
from drivers.errors import HardwareError

_LOOK_S = 0.05


class Started(NamedTuple):
    #: None if the process ended before its run was seen going: it failed, or the run was short.
    going: tuple[endpoint.Card, Snapshot] | None
    status: int
    #: What it has written so far to its standard output, and to its standard error.
    said: str
    told: str


def check_reachable() -> None:
    """Raise if a process that was started now could not be found again."""
    if obstacle := endpoint.obstacle():
        raise HardwareError(
            f"a run in the background could be neither watched nor stopped: {obstacle}"
        )


def start_in_background(module: str, words: Sequence[str]) -> Started:
    """Run `python -m module words`, with no terminal."""
    check_reachable()
    token = secrets.token_hex(6)
    environment = os.environ | {endpoint.DETACHED_VARIABLE: token, "PYTHONIOENCODING": "utf-8"}
    with tempfile.TemporaryFile() as said, tempfile.TemporaryFile() as told:
        # With -P, a folder named controller in the working directory cannot stand in for ours.
        command = [sys.executable, "-P", "-m", module, *words]
        child = _spawn(command, stdin=subprocess.DEVNULL, stdout=said, stderr=told, env=environment)
        try:
            going = _wait_for_run(child, token)
        except BaseException as error:
            error.add_note(
                f"Process {child.pid} goes on in the background; `twinrig stop` ends it."
            )
            raise
        finally:
            threading.Thread(target=child.wait, name="twinrig-reap", daemon=True).start()
        return Started(going, 0 if going else child.returncode, _text(said), _text(told))


def _wait_for_run(
    child: "subprocess.Popen[bytes]", token: str
) -> tuple[endpoint.Card, Snapshot] | None:
    while child.poll() is None:
        for card in (card for card in endpoint.cards() if card.detached == token):
            with Client(card, "twinrig") as client:
                if client.wait(_is_going, float("inf")) and client.snapshot is not None:
                    return card, client.snapshot
        time.sleep(_LOOK_S)
    return None


def _is_going(snapshot: Snapshot) -> bool:
    return snapshot.in_run and snapshot.work is None


def _spawn(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            # An SSH server ends every process of its job with the connection.
            return subprocess.Popen(
                command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **options
            )
        except PermissionError:  # This job lets no process leave it.
            return subprocess.Popen(command, creationflags=flags, **options)
    else:
        return subprocess.Popen(command, start_new_session=True, **options)


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace").replace("\r\n", "\n").rstrip()
