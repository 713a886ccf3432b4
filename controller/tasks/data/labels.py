"""Cells as the names of classes."""

import re
from collections.abc import Sequence

from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.encodings import UNREADABLE
from drivers.files.names import fold, tidy

#: A column with more different labels than this is more likely to hold names or measurements.
MAX_CLASSES = 256

#: The ways to write that a row has no class. They are fewer than for numbers, and case matters,
#: because "none", "-" and "Na" are fair names for a class.
MISSING = frozenset(
    ["", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaT", "NaN", "nan", "NULL", "?"]
)

#: A whole number that is written with decimals, such as 2.0.
_WHOLE = re.compile(r"([+-]?\d+)[.,]0+")
#: A warning lists at most this many merged spellings,
_MOST_MERGES_LISTED = 5
#: or this many classes.
_MOST_CLASSES_LISTED = 8


def read_labels(
    cells: Sequence[str], lines: Sequence[int], column: str, source: Source, guess: str | None
) -> tuple[list[str], list[str]]:
    """Return each row's class, and warnings. A class is spelled as in its first row.

    Args:
        cells: Each row's cell in the column of labels.
        lines: The line that each row came from.
        column: The column's name, for messages.
        source: The table's name, for messages.
        guess: The code page that the file was guessed to be in, or None if its encoding is known.
    """
    class_by_key: dict[str, str] = {}
    class_by_cell: dict[str, str] = {}
    # This holds the class that each other spelling was counted as.
    merged: dict[str, str] = {}
    for cell, line in zip(cells, lines, strict=True):
        if cell in class_by_cell:
            continue
        name = tidy(cell)
        first_spelling = class_by_key.setdefault(class_key(name), name)
        _check_encoding(name, first_spelling, source.at(line), guess)
        class_by_cell[cell] = first_spelling
        if name != first_spelling:
            merged[name] = first_spelling
        if len(class_by_key) > MAX_CLASSES:
            raise InputError(
                f"{source}: column {column!r} holds more than the limit of {MAX_CLASSES} classes; "
                "name the column of classes as the label, or use regression"
            )

    warnings = []
    if merged:
        merges = [f"{name!r:.40} as {first!r:.40}" for name, first in merged.items()]
        warnings.append(
            f"{source}: column {column!r}: counted {', '.join(merges[:_MOST_MERGES_LISTED])}; "
            "rename them if they are different classes"
        )
    not_ascii = [f"{name!r:.40}" for name in class_by_key.values() if not name.isascii()]
    if guess and not_ascii:
        warnings.append(
            f"{source}: is not UTF-8 and was read as {guess}, which gives {len(class_by_key)} "
            f"classes, among them {', '.join(not_ascii[:_MOST_CLASSES_LISTED])}; "
            "if that is wrong, save it as UTF-8"
        )
    return [class_by_cell[cell] for cell in cells], warnings


def class_key(name: str) -> str:
    """Return what all the spellings of one class have in common.

    2.0 is the same class as 2, because pandas writes whole numbers so if their column has a gap.
    """
    whole = _WHOLE.fullmatch(name.strip())
    return whole[1] if whole else fold(name)


def _check_encoding(name: str, first_spelling: str, where: str, guess: str | None) -> None:
    """Raise if the name is unreadable, or matches its class only in a guessed encoding."""
    if UNREADABLE in name:
        raise InputError(
            f"{where}: {name!r:.60} has letters in another encoding; retype it and save as UTF-8"
        )
    if guess and _non_ascii_letters(first_spelling) != _non_ascii_letters(name):
        raise InputError(
            f"{where}: whether {name!r:.60} and {first_spelling!r:.60} are one class depends on "
            f"the encoding, and {guess} is only a guess; save the file as UTF-8"
        )


def _non_ascii_letters(name: str) -> str:
    return "".join(letter for letter in name if not letter.isascii())
