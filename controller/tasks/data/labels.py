"""Cells as the names of classes."""

import re
from collections.abc import Sequence

from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.encodings import UNREADABLE
from drivers.files.names import fold, tidy

MAX_CLASSES = 256

#: Fewer than for numbers, and in these spellings alone: "none", "-" and "Na" are fair names for a class.
MISSING = frozenset(
    ["", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaT", "NaN", "nan", "NULL", "?"]
)

_WHOLE = re.compile(r"([+-]?\d+)[.,]0+")


def read_labels(
    cells: Sequence[str], lines: Sequence[int], column: str, source: Source, guess: str | None
) -> tuple[list[str], list[str]]:
    """Each row's class, spelled as in its first row, and warnings. `guess` is the file's code page, if it is one."""
    classes: dict[str, str] = {}
    meant: dict[str, str] = {}
    merged: dict[str, str] = {}
    for cell, line in zip(cells, lines, strict=True):
        if cell in meant:
            continue
        name = tidy(cell)
        where = source.at(line)
        if UNREADABLE in name:
            raise InputError(
                f"{where}: {name!r:.60} has letters in another encoding; retype it and save as UTF-8"
            )
        meant[cell] = first = classes.setdefault(_key(name), name)
        if first != name:
            if guess and _non_ascii_letters(first) != _non_ascii_letters(name):
                raise InputError(
                    f"{where}: whether {name!r:.60} and {first!r:.60} are one class depends on the encoding, "
                    f"and {guess} is only a guess; save the file as UTF-8"
                )
            merged[name] = first
        if len(classes) > MAX_CLASSES:
            raise InputError(
                f"{source}: column {column!r} holds more than the limit of {MAX_CLASSES} classes; "
                "name the column of classes as the label, or use regression"
            )

    warnings = []
    if merged:
        pairs = ", ".join(
            f"{name!r:.40} as {first!r:.40}" for name, first in list(merged.items())[:5]
        )
        warnings.append(
            f"{source}: column {column!r}: counted {pairs}; rename them if they are different classes"
        )
    if guess and any(map(_non_ascii_letters, classes.values())):
        names = ", ".join(
            f"{name!r:.40}" for name in list(filter(_non_ascii_letters, classes.values()))[:8]
        )
        warnings.append(
            f"{source}: is not UTF-8 and was read as {guess}, which gives {len(classes)} classes, among them {names}; "
            "if that is wrong, save it as UTF-8"
        )
    return [meant[cell] for cell in cells], warnings


def _key(name: str) -> str:
    """A column of whole numbers with a gap in it comes out of pandas as 1.0, 2.0."""
    whole = _WHOLE.fullmatch(name)
    return whole[1] if whole else fold(name)


def _non_ascii_letters(name: str) -> str:
    return "".join(letter for letter in name if not letter.isascii())
