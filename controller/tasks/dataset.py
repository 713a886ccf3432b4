"""A user's CSV file, read into the columns that a task uses."""

import contextlib
import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.errors import InputError, nearest
from drivers.ports import Floats
from drivers.textfile import read_text, write_atomically


@dataclass(frozen=True)
class Dataset:
    path: Path
    #: The whole file, for a run to keep a copy of.
    text: str
    #: The numeric columns, under the names that they were asked for by.
    columns: dict[str, Floats]
    labels: list[str]
    #: The line of the file that each row came from.
    lines: list[int]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def copy_into(self, folder: Path, name: str) -> Path:
        """Put a UTF-8 copy there, under another name if a different file has this one."""
        wanted = path = folder / name
        number = 1
        while path.exists():
            with contextlib.suppress(InputError):
                if read_text(path) == self.text:
                    return path
            number += 1
            path = wanted.with_stem(f"{wanted.stem}-{number}")
        write_atomically(path, self.text)
        return path


class MissingColumnError(InputError):
    def __init__(self, message: str, column: str) -> None:
        super().__init__(message)
        self.column = column


def read_dataset(path: Path, numeric: Sequence[str], label: str | None = None) -> Dataset:
    text = read_text(path)
    reader = csv.reader(io.StringIO(text))
    header = next(reader, [])
    for name in [*numeric, *([label] if label else [])]:
        if name not in header:
            raise MissingColumnError(f"{path} has no column {name!r}; {nearest(name, header)}", name)
    rows = {reader.line_num: dict(zip(header, row, strict=False)) for row in reader if row}  # noqa: B035
    columns = {name: np.array([_number(path, line, row, name) for line, row in rows.items()]) for name in numeric}
    return Dataset(path, text, columns, [row[label] for row in rows.values()] if label else [], list(rows))


def _number(path: Path, line: int, row: dict[str, str], name: str) -> float:
    try:
        return float(row[name])
    except (KeyError, ValueError):
        raise InputError(f"{path}, line {line}: column {name!r} holds no number; correct it") from None
