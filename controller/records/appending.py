"""A file that only grows, and is put right if another program replaces, shortens or deletes it.

Lines written to a file that has been replaced go nowhere, and no error says so. The size of the
file at the path is therefore watched, and a private copy is kept from which to write it again.
"""

import contextlib
import io
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from drivers.files.refusals import is_held, retry_while_held
from drivers.files.replacing import replacing

#: The file is checked no more often than this, because a check after every row slows a fast run.
_CHECK_EVERY_S = 0.005
#: Files are compared in pieces of this size, so that a long one need not fit in memory.
_CHUNK_BYTES = 2**16


class AppendedFile:
    """One of a run's growing files, open for appending.

    Args:
        path: The file, which is made if it does not exist.
        warn: Is called with a message whenever the file has had to be written again.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._file = self._open()
        #: The number of bytes that the file should hold.
        self.size = self._file.tell()
        self._check_due_s = 0.0
        #: The private copy, or None if there was no room for it.
        self._copy: IO[bytes] | None = None
        with self._copying(), self._open_to_read() as present:
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115 - `close` closes it
            shutil.copyfileobj(present, self._copy)

    def write(self, data: bytes) -> int:
        """Hand bytes straight to the operating system, and return how many of them it took."""
        try:
            written = self._file.write(data)
        except OSError:  # Another program may have the file open for a moment.
            written = retry_while_held(lambda: self._file.write(data), self.path)
        self.size += written
        if self._copy is not None:
            try:
                self._copy.write(data[:written])
            except OSError:
                self._drop_copy()
        return written

    def check_if_due(self) -> None:
        """Put the file right if it has been changed, unless it was checked a moment ago."""
        if time.monotonic() >= self._check_due_s:
            self._check()

    def sync(self) -> None:
        """Make sure that all that was written is on the disk, under the file's name."""
        self._check()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Close the file, and delete the private copy."""
        self._drop_copy()
        self._file.close()

    def _open(self) -> io.FileIO:
        return retry_while_held(lambda: io.FileIO(self.path, "a"), self.path)

    def _open_to_read(self) -> IO[bytes]:
        return retry_while_held(lambda: self.path.open("rb"), self.path, writing=False)

    def _check(self) -> None:
        """Write the file again if the one at its path has the wrong size."""
        self._check_due_s = time.monotonic() + _CHECK_EVERY_S
        if self._is_in_place():
            return
        with contextlib.suppress(OSError):
            os.fsync(self._file.fileno())  # A network drive may give an old size until then.
        if not self._is_in_place():
            self._write_again()

    def _is_in_place(self) -> bool:
        """Say whether the file at the path has the size of all that was written."""
        try:
            return self.path.stat().st_size == self.size
        except OSError as error:
            # A file that another program holds cannot be judged now. The next check will tell.
            return is_held(error, self.path)

    def _write_again(self) -> None:
        """Replace the file with the private copy, and warn of that."""
        with self._copying():
            if self._copy is not None:
                self._copy.flush()
        copy = self._copy
        if copy is None:
            raise OSError(
                "another program changed it, "
                "and there was no room for a copy from which to put it right"
            )

        try:
            kept = self._keep_if_edited(copy)
            with replacing(self.path) as file:
                copy.seek(0)
                shutil.copyfileobj(copy, file)
                self._file.close()  # Windows replaces no file that is open.
        finally:
            # Whatever happened, leave both the copy and the file ready for the next line.
            copy.seek(0, os.SEEK_END)
            if self._file.closed:
                self._file = self._open()

        message = (
            f"another program replaced or changed {self.path.name}, which was written again in full"
        )
        if kept is not None:
            message += f"; the other version is kept as {kept.name}"
        self._warn(message)

    def _keep_if_edited(self, copy: IO[bytes]) -> Path | None:
        """Save the file under another name if someone has typed into it, and return that name.

        A file that is missing, or is merely an older copy of our own lines, is not kept.
        """
        copy.seek(0)
        try:
            found = self._open_to_read()
        except FileNotFoundError:
            return None

        with found:
            if _is_start_of(found, copy):
                return None
            kept = _unused_name_for_edited(self.path)
            found.seek(0)
            with replacing(kept) as file:
                shutil.copyfileobj(found, file)
        return kept

    @contextlib.contextmanager
    def _copying(self) -> Iterator[None]:
        """Give up the private copy if work on it fails. The run can go on without it."""
        try:
            yield
        except OSError:
            self._drop_copy()

    def _drop_copy(self) -> None:
        copy = self._copy
        self._copy = None
        if copy is not None:
            with contextlib.suppress(OSError):
                copy.close()


def _is_start_of(part: IO[bytes], whole: IO[bytes]) -> bool:
    while chunk := part.read(_CHUNK_BYTES):
        if chunk != whole.read(len(chunk)):
            return False
    return True


def _unused_name_for_edited(path: Path) -> Path:
    """Return the first name such as steps.edited-1.csv that no file has."""
    number = 1
    while (name := path.with_stem(f"{path.stem}.edited-{number}")).exists():
        number += 1
    return name
