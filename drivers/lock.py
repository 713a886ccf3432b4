"""Give each device one owner at a time, among all the processes and users of this machine.

Each resource, such as a serial port, has a lock file in one shared folder. The operating system
drops a lock when its holder dies. Beside the lock file is a "note", a file that names the holder.
"""

import contextlib
import getpass
import hashlib
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from filelock import lock_descriptor, unlock_descriptor

from drivers.errors import HardwareError, RigBusyError

#: The wait for a lock that is taken. `last_holder` takes a free lock for a moment, and nobody
#: should be refused because of that.
_LOCKING_S = 0.05
#: The wait for a lock file that cannot be opened. A virus scanner may have it open, or another user
#: may have made it and not yet opened it to all.
_OPENING_S = 1.0
#: Each of those two waits is spread over this many tries.
_TRIES = 10
#: Flags that follow no link and wait on no named pipe. Any user can put either in the folder.
_PLAIN_FILE = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
#: No more of a note is read than this, since any user can write one.
_MOST_NOTE_BYTES = 1000
#: A command line is cut to this many characters, to fit in a message.
_LONGEST_COMMAND = 200
#: This many hex digits keep names apart, and paths short.
_DIGEST_DIGITS = 24


class _Lock(NamedTuple):
    descriptor: int
    #: The time of day at which the lock was taken.
    since: str


class Holder(NamedTuple):
    """Who holds a lock, or who died while holding it."""

    is_held: bool
    #: The holder in words. It is empty if the lock is free, and was released in the ordinary way.
    who: str


#: The locks that this process holds, by their files.
_held: dict[Path, _Lock] = {}


@contextlib.contextmanager
def hold(resources: Iterable[str], cure: str = "stop that one or wait for it") -> Iterator[None]:
    """Hold all of these resources during the block, or raise at once and say who has one of them.

    Args:
        resources: The names of what to lock.
        cure: What the error tells the user to do about another process that holds one.
    """
    with contextlib.ExitStack() as releases:
        for resource in sorted(set(resources)):
            path = _lock_path(resource)
            ours = _held.get(path)
            if ours is not None:
                raise RigBusyError(
                    f"{resource} is in use by process {os.getpid()}, which is this very one. "
                    f"It took it at {ours.since} and has not let go; close what has it open. "
                    "`Session.close_all()` closes every session"
                )
            if not _acquire(path):
                raise RigBusyError(f"{resource} is in use by {_present_holder(path)}; {cure}")
            releases.callback(_release, path)
            releases.enter_context(_noting_holder(path))
        yield


def last_holder(resources: Iterable[str]) -> Holder:
    """Return who holds one of these resources, or else who died while holding one."""
    died = ""
    for resource in sorted(set(resources)):
        path = _lock_path(resource)
        if path in _held or not _acquire(path):
            return Holder(is_held=True, who=_present_holder(path))
        if not died:
            died = _read_holder(path)  # A free lock still has a note only if its holder died.
        _release(path)
    return Holder(is_held=False, who=died)


def lock_folder() -> Path:
    """Return the folder of the locks. All users share it, so it is no per-user temporary folder."""
    chosen = os.environ.get("TWINRIG_LOCK_DIR")
    if chosen:
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"), "twinrig-locks")
    return Path("/tmp/twinrig-locks")


def made_folder() -> Path:
    """Return the folder of the locks, after making it if need be.

    Whatever this user's umask, all users may write in the new folder, and enter any new parent.
    """
    folder = lock_folder().absolute()
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                path.chmod(0o777 if path == folder else 0o755)
    return folder


def user_name() -> str:
    """Return this user's login name, or "unknown" if the system has none."""
    with contextlib.suppress(KeyError, OSError, ImportError):
        return getpass.getuser()
    return "unknown"


def command_line() -> str:
    """Return the command that started this process, in a short form for messages."""
    program = Path(sys.argv[0] if sys.argv else "")
    if program.name == "__main__.py" and program.parent.name in ("controller", "twinrig"):
        name = "twinrig"
    elif program.name:
        name = program.name
    else:
        name = "python"
    return " ".join([name, *sys.argv[1:]])[:_LONGEST_COMMAND]


def digest(text: str) -> str:
    """Return a name that stands for this text, and that any file system takes."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:_DIGEST_DIGITS]


# The lock files.


def _lock_path(resource: str) -> Path:
    return lock_folder().absolute() / f"{digest(resource)}.lock"


def _acquire(path: Path) -> bool:
    """Take the lock on this file, and say whether it was free."""
    try:
        made_folder()
        with contextlib.ExitStack() as unless_locked:
            descriptor = _open_with_retries(path)
            unless_locked.callback(os.close, descriptor)
            for _ in range(_TRIES):
                if lock_descriptor(descriptor, blocking=False):
                    _held[path] = _Lock(descriptor, since=time.strftime("%H:%M:%S"))
                    unless_locked.pop_all()  # The file stays open, or the lock would be dropped.
                    return True
                time.sleep(_LOCKING_S / _TRIES)
    except OSError as error:
        if os.path.lexists(path):
            cure = f"let every user read {path.name}"
        else:
            cure = "let every user write there"
        raise HardwareError(
            f"{path.parent}: cannot hold a lock there ({error.strerror}); {cure}, "
            "or set TWINRIG_LOCK_DIR to another shared folder"
        ) from None
    return False


def _release(path: Path) -> None:
    ours = _held.pop(path, None)
    if ours is None:
        return  # This is a forked child, and the lock was its parent's.
    try:
        unlock_descriptor(ours.descriptor)
    finally:
        os.close(ours.descriptor)


def _open_with_retries(path: Path) -> int:
    for _ in range(_TRIES):
        with contextlib.suppress(PermissionError, FileExistsError):
            return _open(path)
        time.sleep(_OPENING_S / _TRIES)
    return _open(path)


def _open(path: Path) -> int:
    """Return a descriptor of this lock file, which is created if it is missing."""
    try:
        # Try without O_CREAT first. In a shared folder such as /tmp, Linux refuses that flag for
        # another user's file.
        return os.open(path, os.O_RDWR | _PLAIN_FILE)
    except FileNotFoundError:
        return _create(path, 0o666)
    except PermissionError:
        # In Windows' ProgramData only a file's maker may write to it. Reading is enough for a lock.
        return os.open(path, os.O_RDONLY | _PLAIN_FILE)


def _create(path: Path, mode: int) -> int:
    """Create a file with exactly this mode, whatever the umask, and return its descriptor."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # Not every file system has modes.
            os.fchmod(descriptor, mode)
    return descriptor


def _forget_after_fork() -> None:
    """Close a forked child's copies of the locks, or they would outlive a parent that dies."""
    while _held:
        _, inherited = _held.popitem()
        os.close(inherited.descriptor)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_after_fork)


# The notes. They are named `.holder`, `.holder1` and so on, and only the highest number counts.


@contextlib.contextmanager
def _noting_holder(path: Path) -> Iterator[None]:
    """Name this process as the holder during the block. A note left behind shows it was killed."""
    since = time.strftime("%Y-%m-%d %H:%M:%S")
    holder = f"process {os.getpid()} ({command_line()}) of user {user_name()} since {since}"
    _write_holder(path, holder)
    try:
        yield
    finally:
        _write_holder(path, "")


def _write_holder(path: Path, text: str) -> None:
    """Replace this lock's note. An empty text says that nobody holds it."""
    # The note is a courtesy: a full disk must not keep `twinrig safe` from the rig.
    with contextlib.suppress(OSError):
        for note in _holder_files(path).values():
            with contextlib.suppress(OSError):
                note.unlink()

        # Another user's note may be impossible to delete, so ours then takes a higher number.
        undeleted = _holder_files(path)
        if undeleted:
            note = path.with_suffix(f".holder{max(undeleted) + 1}")
        elif text:
            note = path.with_suffix(".holder")
        else:
            return  # Having no note at all says that nobody holds the lock.
        with os.fdopen(_create(note, 0o644), "wb") as file:
            file.write(text.encode(errors="replace"))


def _holder_files(path: Path) -> dict[int, Path]:
    """Return this lock's notes, by their numbers."""
    notes = {}
    for note in path.parent.glob(f"{path.stem}.holder*"):
        number = note.suffix.removeprefix(".holder")
        if not number:
            notes[0] = note
        elif number.isdecimal():
            notes[int(number)] = note
    return notes


def _read_holder(path: Path) -> str:
    """Return the text of this lock's note, which is empty if there is none to read."""
    with contextlib.suppress(OSError):
        notes = _holder_files(path)
        if notes:
            newest = notes[max(notes)]
            with os.fdopen(os.open(newest, os.O_RDONLY | _PLAIN_FILE), "rb") as file:
                text = file.read(_MOST_NOTE_BYTES)  # A named pipe gives None.
            if text:
                return text.decode(errors="replace")
    return ""


def _present_holder(path: Path) -> str:
    """Name the holder of a lock that is known to be taken."""
    note = _read_holder(path)
    return note if note else "another process"
