"""When the system refuses a file: wait if another program only holds it, and otherwise name the true cause."""

import contextlib
import errno
import os
import stat
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

#: A virus scanner or a sync client lets go within this time. A spreadsheet does not, and its user is told.
PATIENCE_S = 2.0
_FIRST_WAIT_S = 0.005
_LONGEST_WAIT_S = 0.2

_BUSY = (errno.EBUSY, errno.ETXTBSY, errno.EAGAIN, errno.ESTALE)
#: Windows' sharing violation, lock violation, and file that is mapped into another program's memory.
_BUSY_ON_WINDOWS = (32, 33, 1224)
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HELD = (
    "another program is holding it, such as Excel, a virus scanner or a sync client; close it there"
)


def is_held(error: OSError, path: Path, *, writing: bool = True) -> bool:
    """Windows, and a share served by it, deny access to a file in use just as to one that is forbidden."""
    if error.errno in _BUSY or getattr(error, "winerror", None) in _BUSY_ON_WINDOWS:
        return True
    return isinstance(error, PermissionError) and not _forbidden(path, writing)


def patiently(
    action: Callable[[], T], path: Path, *, writing: bool = True, patience_s: float | None = None
) -> T:
    """Do something to a file, again and again for as long as another program holds it and the patience lasts."""
    wait_s = _FIRST_WAIT_S
    deadline = time.monotonic() + (PATIENCE_S if patience_s is None else patience_s)
    while True:
        try:
            return action()
        except OSError as error:
            if time.monotonic() >= deadline or not is_held(error, path, writing=writing):
                raise
        time.sleep(wait_s)
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


def cannot_write(path: Path, error: OSError, cure: str = "choose another place") -> str:
    """The message for a refused write. `cure` is for a cause that has no better one."""
    return f"{path}: cannot be written ({error.strerror or error}){_cause(path, error, writing=True) or f'; {cure}'}"


def cannot_read(path: Path, error: OSError, cure: str = "check the path") -> str:
    return f"{path}: cannot be read ({error.strerror or error}){_cause(path, error, writing=False) or f'; {cure}'}"


def _cause(path: Path, error: OSError, *, writing: bool) -> str:
    if error.errno in _FULL:
        return "; make room on the disk"
    if is_held(error, path, writing=writing):
        return f", because {_HELD}"
    if isinstance(error, PermissionError):
        return f", because {_forbidden(path, writing)}"
    return ""


def _forbidden(path: Path, writing: bool) -> str:
    """What the permissions have against it, with the cure. Empty if they allow it."""
    path = path.absolute()
    folder = next(
        parent for parent in (*path.parents, path) if os.path.lexists(parent) or parent is path
    )
    if not os.access(folder, os.X_OK | (os.W_OK if writing else 0)):
        return f"this user may not {'write in' if writing else 'open'} {folder}; have that allowed, or work elsewhere"
    with contextlib.suppress(OSError):
        found = path.stat()
        above = folder.stat()
        if stat.S_ISDIR(found.st_mode) and sys.platform == "win32":
            return "it is a folder; name a file"
        if not os.access(path, os.W_OK if writing else os.R_OK):
            return (
                f"this user may not {'change' if writing else 'read'} it; have its owner allow that"
            )
        if sys.platform != "win32":
            if (
                writing
                and above.st_mode & stat.S_ISVTX
                and os.geteuid() not in (0, found.st_uid, above.st_uid)
            ):
                return "it is another user's, in a folder where only its owner may replace it; choose another name"
    return ""
