"""How a message names a table, and a place in it."""

from typing import NamedTuple

#: A message lists at most this many lines.
_MOST_LISTED = 8


class Source(NamedTuple):
    """Where a table came from."""

    name: str
    #: A text file has lines. A workbook has rows, as does a table in memory, which counts from 0.
    unit: str = "line"
    is_sheet: bool = False

    def __str__(self) -> str:
        return self.name

    def at(self, line: int) -> str:
        """Name one place, as in "data.csv, line 3"."""
        return f"{self.name}, {self.unit} {line}"

    def several(self, lines: list[int]) -> str:
        """List the first few of these places, as in "lines 3, 8"."""
        unit = f"{self.unit}s" if len(lines) > 1 else self.unit
        listed = ", ".join(map(str, lines[:_MOST_LISTED]))
        if len(lines) > _MOST_LISTED:
            listed += ", ..."
        return f"{unit} {listed}"
