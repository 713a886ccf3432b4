"""Where an owner can be reached, by its own user and by no other.

An owner listens on a Unix socket or a Windows named pipe, and leaves a card with that address and a random key in a
folder that only its user can open. Before anything else is said, each end proves that it has the key.
A Windows pipe has the system's default permissions, which let another user open it for reading, so there the key is
the only guard.
"""

import contextlib
import os
import secrets
import socket
import stat
import sys
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from multiprocessing import AuthenticationError, connection
from pathlib import Path

from controller.watching.wire import MalformedError, decode, encode
from drivers import lock
from drivers.spec.rig_file import BUILT_IN_RIGS, RigSpec

if sys.platform == "win32":
    Connection = connection.PipeConnection | connection.Connection
else:
    Connection = connection.Connection

#: All that talking on a line can raise. Python's own handshake asserts what it is sent.
LINE_ERRORS = (OSError, EOFError, AuthenticationError, AssertionError, MalformedError)
#: Set for a process that is started in the background, to a word by which its starter knows its card.
DETACHED_VARIABLE = "TWINRIG_DETACHED"
_MOST_SOCKET_PATH_BYTES = 100
_BACKLOG = 16
_CALL_S = 0.5


@dataclass(frozen=True)
class Card:
    name: str
    address: str
    key: str
    #: From `claims_of`.
    claims: tuple[str, ...]
    rig_name: str
    pid: int
    user: str
    command: str
    #: In seconds since 1970.
    since_s: float
    #: The value of `DETACHED_VARIABLE`; empty for an owner that was started in the ordinary way.
    detached: str

    def __str__(self) -> str:
        return f"process {self.pid} ({self.command})"

    @property
    def since(self) -> str:
        return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(self.since_s))


def claims_of(spec: RigSpec, resources: Iterable[str]) -> tuple[str, ...]:
    """What a rig is known by: the devices that it locks or, if it locks none, its built-in name or its file."""
    file = spec.name if spec.name in BUILT_IN_RIGS else str(spec.folder / Path(spec.name).name)
    return tuple(sorted(set(resources))) or (f"rig {file}",)


def listen(spec: RigSpec, resources: Iterable[str]) -> tuple[connection.Listener, Card]:
    """Open an endpoint, and leave its card."""
    name = secrets.token_hex(6)
    folder = _cards_folder()
    address = _address(folder, name)
    claims = claims_of(spec, resources)
    key = secrets.token_hex(32)
    process = (
        os.getpid(),
        lock.user_name(),
        lock.command_line(),
        time.time(),
        os.environ.get(DETACHED_VARIABLE, ""),
    )
    card = Card(name, address, key, claims, spec.name, *process)
    with contextlib.ExitStack() as on_failure:
        listener = on_failure.enter_context(connection.Listener(address, backlog=_BACKLOG))
        (folder / f"{name}.json").write_bytes(encode(card))
        on_failure.pop_all()
    return listener, card


def cards() -> list[Card]:
    """Those of this user's owners, the newest first. Some may have been killed."""
    found = []
    with contextlib.suppress(OSError):
        for path in _cards_folder().glob("*.json"):
            with contextlib.suppress(OSError, MalformedError):
                found.append(decode(Card, path.read_bytes()))
    return sorted(found, key=lambda card: -card.since_s)


def obstacle() -> str:
    """Why no owner can leave a card, or be found by one; empty if nothing is in the way."""
    try:
        folder = _cards_folder()
    except OSError as error:
        why = f"{error.filename}: {error.strerror}" if error.strerror else str(error)
    else:
        why = "" if os.access(folder, os.W_OK) else f"{folder}: is read-only"
    return why and f"{why}. TWINRIG_LOCK_DIR can name another folder"


def remove_card(card: Card) -> None:
    with contextlib.suppress(OSError):
        (_cards_folder() / f"{card.name}.json").unlink()


def dial(card: Card) -> Connection | None:
    """None if that owner has gone. What it left behind is then cleared away."""
    try:
        return connection.Client(card.address)
    except (FileNotFoundError, ConnectionRefusedError):
        remove_card(card)
        if sys.platform != "win32":
            Path(card.address).unlink(missing_ok=True)
        return None


def is_live(card: Card) -> bool:
    """An owner that is hung is live too. A call to it may never return, hence the thread."""
    gone = threading.Event()

    def call() -> None:
        with contextlib.suppress(OSError):
            if line := dial(card):
                line.close()
            else:
                gone.set()

    caller = threading.Thread(target=call, name="twinrig-call", daemon=True)
    caller.start()
    caller.join(_CALL_S)
    return not gone.is_set()


def shake_hands(line: Connection, card: Card, *, as_owner: bool) -> None:
    steps = [connection.deliver_challenge, connection.answer_challenge]
    for step in steps if as_owner else reversed(steps):
        step(line, card.key.encode())


def hang_up(line: Connection) -> None:
    """Wake a thread that is waiting on this line, for it to close it."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            line.close()
        else:
            with socket.fromfd(line.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as same:
                same.shutdown(socket.SHUT_RDWR)


if sys.platform == "win32":

    def _cards_folder() -> Path:
        """Under the user's profile, which Windows keeps other users out of."""
        profile = Path(os.environ.get("LOCALAPPDATA") or Path.home())
        folder = profile / "twinrig" / lock.digest(str(lock.lock_folder()))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder

    def _address(folder: Path, name: str) -> str:
        return rf"\\.\pipe\twinrig-{name}"

else:

    def _cards_folder() -> Path:
        return _private(lock.made_folder().absolute() / f"user-{os.geteuid()}")

    def _address(folder: Path, name: str) -> str:
        if len(os.fsencode(folder / name)) > _MOST_SOCKET_PATH_BYTES:
            folder = _private(Path(f"/tmp/twinrig-user-{os.geteuid()}"))
        return str(folder / name)

    def _private(folder: Path) -> Path:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
            raise PermissionError(
                f"{folder} is not a folder that only this user can open; delete it"
            )
        return folder
