"""Write a file whole, so that a reader or a crash finds either the old content or the new."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from drivers.files.refusals import retry_while_held

#: How long to keep trying to delete a scratch file. It is short because little depends on it.
_DISCARD_WITHIN_S = 0.2
#: A draft's name takes this many characters of its file's, so as never to be too long a name.
_DRAFT_NAME_LENGTH = 40


@contextlib.contextmanager
def replacing(path: Path, retry_for_s: float | None = None) -> Iterator[BinaryIO]:
    """Yield a draft to write to, which takes the file's place in one move unless the block raises.

    Args:
        path: The file to replace or to create.
        retry_for_s: How long to keep trying while another program holds the file.
            With None, `retry_while_held` uses its default.
    """
    with _draft_of(path) as draft:
        with retry_while_held(lambda: draft.open("wb"), path, retry_for_s=retry_for_s) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        retry_while_held(lambda: draft.replace(path), path, retry_for_s=retry_for_s)


def discard(path: Path) -> None:
    """Delete a scratch file. One that cannot be deleted is no reason to stop."""
    with contextlib.suppress(OSError):
        retry_while_held(path.unlink, path, retry_for_s=_DISCARD_WITHIN_S)


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside the file, for this thread alone, and clear it afterwards."""
    writer = f"{os.getpid()}-{threading.get_native_id()}"
    draft = path.with_name(f".{path.name[:_DRAFT_NAME_LENGTH]}.{writer}.tmp")
    try:
        yield draft
    finally:
        discard(draft)
