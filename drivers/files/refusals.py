"""When the system refuses a file, wait if another program holds it, or else name the cause."""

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

#: How long to keep trying a file that is held. A virus scanner or a sync client lets go within this
#: time. A spreadsheet does not, and its user is told.
RETRY_FOR_S = 2.0
#: The first wait between tries, which is short because most holds are. Each later wait doubles.
_FIRST_WAIT_S = 0.005
#: The waits grow no longer than this, so that a file which has been let go is soon noticed.
_LONGEST_WAIT_S = 0.2

_BUSY_ERRORS = (errno.EBUSY, errno.ETXTBSY, errno.EAGAIN, errno.ESTALE)
#: Windows' codes for a sharing violation, a lock violation, and a file that another program has
#: mapped into its memory.
_BUSY_ERRORS_ON_WINDOWS = (32, 33, 1224)
_DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ROOT_USER_ID = 0


def is_held(error: OSError, path: Path, *, writing: bool = True) -> bool:
    """Say whether the error, from `writing` or reading `path`, means that another program has it.

    Windows, and a share served by it, deny access to a file in use just as to a forbidden one. So a
    denial counts too, unless the file's permissions explain it.
    """
    if error.errno in _BUSY_ERRORS or getattr(error, "winerror", None) in _BUSY_ERRORS_ON_WINDOWS:
        return True
    return isinstance(error, PermissionError) and not _why_forbidden(path, writing)


def retry_while_held(
    action: Callable[[], T], path: Path, *, writing: bool = True, retry_for_s: float | None = None
) -> T:
    """Do something to a file, and try again while another program holds it.

    Args:
        action: What to do. Its result is returned.
        path: The file that it acts on.
        writing: Whether the action changes the file, and does not only read it.
        retry_for_s: How long to keep trying. The default is `RETRY_FOR_S`.
    """
    if retry_for_s is None:
        retry_for_s = RETRY_FOR_S
    deadline_s = time.monotonic() + retry_for_s
    wait_s = _FIRST_WAIT_S
    while True:
        try:
            return action()
        except OSError as error:
            if time.monotonic() >= deadline_s or not is_held(error, path, writing=writing):
                raise
        time.sleep(wait_s)
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


def cannot_write(path: Path, error: OSError, cure: str = "choose another place") -> str:
    """Return the message for a refused write. `cure` is for a cause that has no better one."""
    ending = _cause_and_cure(path, error, cure, writing=True)
    return f"{path}: cannot be written ({error.strerror or error}){ending}"


def cannot_read(path: Path, error: OSError, cure: str = "check the path") -> str:
    """Return the message for a refused read. `cure` is for a cause that has no better one."""
    ending = _cause_and_cure(path, error, cure, writing=False)
    return f"{path}: cannot be read ({error.strerror or error}){ending}"


def _cause_and_cure(path: Path, error: OSError, default_cure: str, *, writing: bool) -> str:
    """Return the end of a refusal's message, with the punctuation that joins it on."""
    if error.errno in _DISK_FULL_ERRORS:
        return "; make room on the disk"
    if is_held(error, path, writing=writing):
        return (
            ", because another program is holding it, such as Excel, a virus scanner or a sync "
            "client; close it there"
        )
    if isinstance(error, PermissionError):
        return f", because {_why_forbidden(path, writing)}"
    return f"; {default_cure}"


def _why_forbidden(path: Path, writing: bool) -> str:
    """Say how the permissions forbid the access, with the cure. Empty if they allow it."""
    if writing:
        folder_mode = os.X_OK | os.W_OK
        file_mode = os.W_OK
        use_folder = "write in"
        use_file = "change"
    else:
        folder_mode = os.X_OK
        file_mode = os.R_OK
        use_folder = "open"
        use_file = "read"

    path = path.absolute()
    folder = _nearest_existing_folder(path)
    if not os.access(folder, folder_mode):
        return f"this user may not {use_folder} {folder}; have that allowed, or work elsewhere"

    with contextlib.suppress(OSError):  # A file that does not exist yet forbids nothing.
        file_status = path.stat()
        folder_status = folder.stat()
        if stat.S_ISDIR(file_status.st_mode) and sys.platform == "win32":
            return "it is a folder; name a file"
        if not os.access(path, file_mode):
            return f"this user may not {use_file} it; have its owner allow that"
        if writing and _is_kept_for_its_owner(file_status, folder_status):
            return (
                "it is another user's, in a folder where only its owner may replace it; "
                "choose another name"
            )
    return ""


def _nearest_existing_folder(path: Path) -> Path:
    for parent in path.parents:
        if os.path.lexists(parent):
            return parent
    return path


def _is_kept_for_its_owner(file_status: os.stat_result, folder_status: os.stat_result) -> bool:
    """Say whether the folder's sticky bit, as on /tmp, stops this user replacing the file."""
    if sys.platform == "win32":
        return False
    is_sticky = bool(folder_status.st_mode & stat.S_ISVTX)
    allowed_users = (_ROOT_USER_ID, file_status.st_uid, folder_status.st_uid)
    return is_sticky and os.geteuid() not in allowed_users
