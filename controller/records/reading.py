"""Read the files of a run directory, and say clearly what is wrong with a damaged one."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from controller.records import layout
from drivers.errors import InputError
from drivers.files.refusals import cannot_read
from drivers.files.stand_ins import read_newest
from drivers.files.tables import check_format


def read_json(path: Path) -> dict[str, Any]:
    """Read one of a run's JSON files, and check that this version of twinrig knows its format."""
    try:
        text = read_newest(path, lambda found: found.read_text(encoding="utf-8-sig"))
        document = json.loads(text)
    except OSError as error:
        raise InputError(cannot_read(path, error, "restore it from a copy")) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read ({error}); restore it from a copy") from None

    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError(f"{path}: has no format number, so twinrig did not write it")
    check_format(document["format"], layout.FORMAT, str(path))
    return document


def whole_lines(path: Path) -> Iterator[str]:
    """Yield a file's lines, less a last one that a crash left unfinished.

    A file that does not exist has no lines.
    """
    try:
        with read_newest(path, _open_text) as file:
            yield from (line for line in file if line.endswith("\n"))
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None


@contextlib.contextmanager
def parsing_line(path: Path, line: int) -> Iterator[None]:
    """Turn a failure to parse into an error that names this file and line."""
    try:
        yield
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            f"{path}, line {line}: not as twinrig wrote it; undo any edit to the file"
        ) from None


def numbers(cells: list[str], count: int) -> list[float]:
    """Return CSV cells as numbers, with NaN for an empty one.

    Raises:
        ValueError: A cell is not a number, or there are not `count` cells.
    """
    if len(cells) != count:
        raise ValueError
    return [float(cell or "nan") for cell in cells]


def _open_text(path: Path) -> TextIO:
    return path.open(encoding="utf-8-sig", errors="replace", newline="\n")
