"""While another program will not let go of a file, keep its new content in a stand-in beside it."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from drivers.files.refusals import is_held, retry_while_held
from drivers.files.text import write_atomically

T = TypeVar("T")


def newer_name(path: Path) -> Path:
    """Return the path of a file's stand-in, such as `run.newer.json` for `run.json`."""
    return path.with_stem(f"{path.stem}.newer")


def write_or_set_beside(path: Path, text: str, retry_for_s: float | None = None) -> OSError | None:
    """Replace the file's text, or leave the text in the stand-in if the file is held.

    A stand-in is never older than its file, so `read_newest` need not compare them.

    Args:
        path: The file to replace or to create.
        text: Its new content.
        retry_for_s: How long to keep trying while another program holds the file.
            With None, `retry_while_held` uses its default.

    Returns:
        None if the file was replaced, or else the system's refusal.
    """
    stand_in = newer_name(path)
    has_stand_in = stand_in.exists()
    if has_stand_in:
        write_atomically(stand_in, text, retry_for_s)

    try:
        if has_stand_in:
            retry_while_held(lambda: stand_in.replace(path), path, retry_for_s=retry_for_s)
        else:
            write_atomically(path, text, retry_for_s)
    except OSError as error:
        if not is_held(error, path) or not path.exists():
            raise
        if not has_stand_in:
            write_atomically(stand_in, text, retry_for_s)
        return error
    return None


def read_newest(path: Path, read: Callable[[Path], T]) -> T:
    """Call `read` on what `write_or_set_beside` last wrote: the stand-in, or else the file."""
    stand_in = newer_name(path)
    with contextlib.suppress(FileNotFoundError):
        return retry_while_held(lambda: read(stand_in), stand_in, writing=False)
    return retry_while_held(lambda: read(path), path, writing=False)
