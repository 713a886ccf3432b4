"""One owner for each device. The operating system drops the lock when its holder dies."""

import contextlib
import hashlib
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.errors import HardwareError, RigBusyError


def lock_folder() -> Path:
    """One folder for all users of the machine, which a per-user temporary folder would not be."""
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    return Path(os.environ.get("TWINRIG_LOCK_DIR") or Path(shared, "twinrig-locks"))


@contextlib.contextmanager
def hold(resources: Iterable[str]) -> Iterator[None]:
    """Hold all of these resources, or raise at once and say who has one of them."""
    with contextlib.ExitStack() as held:
        for resource in sorted(set(resources)):
            held.callback(_acquire(resource).release)
        yield


def _acquire(resource: str) -> FileLock:
    folder = lock_folder()
    stem = folder / hashlib.sha256(resource.encode(errors="replace")).hexdigest()[:24]
    note = stem.with_suffix(".holder")
    lock = FileLock(stem.with_suffix(".lock"), mode=0o666, thread_local=False)
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            folder.chmod(0o777)
        lock.acquire(blocking=False)
    except Timeout:
        raise RigBusyError(f"{resource} is in use by {_holder(note)}; stop that one or wait for it") from None
    except OSError as error:
        raise HardwareError(
            f"{folder}: cannot hold a lock there ({error.strerror}); set TWINRIG_LOCK_DIR to a shared folder"
        ) from None
    user = os.environ.get("USER") or os.environ.get("USERNAME") or "unknown"
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    about = f"process {os.getpid()} ({command}) of user {user} since {time.strftime('%Y-%m-%d %H:%M:%S')}"
    # The note is a courtesy: a full disk must not keep `twinrig safe` from the rig.
    with contextlib.suppress(OSError):
        note.unlink(missing_ok=True)
        with note.open("x", encoding="utf-8", errors="replace") as file:
            file.write(about)
    return lock


def _holder(note: Path) -> str:
    with contextlib.suppress(OSError):
        return note.read_text(encoding="utf-8", errors="replace") or "another process"
    return "another process"
