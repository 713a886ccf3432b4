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
    #: The index of a table in memory, unless it only counts the rows from 0.
    row_names: tuple[object, ...] = ()

    def __str__(self) -> str:
        return self.name

    def at(self, line: int) -> str:
        """Name one place, as in "data.csv, line 3"."""
        return f"{self.name}, {self.unit} {self.numbered(line)}"

    def at_header(self, line: int) -> str:
        """Name the header, which is on this line of a file. In memory it is not among the rows."""
        if self.unit == "row" and not self.is_sheet:
            return self.name
        return self.at(line)

    def numbered(self, line: int) -> str:
        """Return a line's number, and after it any name that the row has in the caller's index."""
        if line >= len(self.row_names):
            return str(line)
        name = self.row_names[line]
        shown = repr(name) if isinstance(name, str) else str(name)
        return f"{line} (index {shown:.60})"

    def several(self, lines: list[int]) -> str:
        """List the first few of these places, as in "lines 3, 8"."""
        unit = f"{self.unit}s" if len(lines) > 1 else self.unit
        listed = ", ".join(map(self.numbered, lines[:_MOST_LISTED]))
        if len(lines) > _MOST_LISTED:
            listed += ", ..."
        return f"{unit} {listed}"
