"""A file that only grows, and is put right if another program replaces, shortens or deletes it meanwhile.

Lines written to a file that has been replaced go nowhere, and no error says so. The size at the file's name is
therefore watched, and a private copy is kept from which to write the file again.
"""

import contextlib
import io
import itertools
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from drivers.files.refusals import is_held, patiently
from drivers.files.replacing import replacing

#: Rows that come faster than this share a check, which would otherwise slow them.
_CHECK_EVERY_S = 0.005
_CHUNK_BYTES = 2**16


class AppendedFile:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._file = self._open()
        self.size = self._file.tell()
        self._check_due_s = 0.0
        self._copy: IO[bytes] | None = None
        with self._copying(), patiently(lambda: path.open("rb"), path, writing=False) as present:
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115 - `close` closes it
            shutil.copyfileobj(present, self._copy)

    def write(self, data: bytes) -> int:
        """Straight to the operating system. As with any raw file, it may take only the first part."""
        try:
            written = self._file.write(data)
        except OSError:
            written = patiently(lambda: self._file.write(data), self.path)
        self.size += written
        if self._copy is not None:
            try:
                self._copy.write(data[:written])
            except OSError:
                self._drop_copy()
        return written

    def check_if_due(self) -> None:
        if time.monotonic() >= self._check_due_s:
            self._check()

    def sync(self) -> None:
        """All that was written is then on the disk, under the file's name."""
        self._check()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._drop_copy()
        self._file.close()

    def _open(self) -> io.FileIO:
        return patiently(lambda: io.FileIO(self.path, "a"), self.path)

    def _check(self) -> None:
        self._check_due_s = time.monotonic() + _CHECK_EVERY_S
        if self._is_in_place():
            return
        with contextlib.suppress(OSError):
            os.fsync(self._file.fileno())  # A network drive may give an old size until then.
        if not self._is_in_place():
            self._write_again()

    def _is_in_place(self) -> bool:
        try:
            return self.path.stat().st_size == self.size
        except OSError as error:
            return is_held(error, self.path)  # If so, the next check will tell.

    def _write_again(self) -> None:
        with self._copying():
            if self._copy is not None:
                self._copy.flush()
        if (copy := self._copy) is None:
            raise OSError(
                "another program changed it, and there was no room for a copy from which to put it right"
            )
        try:
            kept = self._keep_if_edited(copy)
            with replacing(self.path) as file:
                copy.seek(0)
                shutil.copyfileobj(copy, file)
                self._file.close()  # Windows replaces no file that is open.
        finally:
            copy.seek(0, os.SEEK_END)
            if self._file.closed:
                self._file = self._open()
        theirs = f"; the other version is kept as {kept.name}" if kept else ""
        self._warn(
            f"another program replaced or changed {self.path.name}, which was written again in full{theirs}"
        )

    def _keep_if_edited(self, copy: IO[bytes]) -> Path | None:
        """What someone typed into it is theirs. A mere older copy of our own lines is not kept."""
        copy.seek(0)
        try:
            theirs = patiently(lambda: self.path.open("rb"), self.path, writing=False)
        except FileNotFoundError:
            return None
        with theirs:
            if all(
                chunk == copy.read(len(chunk))
                for chunk in iter(lambda: theirs.read(_CHUNK_BYTES), b"")
            ):
                return None
            names = (
                self.path.with_stem(f"{self.path.stem}.edited-{number}")
                for number in itertools.count(1)
            )
            kept = next(name for name in names if not name.exists())
            theirs.seek(0)
            with replacing(kept) as file:
                shutil.copyfileobj(theirs, file)
        return kept

    @contextlib.contextmanager
    def _copying(self) -> Iterator[None]:
        """The run does not depend on room for the copy."""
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
