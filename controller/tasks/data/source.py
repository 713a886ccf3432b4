"""How a message names a table, and a place in it."""

from typing import NamedTuple


class Source(NamedTuple):
    name: str
    #: A text file has lines. A workbook has rows, as does a table in memory, where they count from 0.
    unit: str = "line"
    is_sheet: bool = False

    def __str__(self) -> str:
        return self.name

    def at(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def several(self, lines: list[int]) -> str:
        return f"{self.unit}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:8]))}" + ", ..." * (
            len(lines) > 8
        )
