"""A grid of terminal cells to draw on: text in whole cells, and lines in braille dots, 2 by 4 to a cell."""

from collections.abc import Iterable, Mapping
from itertools import groupby

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from controller.messages.terminal import plain

Point = tuple[float, float]
#: Text, and the name of its ink in the theme.
Piece = tuple[str, str]

_BLANK_BRAILLE = 0x2800
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


def fitted(text: str, width: int) -> str:
    """Any text as one line of at most this many cells."""
    text = plain(text).replace("\n", " ")
    return text if cell_len(text) <= width else set_cell_size(text, max(width - 1, 0)) + "…"[:width]


def width_of(pieces: Iterable[Piece]) -> int:
    return sum(cell_len(text) for text, _ in pieces)


class Canvas:
    """What falls outside it is dropped. What is drawn later covers what was drawn before."""

    def __init__(self, width: int, height: int) -> None:
        self.width = width
        self.height = height
        self._chars = [[" "] * width for _ in range(height)]
        self._inks = [["text"] * width for _ in range(height)]

    def text(self, x: int, y: int, text: str, ink: str = "text") -> int:
        """Returns the column after it."""
        if not 0 <= y < self.height:
            return x
        chars = self._chars[y]
        inks = self._inks[y]
        for char in text if text.isprintable() else plain(text).replace("\n", " "):
            cells = 1 if char < "\u0300" else cell_len(char)
            if cells == 0 and 0 < x <= self.width:
                chars[x - 1] += char
            elif cells and x >= 0 and x + cells <= self.width:
                self._blank_split_characters(chars, x, cells)
                chars[x : x + cells] = [char, ""][:cells]
                inks[x : x + cells] = [ink] * cells
            x += cells
        return x

    def pieces(self, x: int, y: int, pieces: Iterable[Piece]) -> int:
        for text, ink in pieces:
            x = self.text(x, y, text, ink)
        return x

    def right(self, end: int, y: int, text: str, ink: str = "text") -> None:
        self.text(end - cell_len(text), y, text, ink)

    def centre(self, y: int, *pieces: Piece) -> None:
        self.pieces(max((self.width - width_of(pieces)) // 2, 0), y, pieces)

    def dot(self, x: int, y: int, ink: str) -> None:
        column = x >> 1
        row = y >> 2
        if 0 <= column < self.width and 0 <= row < self.height:
            there = self._chars[row][column]
            code = ord(there[0]) if "⠀" <= there <= "⣿" else _BLANK_BRAILLE
            self._chars[row][column] = chr(code | _DOT_BITS[y & 3][x & 1])
            self._inks[row][column] = ink

    def line(self, start: Point, end: Point, ink: str, *, every: int = 1) -> None:
        """From dot to dot, setting one in `every`."""
        (x, y) = start
        across = end[0] - start[0]
        down = end[1] - start[1]
        count = max(round(max(abs(across), abs(down))), 1)
        for place in range(0, count + 1, every):
            self.dot(round(x + across * place / count), round(y + down * place / count), ink)

    def lines(self) -> list[str]:
        return ["".join(row) for row in self._chars]

    def strips(self, styles: Mapping[str, Style]) -> list[Strip]:
        strips = []
        for chars, inks in zip(self._chars, self._inks, strict=True):
            segments = []
            x = 0
            for ink, run in groupby(inks):
                start = x
                x = x + len(list(run))
                segments.append(Segment("".join(chars[start:x]), styles[ink]))
            strips.append(Strip(segments, self.width))
        return strips

    def _blank_split_characters(self, chars: list[str], x: int, cells: int) -> None:
        """Half of a wide character cannot be shown, so the other half goes too."""
        if not chars[x]:
            chars[x - 1] = " "
        if x + cells < self.width and not chars[x + cells]:
            chars[x + cells] = " "
