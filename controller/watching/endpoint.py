"""How a rig's owner, the process that holds it, is reached by its own user and by no other.

An owner listens on a Unix socket or a Windows named pipe. It leaves a card, with that address and a
random key, in a folder that only its user can open. Before anything else is said, each end proves
that it has the key. A Windows pipe has the system's default permissions, which let another user
open it for reading, so there the key is the only guard.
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

#: The errors that talking on a line can raise. Python's own handshake checks with `assert`.
LINE_ERRORS = (OSError, EOFError, AuthenticationError, AssertionError, MalformedError)
#: The environment variable that marks a process as started in the background. It holds a random
#: word, by which the starter recognises that process's card.
DETACHED_VARIABLE = "TWINRIG_DETACHED"
#: Unix systems limit the path of a socket to a little more than this.
_MOST_SOCKET_PATH_BYTES = 100
#: How many viewers may be waiting to be accepted.
_BACKLOG = 16
#: How long `is_live` waits to connect. Connecting to an owner that has gone fails at once.
_CALL_S = 0.5


@dataclass(frozen=True)
class Card:
    """What an owner leaves in a file to say who it is and how to reach it."""

    #: The random name of the card's file.
    name: str
    address: str
    key: str
    #: What its rig is known by, as `claims_of` gives it.
    claims: tuple[str, ...]
    rig_name: str
    pid: int
    user: str
    command: str
    #: When the owner began to listen, in seconds since 1970.
    since_s: float
    #: The value of `DETACHED_VARIABLE`; empty for an owner that was started in the ordinary way.
    detached: str

    def __str__(self) -> str:
        return f"process {self.pid} ({self.command})"

    @property
    def since(self) -> str:
        """The local date and time at which the owner began to listen."""
        return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(self.since_s))


def claims_of(spec: RigSpec, resources: Iterable[str]) -> tuple[str, ...]:
    """Return the names by which a rig is known.

    They are the `resources` that it locks or, if it locks none, its built-in name or its file.
    """
    locked = tuple(sorted(set(resources)))
    if locked:
        return locked
    if spec.name in BUILT_IN_RIGS:
        return (f"rig {spec.name}",)
    return (f"rig {spec.folder / Path(spec.name).name}",)


def listen(spec: RigSpec, resources: Iterable[str]) -> tuple[connection.Listener, Card]:
    """Listen for viewers of the rig that locks these resources, and write the owner's card."""
    name = secrets.token_hex(6)
    folder = _cards_folder()
    card = Card(
        name=name,
        address=_address(folder, name),
        key=secrets.token_hex(32),
        claims=claims_of(spec, resources),
        rig_name=spec.name,
        pid=os.getpid(),
        user=lock.user_name(),
        command=lock.command_line(),
        since_s=time.time(),
        detached=os.environ.get(DETACHED_VARIABLE, ""),
    )
    with contextlib.ExitStack() as on_failure:
        listener = on_failure.enter_context(connection.Listener(card.address, backlog=_BACKLOG))
        (folder / f"{name}.json").write_bytes(encode(card))
        on_failure.pop_all()  # The card was written, so the listener stays open.
    return listener, card


def cards() -> list[Card]:
    """Return the cards of this user's owners, the newest first. Some owners may have died."""
    found = []
    with contextlib.suppress(OSError):
        for path in _cards_folder().glob("*.json"):
            with contextlib.suppress(OSError, MalformedError):
                found.append(decode(Card, path.read_bytes()))
    return sorted(found, key=lambda card: -card.since_s)


def obstacle() -> str:
    """Say why no owner can leave a card or be found by one, or return "" if all is well."""
    cure = "TWINRIG_LOCK_DIR can name another folder"
    try:
        folder = _cards_folder()
    except OSError as error:
        if error.strerror:
            return f"{error.filename}: {error.strerror}. {cure}"
        return f"{error}. {cure}"
    if not os.access(folder, os.W_OK):
        return f"{folder}: is read-only. {cure}"
    return ""


def remove_card(card: Card) -> None:
    """Delete a card's file, if it is still there."""
    with contextlib.suppress(OSError):
        (_cards_folder() / f"{card.name}.json").unlink()


def dial(card: Card) -> Connection | None:
    """Connect to an owner. If it has gone, clear away its card and socket, and return None."""
    try:
        return connection.Client(card.address)
    except (FileNotFoundError, ConnectionRefusedError):
        remove_card(card)
        if sys.platform != "win32":
            Path(card.address).unlink(missing_ok=True)
        return None


def is_live(card: Card) -> bool:
    """Say whether an owner still exists, even if it is hung.

    Connecting to a hung owner may take for ever, so it is tried on another thread. Only an attempt
    that finds nobody listening shows that the owner has gone.
    """
    gone = threading.Event()

    def try_calling() -> None:
        with contextlib.suppress(OSError):
            if line := dial(card):
                line.close()
            else:
                gone.set()

    caller = threading.Thread(target=try_calling, name="twinrig-call", daemon=True)
    caller.start()
    caller.join(_CALL_S)
    return not gone.is_set()


def shake_hands(line: Connection, card: Card, *, as_owner: bool) -> None:
    """Have each end prove that it has the card's key. The viewer proves it first."""
    key = card.key.encode()
    if as_owner:
        connection.deliver_challenge(line, key)
        connection.answer_challenge(line, key)
    else:
        connection.answer_challenge(line, key)
        connection.deliver_challenge(line, key)


def hang_up(line: Connection) -> None:
    """End the talk on a line. A thread that is waiting on it wakes, and can then close it."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            line.close()
        else:
            with socket.fromfd(line.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as duplicate:
                duplicate.shutdown(socket.SHUT_RDWR)


if sys.platform == "win32":

    def _cards_folder() -> Path:
        """Return a folder under the user's profile, which Windows keeps other users out of."""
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
        """Return a socket's path: in this folder or, if that would be too long, under /tmp."""
        if len(os.fsencode(folder / name)) > _MOST_SOCKET_PATH_BYTES:
            folder = _private(Path(f"/tmp/twinrig-user-{os.geteuid()}"))
        return str(folder / name)

    def _private(folder: Path) -> Path:
        """Make the folder if need be, and return it. Raise if another user could open it."""
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid()
        open_to_others = found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        if not is_ours or open_to_others:
            raise PermissionError(
                f"{folder} is not a folder that only this user can open; delete it"
            )
        return folder
