"""One owner for each device. The operating system drops the lock when its holder dies."""

import contextlib
import getpass
import hashlib
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import lock_descriptor, unlock_descriptor

from drivers.errors import HardwareError, RigBusyError

_UNKNOWN = "another process"
#: `last_holder` takes a free lock for a moment. Whoever wants it waits this long, so as not to be refused for that.
_LOOKING_S = 0.05
#: For a lock's file that a virus scanner has open, or that another user has made and not yet opened to all.
_OPENING_S = 1.0
_TRIES = 10
# Any user can put a link or a named pipe in the folder.
_PLAIN_FILE = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
_MOST_NOTE_BYTES = 1000

#: The descriptor of each lock that this process holds, and since when, by the lock's file.
_held: dict[Path, tuple[int, str]] = {}


def lock_folder() -> Path:
    """One folder for all users of the machine, which a per-user temporary folder would not be."""
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    return Path(os.environ.get("TWINRIG_LOCK_DIR") or Path(shared, "twinrig-locks"))


def made_folder() -> Path:
    """It and the folders above it that it needs are opened to all users, whatever this one's umask."""
    folder = lock_folder().absolute()
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                path.chmod(0o777 if path == folder else 0o755)
    return folder


@contextlib.contextmanager
def hold(resources: Iterable[str], cure: str = "stop that one or wait for it") -> Iterator[None]:
    """Hold all of these resources, or raise at once and say who has one of them."""
    with contextlib.ExitStack() as held:
        for resource in sorted(set(resources)):
            path = _lock_path(resource)
            if ours := _held.get(path):
                raise RigBusyError(
                    f"{resource} is in use by process {os.getpid()}, which is this very one. It took it at {ours[1]} "
                    "and has not let go; close what has it open. `Session.close_all()` closes every session"
                )
            if not _acquire(path):
                raise RigBusyError(
                    f"{resource} is in use by {_read_note(path) or _UNKNOWN}; {cure}"
                )
            held.callback(_release, path)
            held.enter_context(_noted(path))
        yield


def last_holder(resources: Iterable[str]) -> tuple[bool, str]:
    """Whether one of these is held, and by whom. If none is, who died holding one; or else nobody, as ""."""
    died = ""
    for path in map(_lock_path, sorted(set(resources))):
        if path in _held or not _acquire(path):
            return True, _read_note(path) or _UNKNOWN
        died = died or _read_note(path)
        _release(path)
    return False, died


def user_name() -> str:
    with contextlib.suppress(KeyError, OSError, ImportError):
        return getpass.getuser()
    return "unknown"


def command_line() -> str:
    program, *words = sys.argv or [""]
    path = Path(program)
    ours = path.name == "__main__.py" and path.parent.name in ("controller", "twinrig")
    return " ".join(["twinrig" if ours else path.name or "python", *words])[:200]


def digest(text: str) -> str:
    """A name for it that any file system takes."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:24]


def _lock_path(resource: str) -> Path:
    return lock_folder().absolute() / f"{digest(resource)}.lock"


def _acquire(path: Path) -> bool:
    try:
        made_folder()
        with contextlib.ExitStack() as unless_locked:
            descriptor = _open_patiently(path)
            unless_locked.callback(os.close, descriptor)
            for _ in range(_TRIES):
                if lock_descriptor(descriptor, blocking=False):
                    _held[path] = descriptor, time.strftime("%H:%M:%S")
                    unless_locked.pop_all()
                    return True
                time.sleep(_LOOKING_S / _TRIES)
    except OSError as error:
        cure = (
            f"let every user read {path.name}"
            if os.path.lexists(path)
            else "let every user write there"
        )
        raise HardwareError(
            f"{path.parent}: cannot hold a lock there ({error.strerror}); {cure}, "
            "or set TWINRIG_LOCK_DIR to another shared folder"
        ) from None
    return False


def _release(path: Path) -> None:
    if ours := _held.pop(path, None):
        try:
            unlock_descriptor(ours[0])
        finally:
            os.close(ours[0])


def _open_patiently(path: Path) -> int:
    for _ in range(_TRIES):
        with contextlib.suppress(PermissionError, FileExistsError):
            return _open(path)
        time.sleep(_OPENING_S / _TRIES)
    return _open(path)


def _open(path: Path) -> int:
    """Another user's file is opened without asking to create it, which Linux refuses in a sticky folder."""
    try:
        return os.open(path, os.O_RDWR | _PLAIN_FILE)
    except FileNotFoundError:
        return _create(path, 0o666)
    except PermissionError:
        # As in ProgramData, where only a file's maker may write to it. Reading is enough for a lock.
        return os.open(path, os.O_RDONLY | _PLAIN_FILE)


def _create(path: Path, mode: int) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # Not every file system has modes.
            os.fchmod(descriptor, mode)
    return descriptor


@contextlib.contextmanager
def _noted(path: Path) -> Iterator[None]:
    """Say who has it. A note that is still there when the lock is free shows that its holder was killed."""
    since = time.strftime("%Y-%m-%d %H:%M:%S")
    _leave_note(
        path, f"process {os.getpid()} ({command_line()}) of user {user_name()} since {since}"
    )
    try:
        yield
    finally:
        _leave_note(path, "")


def _leave_note(path: Path, text: str) -> None:
    """In a sticky folder another user's note cannot be deleted. Ours then takes the next number, which outranks it."""
    # The note is a courtesy: a full disk must not keep `twinrig safe` from the rig.
    with contextlib.suppress(OSError):
        for note in _notes(path).values():
            with contextlib.suppress(OSError):
                note.unlink()
        left = _notes(path)
        if text or left:
            note = path.with_suffix(f".holder{max(left) + 1 if left else ''}")
            with os.fdopen(_create(note, 0o644), "wb") as file:
                file.write(text.encode(errors="replace"))


def _notes(path: Path) -> dict[int, Path]:
    found = (
        (note.suffix.removeprefix(".holder") or "0", note)
        for note in path.parent.glob(f"{path.stem}.holder*")
    )
    return {int(number): note for number, note in found if number.isdecimal()}


def _read_note(path: Path) -> str:
    with contextlib.suppress(OSError):
        if notes := _notes(path):
            with os.fdopen(os.open(notes[max(notes)], os.O_RDONLY | _PLAIN_FILE), "rb") as file:
                return (file.read(_MOST_NOTE_BYTES) or b"").decode(errors="replace")
    return ""


def _forget_after_fork() -> None:
    """A child of `multiprocessing` shares its parent's locks, and would keep the rig from others after it."""
    while _held:
        os.close(_held.popitem()[1][0])


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_after_fork)
