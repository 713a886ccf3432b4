"""Work out what a user means by a path, in a file, on the command line or in Python."""

import os
from pathlib import Path

from drivers.errors import InputError

PathLike = str | os.PathLike[str]


def user_path(given: PathLike, what: str = "path") -> Path:
    """Return the path with `~` taken for the home folder. Messages call the argument `what`."""
    if not isinstance(given, str | bytes | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"{what}: is {given!r:.60}; give a path, as text or as a Path")
    # Path.expanduser would raise if it knew no such home folder.
    return Path(os.path.expanduser(os.fsdecode(given)))  # noqa: PTH111


def fixed_path(given: PathLike, what: str = "path") -> Path:
    """Return `user_path` made absolute, so that it survives a change of the working folder."""
    path = user_path(given, what)
    if path.is_absolute():
        return path
    return working_folder() / path


def working_folder() -> Path:
    """Return the working folder, with a clear error if it has been deleted."""
    try:
        return Path.cwd()
    except FileNotFoundError:
        raise InputError("the working folder has been deleted; change to one that exists") from None


def path_from(folder: Path, written: str) -> Path:
    """Return the path that a file in `folder` means. Either kind of slash works on any system."""
    return folder / user_path(written.strip().replace("\\", "/"))
