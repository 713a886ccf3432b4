"""A grid of terminal cells to draw on. Text takes whole cells, and lines are braille dots."""

from collections.abc import Iterable, Mapping
from itertools import groupby

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from controller.messages.terminal import plain

#: A place in dots, across and then down from the top left corner.
Point = tuple[float, float]
#: Text, and the name of its ink in the theme.
Piece = tuple[str, str]

#: A braille character is this many dots wide.
DOTS_ACROSS = 2
#: A braille character is this many dots high.
DOTS_DOWN = 4
#: The code of the braille character with no dots. Each dot adds a bit to it.
_BLANK_BRAILLE = 0x2800
#: The bit of each dot in a cell, by row and then by column.
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
#: Every printable character before this one takes one cell, and so need not be measured.
_FIRST_COMBINING = "\u0300"


def fitted(text: str, width: int) -> str:
    """Return any text as one line of at most `width` cells, which ends in … if it was cut."""
    text = _one_line(text)
    if cell_len(text) <= width:
        return text
    if width <= 0:
        return ""
    return set_cell_size(text, width - 1) + "…"


def width_of(pieces: Iterable[Piece]) -> int:
    """Return how many cells these pieces take, side by side."""
    return sum(cell_len(text) for text, _ in pieces)


def _one_line(text: str) -> str:
    return plain(text).replace("\n", " ")


class Canvas:
    """A grid of `width` by `height` cells, with x across and y down from the top left corner.

    What falls outside is dropped, and what is drawn later covers what was drawn before. An `ink` is
    the name of one of the styles in `theme.inks`.
    """

    def __init__(self, width: int, height: int) -> None:
        self.width = width
        self.height = height
        #: The character in each cell. The second cell of a wide character holds "".
        self._chars = [[" "] * width for _ in range(height)]
        self._inks = [["text"] * width for _ in range(height)]

    def text(self, x: int, y: int, text: str, ink: str = "text") -> int:
        """Write text from this cell on, and return the column after it."""
        if not 0 <= y < self.height:
            return x
        if not text.isprintable():
            text = _one_line(text)
        chars = self._chars[y]
        inks = self._inks[y]
        for char in text:
            cells = 1
            if char >= _FIRST_COMBINING:
                cells = cell_len(char)
            if cells == 0 and 0 < x <= self.width:
                chars[x - 1] += char  # An accent joins the character before it.
            elif cells and 0 <= x <= self.width - cells:
                self._blank_split_characters(chars, x, cells)
                chars[x] = char
                inks[x] = ink
                if cells == 2:
                    chars[x + 1] = ""
                    inks[x + 1] = ink
            x += cells
        return x

    def pieces(self, x: int, y: int, pieces: Iterable[Piece]) -> int:
        """Write pieces side by side from this cell on, and return the column after them."""
        for text, ink in pieces:
            x = self.text(x, y, text, ink)
        return x

    def right(self, end: int, y: int, text: str, ink: str = "text") -> None:
        """Write text so that it ends just before the column `end`."""
        self.text(end - cell_len(text), y, text, ink)

    def centre(self, y: int, *pieces: Piece) -> None:
        """Write pieces side by side in the middle of a row."""
        spare_cells = max(self.width - width_of(pieces), 0)
        self.pieces(spare_cells // 2, y, pieces)

    def dot(self, x: int, y: int, ink: str) -> None:
        """Set one dot, with x and y counted in dots. The other dots of its cell stay."""
        column = x // DOTS_ACROSS
        row = y // DOTS_DOWN
        if 0 <= column < self.width and 0 <= row < self.height:
            there = self._chars[row][column]
            is_braille = "⠀" <= there <= "⣿"
            code = _BLANK_BRAILLE  # A dot replaces any text, but joins any other dots.
            if is_braille:
                code = ord(there[0])
            self._chars[row][column] = chr(code | _DOT_BITS[y % DOTS_DOWN][x % DOTS_ACROSS])
            self._inks[row][column] = ink

    def line(self, start: Point, end: Point, ink: str, *, every: int = 1) -> None:
        """Draw a straight line of dots, of which one in `every` is set."""
        start_x, start_y = start
        end_x, end_y = end
        across = end_x - start_x
        down = end_y - start_y
        length = max(round(max(abs(across), abs(down))), 1)
        for place in range(0, length + 1, every):
            x = round(start_x + across * place / length)
            y = round(start_y + down * place / length)
            self.dot(x, y, ink)

    def lines(self) -> list[str]:
        """Return the rows as plain text."""
        return ["".join(row) for row in self._chars]

    def strips(self, styles: Mapping[str, Style]) -> list[Strip]:
        """Return the rows as Textual draws them, given the style of each ink."""
        strips = []
        for chars, inks in zip(self._chars, self._inks, strict=True):
            segments = []
            start = 0
            for ink, cells in groupby(inks):
                end = start + len(list(cells))
                segments.append(Segment("".join(chars[start:end]), styles[ink]))
                start = end
            strips.append(Strip(segments, self.width))
        return strips

    def _blank_split_characters(self, chars: list[str], x: int, cells: int) -> None:
        """Blank the other half of any wide character that these cells are about to half cover."""
        if not chars[x]:
            chars[x - 1] = " "
        if x + cells < self.width and not chars[x + cells]:
            chars[x + cells] = " "
