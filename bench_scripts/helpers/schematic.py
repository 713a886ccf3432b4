"""A sheet of a schematic, for draw_pico_bench.py.

Coordinates are in schemdraw's units, with y upward. The pins of a chip are one unit apart.
"""

# Many of schemdraw's symbols have no annotations.
# mypy: allow-untyped-calls

import io
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import schemdraw.elements as elm
from PIL import Image
from schemdraw import Drawing
from schemdraw.types import Halign, Side

MARGIN_PIXELS = 30
NET_COLOUR = "#0b4fa8"
RAIL_COLOUR = "#b3261e"
NOTE_COLOUR = "#444444"

Place = tuple[float, float]
#: One side of a chip, from the top: each pin's number and name, or None for a gap. A name that
#: starts with "/" is active low.
Pins = Sequence[tuple[int, str] | None]


class Sheet:
    """A drawing, with a method for each kind of symbol."""

    def __init__(self) -> None:
        self.drawing = Drawing(
            canvas="matplotlib", show=False, fontsize=12, lw=1.3, inches_per_unit=0.36
        )

    def chip(
        self, title: str, corner: Place, width: float, left: Pins, right: Pins
    ) -> dict[int, Place]:
        """Draw a chip, and return the place where each pin ends, by the pin's number.

        Args:
            title: The words above the chip.
            corner: Where its top left pin ends.
            width: The width of its body.
            left: The pins on its left side.
            right: The pins on its right side.
        """
        rows = max(len(left), len(right))
        x, y = corner
        pins = []
        ends = {}
        sides: list[tuple[Side, Pins, float]] = [("left", left, x), ("right", right, x + width + 2)]
        for side, column, end_x in sides:
            for row, pin in enumerate(column):
                if pin is None:
                    continue
                number, name = pin
                if name.startswith("/"):
                    name = rf"$\overline{{\mathrm{{{name[1:]}}}}}$"
                pins.append(elm.IcPin(name, str(number), side, slot=f"{rows - row}/{rows}"))
                ends[number] = (end_x, y - row)
        symbol = elm.Ic(
            pins=pins, size=(width, rows + 0.5), pinspacing=1, leadlen=1, lsize=12, plblsize=11
        )
        self.drawing.add(symbol.theta(0).at((x + 1, y - rows + 0.25)).fill("#fffbe8"))
        self.text(title, (x + 1 + width / 2, y + 1.3), "center", size=13)
        return ends

    def part(self, symbol: elm.Element2Term, start: Place, end: Place, label: str) -> None:
        """Draw a part with two leads, labelled above it or to its right."""
        self.drawing.add(symbol.endpoints(start, end))
        start_x, start_y = start
        end_x, end_y = end
        x = (start_x + end_x) / 2
        y = (start_y + end_y) / 2
        if start_y == end_y:
            self.text(label, (x, y + 0.7), "center")
        else:
            self.text(label, (x + 0.5, y))

    def to_ground(self, symbol: elm.Element2Term, start: Place, label: str) -> None:
        """Draw a part with two leads, from `start` straight down to a ground symbol."""
        x, y = start
        end = (x, y - 2.2)
        self.part(symbol, start, end, label)
        self.ground(end)

    def wire(self, *places: Place) -> None:
        """Draw a wire through these places."""
        for start, end in pairwise(places):
            self.drawing.add(elm.Line().endpoints(start, end))

    def join(self, *places: Place) -> None:
        """Draw a junction's dot at each of these places."""
        for place in places:
            self.drawing.add(elm.Dot(radius=0.12).at(place))

    def ground(self, place: Place) -> None:
        self.drawing.add(elm.Ground().theta(0).at(place))

    def tie_low(self, places: Sequence[Place], offset: float) -> None:
        """Ground pins on one side of a chip, listed from the top, by a wire `offset` rightward."""
        pins_x, top_y = places[0]
        _, bottom_y = places[-1]
        x = pins_x + offset
        ground = (x, bottom_y - 0.3)
        for pin_x, y in places:
            self.wire((pin_x, y), (x, y))
        self.wire((x, top_y), ground)
        self.join(*((x, y) for _, y in places[1:]))
        self.ground(ground)

    def rail(self, name: str, place: Place, offset: float = 0) -> None:
        """Connect a place to a supply rail, whose symbol stands `offset` to its right."""
        x, y = place
        x += offset
        if offset:
            self.wire(place, (x, y))
        self.drawing.add(elm.Vdd().theta(0).at((x, y)).color(RAIL_COLOUR))
        self.text(name, (x, y + 1), "center", RAIL_COLOUR)

    def net(self, name: str, place: Place, offset: float) -> None:
        """End a wire in a label, `offset` to the right of a place. Like labels are connected."""
        x, y = place
        x += offset
        self.wire(place, (x, y))
        self.drawing.add(elm.Dot(radius=0.1, open=True).at((x, y)).color(NET_COLOUR))
        if offset > 0:
            self.text(name, (x + 0.2, y - 0.1), "left", NET_COLOUR)
        else:
            self.text(name, (x - 0.4, y - 0.1), "right", NET_COLOUR)

    def leave_open(self, *places: Place) -> None:
        """Mark each of these places with a cross, as a pin that is not connected."""
        for x, y in places:
            self.wire((x - 0.15, y - 0.15), (x + 0.15, y + 0.15))
            self.wire((x - 0.15, y + 0.15), (x + 0.15, y - 0.15))

    def text(
        self,
        words: str,
        place: Place,
        align: Halign = "left",
        colour: str = "black",
        size: int = 12,
    ) -> None:
        """Write words at a place, which is at their middle height."""
        label = elm.Label().theta(0).at(place)
        self.drawing.add(
            label.label(
                words, "center", 0, halign=align, valign="center", fontsize=size, color=colour
            )
        )

    def note(self, words: str, place: Place) -> None:
        self.text(words, place, colour=NOTE_COLOUR)

    def save(self, path: Path) -> None:
        """Write a PNG with a small palette, to keep the file small."""
        picture = Image.open(io.BytesIO(self.drawing.get_imagedata("png")))
        paper = Image.new(
            "RGBA", (picture.width + 2 * MARGIN_PIXELS, picture.height + 2 * MARGIN_PIXELS), "white"
        )
        paper.alpha_composite(picture.convert("RGBA"), (MARGIN_PIXELS, MARGIN_PIXELS))
        paper.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)
