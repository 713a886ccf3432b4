"""Rows that look commented out, but could also be examples whose names begin with such a mark."""

import re
from collections import defaultdict

from controller.tasks.data.numbers import MISSING
from controller.tasks.data.source import Source
from drivers.files.cells import unshielded

#: The marks that begin a comment in the languages and instruments that write tables.
_MARKS = re.compile(r"(?:(?:[#%!;*]|//|/\*|--|<!--|'(?!.*')|(?i:rem)\s)\s*)*")


class CommentMarks:
    """The marks with which a table's rows begin.

    A mark that every row has, as in the names #1, #2 and #3, comments nothing out.
    """

    def __init__(self) -> None:
        self._lines_by_mark: dict[str, list[int]] = defaultdict(list)

    def note(self, line: int, cells: list[str]) -> None:
        """Note how the row on this line begins. It must have a cell that is not empty."""
        first = cells[0].strip() or next(filter(None, map(str.strip, cells)))
        first = unshielded(first)
        mark = ""
        if not first[0].isdigit() and first.lower() not in MISSING:
            match = _MARKS.match(first)
            assert match is not None  # The pattern also matches no mark at all.
            mark = match[0]
        self._lines_by_mark[mark].append(line)

    def warnings(self, kept_lines: list[int], source: Source) -> list[str]:
        """Return a warning for each mark that sets some of the kept rows apart from the others."""
        _, *odd_marks = sorted(self._lines_by_mark, key=len) or [""]
        if not odd_marks:
            return []

        kept = set(kept_lines)
        warnings = []
        for mark in odd_marks:
            lines = [line for line in self._lines_by_mark[mark] if line in kept]
            if lines:
                warnings.append(
                    f"{source}: used {source.several(lines)} in spite of the "
                    f"{mark.strip()!r:.20} at the start, which could be part of a name; "
                    "to leave a row out, delete it or empty one of its numbers"
                )
        return warnings
