"""The network as the paper draws it, or as a table where there is no room for that.

A "cell" holds one character, or 2 by 4 braille dots. An "ink" names a style in `theme.inks`. A
"pair" is an output that is the difference of two nodes.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len

from controller.tasks.outputs import is_pair, nodes_of
from controller.tui.canvas import DOTS_ACROSS, DOTS_DOWN, Canvas, Piece, Point, fitted, width_of
from controller.tui.panels.picture import Picture
from controller.tui.panels.places import node_cells
from controller.watching.frame import Roles


class _Stroke(NamedTuple):
    """How an edge is drawn: how many dots thick, with one dot set in how many."""

    thickness: int
    every: int


class Mark(NamedTuple):
    """A node's role, which is "input", "output" or "hidden", and the shape that stands for it."""

    role: str
    shape: str


class Preview(NamedTuple):
    """A task that is not running, with its inputs and targets in place of readings."""

    roles: Roles
    volts: Mapping[str, float]


#: The preview for when there is no task to show.
BARE_NETWORK = Preview(Roles(), {})
#: The shapes of the two nodes of a pair, which are their signs.
PAIR_SHAPES = "+−"
#: Each shade holds the resistances up to this multiple of the median. A last shade holds the rest.
_SHADES = (0.5, 0.85, 1.18, 1.6)
#: The stroke of each shade, so that the shades show without colour too.
_STROKES = (_Stroke(3, 1), _Stroke(2, 1), _Stroke(1, 1), _Stroke(1, 2), _Stroke(1, 4))
#: How each stroke looks in the legend.
_SAMPLES = ("⠿⠿", "⠶⠶", "⠤⠤", "⠄⠄", "⠄ ")
#: The stroke of an edge that is picked out, which is the boldest.
_MARKED_STROKE = _Stroke(3, 1)
#: A cut edge has one dot set in this many, which is fainter than any shade.
_CUT_EVERY = 5
#: A node's name is cut to this width.
_NAME_CELLS = 8
#: The width of names is judged by this many nodes, so that a huge network is no slower to paint.
_NAMES_MEASURED = 200
#: The width of a voltage such as 2.50.
_VOLTS_CELLS = 4
#: A column of the table is this much wider than a name, for the shape, the voltage and the gaps.
_COLUMN_EXTRA_CELLS = 10
#: A panel this wide has room to pad the labels.
_ROOMY_WIDTH = 70
#: If it is this high too, it has room for a margin.
_ROOMY_HEIGHT = 20


def ohms_text(ohms: float) -> str:
    """Write a resistance. An infinite one is a cut edge, and NaN is one that is not known."""
    if ohms == math.inf:
        return "cut"
    if not math.isfinite(ohms):
        return "unknown"
    if ohms >= 1e3:
        return f"{ohms / 1e3:,.1f} kΩ"
    return f"{ohms:.0f} Ω"


def role_of(node: str, roles: Roles) -> Mark:
    """Return a node's role, and the shape that stands for it."""
    return _marks(roles).get(node, Mark("hidden", "•"))


@lru_cache(maxsize=4)
def _marks(roles: Roles) -> dict[str, Mark]:
    marks = dict.fromkeys(roles.inputs, Mark("input", "■"))
    for output in roles.outputs:
        shapes = PAIR_SHAPES if is_pair(output) else "◇"
        for node, shape in zip(nodes_of(output), shapes, strict=True):
            marks[node] = Mark("output", shape)
    return marks


class NetworkPanel(Picture):
    """The nodes with their roles and voltages, and the edges shaded by their resistance."""

    #: Set this to show a task in place of the rig's readings.
    preview: Preview | None = None
    #: An edge to pick out.
    marked = ""

    def subject(self) -> object:
        """Return what is shown of the nodes and of the edges."""
        view = self.view
        edges = (view.measurement, view.cut, self.marked)
        if self.preview is not None:
            return self.preview, edges
        return view.roles, view.volts, view.caveat, self._live, edges

    def paint(self, canvas: Canvas) -> None:
        """Draw the network if it fits, and otherwise a table, with a legend underneath."""
        self.heading = self._heading_text()
        nodes = self.view.spec.network.nodes
        name_cells = min(max(map(cell_len, nodes[:_NAMES_MEASURED])), _NAME_CELLS)
        legend = [self._roles_legend(canvas.width)]
        if shades := self._shades_legend(canvas.width):
            legend.append(shades)

        if not self._paint_network(canvas, name_cells, legend_rows=len(legend)):
            legend = legend[:1]  # A table has no edges to shade.
            self._paint_table(canvas, name_cells)
        for y, pieces in enumerate(legend, canvas.height - len(legend)):
            canvas.centre(y, *pieces)

    @property
    def _roles(self) -> Roles:
        if self.preview is not None:
            return self.preview.roles
        return self.view.roles

    @property
    def _volts(self) -> Mapping[str, float]:
        if self.preview is not None:
            return self.preview.volts
        return self.view.volts

    @property
    def _live(self) -> bool:
        """Whether the voltages that were last read are still on."""
        return self.view.energised and self.view.work is None

    def _heading_text(self) -> str:
        if self.preview is not None or not self.view.volts:
            return "Network"
        if self.view.caveat:  # It says how the inputs differ from those asked, such as "mirrored".
            if self._live:
                return f"! Volts {self.view.caveat}"
            return f"! Last read {self.view.caveat}"
        if self._live:
            return "Network · free twin, volts"
        return "Network · volts as last read"

    def _paint_network(self, canvas: Canvas, name_cells: int, legend_rows: int) -> bool:
        """Draw the edges and the nodes, and say whether there was room to."""
        roomy = canvas.width >= _ROOMY_WIDTH
        margin_x = 0
        margin_y = 0
        if roomy and canvas.height >= _ROOMY_HEIGHT:
            margin_x = 2  # A cell is about half as wide as it is high.
            margin_y = 1
        width = canvas.width - 2 * margin_x
        height = canvas.height - legend_rows - 2 * margin_y

        for padded in (roomy, False):  # If padded labels do not fit, try bare ones.
            # A label is a shape and a name. Padding adds three spaces.
            label_cells = name_cells + (4 if padded else 1)
            cells = node_cells(
                self.view.spec.network, width, height, max(label_cells, _VOLTS_CELLS)
            )
            if cells:
                cells = {node: (x + margin_x, y + margin_y) for node, (x, y) in cells.items()}
                self._paint_edges(canvas, cells)
                self._paint_nodes(canvas, cells, padded)
                return True
        return False

    def _paint_nodes(self, canvas: Canvas, cells: dict[str, tuple[int, int]], padded: bool) -> None:
        """Centre each node's label on its cell, with its voltage underneath."""
        roles = self._roles
        volts = self._volts
        is_stale = self.preview is None and not self._live
        volts_ink = "muted" if is_stale else "strong"
        for node, (x, y) in cells.items():
            text, ink = _label(node, roles, padded)
            canvas.text(x - cell_len(text) // 2, y, text, ink)
            if node in volts:
                canvas.text(x - _VOLTS_CELLS // 2, y + 1, _volts_text(volts[node]), volts_ink)

    def _paint_edges(self, canvas: Canvas, cells: dict[str, tuple[int, int]]) -> None:
        """Join the nodes at these cells. The best conductors are drawn last, and so on top."""
        network = self.view.spec.network
        ohms = self._free_ohms()
        median_ohms = self._median_ohms()
        dots = {node: (DOTS_ACROSS * x, DOTS_DOWN * y + 1) for node, (x, y) in cells.items()}
        ends = [(dots[first], dots[second]) for first, second in network.pairs]

        crosses = []
        for number in np.argsort(-ohms):
            start, end = ends[number]
            if network.edges[number] in self.view.cut or ohms[number] == math.inf:
                canvas.line(start, end, "faint", every=_CUT_EVERY)
                crosses.append(_middle_cell(start, end))
            elif math.isnan(ohms[number]):  # The edge has not been measured.
                canvas.line(start, end, "muted")
            else:
                shade = int(np.searchsorted(_SHADES, ohms[number] / median_ohms))
                _paint_stroke(canvas, start, end, f"edge{shade}", _STROKES[shade])

        if self.marked:
            start, end = ends[network.edge_index(self.marked)]
            _paint_stroke(canvas, start, end, "warning", _MARKED_STROKE)
        for x, y in crosses:
            canvas.text(x, y, "✕", "bad")

    def _free_ohms(self) -> np.ndarray:
        """Return the free twin's resistances, which are NaN until they have been measured."""
        if self.view.measurement is None:
            return np.full(len(self.view.spec.network.edges), np.nan)
        return np.array(self.view.measurement.free_ohms)

    def _median_ohms(self) -> float:
        """Return the median of the resistances that are known, or NaN if none is."""
        ohms = self._free_ohms()
        known = ohms[np.isfinite(ohms)]
        if not len(known):
            return math.nan
        return float(np.median(known))

    def _roles_legend(self, width: int) -> list[Piece]:
        pieces = [("■", "input"), (" input  ", "muted"), ("◇", "output"), (" output  ", "muted")]
        if self._roles.pairs:
            pieces += [(PAIR_SHAPES, "output"), (" pair  ", "muted")]
        return _extended_if_room(pieces, [("•", "text"), (" hidden", "muted")], width)

    def _shades_legend(self, width: int) -> list[Piece]:
        """Return the legend of the shades, which is empty until the edges have been measured."""
        measured = self.view.measurement
        median_ohms = self._median_ohms()
        if measured is None or math.isnan(median_ohms):
            return []
        about = "≈" if measured.scale == "relative" else ""
        low = ohms_text(median_ohms * _SHADES[0])
        high = ohms_text(median_ohms * _SHADES[-1])
        samples = [(sample, f"edge{shade}") for shade, sample in enumerate(_SAMPLES)]
        pieces = [(f"{about}{low} ", "muted"), *samples, (f"{about}{high}", "muted")]
        return _extended_if_room(pieces, [(f", {measured.when}", "muted")], width)

    def _paint_table(self, canvas: Canvas, name_cells: int) -> None:
        """List as many nodes as fit, in columns, beginning with the inputs and the outputs."""
        network = self.view.spec.network
        roles = self._roles
        volts = self._volts
        rows = max(canvas.height - 2, 1)  # The last two rows are for the count and the legend.
        column_cells = name_cells + _COLUMN_EXTRA_CELLS
        most_nodes = rows * max(canvas.width // column_cells, 1)
        in_order = chain(roles.inputs, roles.output_nodes, islice(network.nodes, most_nodes))
        nodes = list(dict.fromkeys(in_order))[:most_nodes]

        for place, node in enumerate(nodes):
            column, y = divmod(place, rows)
            x = column * column_cells + 1
            role, shape = role_of(node, roles)
            canvas.text(x, y, f"{shape} {fitted(node, name_cells)}", _ink_of(role))
            reading = "–"
            if node in volts:
                reading = _volts_text(volts[node])
            canvas.right(x + column_cells - 2, y, reading, "muted")

        count = f"{len(nodes):,} of {len(network.nodes):,} nodes"
        caption = f"No room to draw: {count}"
        if len(caption) > canvas.width:
            caption = count
        canvas.centre(canvas.height - 2, (caption, "muted"))


def _extended_if_room(pieces: list[Piece], more: list[Piece], width: int) -> list[Piece]:
    if width_of([*pieces, *more]) <= width:
        return [*pieces, *more]
    return pieces


def _ink_of(role: str) -> str:
    return "text" if role == "hidden" else role


def _label(node: str, roles: Roles, padded: bool) -> Piece:
    """Return a node's shape and name. With padding, an input is a badge and an output is ringed."""
    role, shape = role_of(node, roles)
    name = fitted(node, _NAME_CELLS)
    if not padded:
        return shape + name, _ink_of(role)
    if role == "input":
        return f" {shape} {name} ", "input badge"
    if role == "output":
        return f"({shape} {name})", "output"
    return f" {shape} {name} ", "text"


def _volts_text(volts: float) -> str:
    return f"{round(volts, 2):z.2f}"


def _middle_cell(start: Point, end: Point) -> tuple[int, int]:
    """Return the cell that is half way between two dots."""
    start_x, start_y = start
    end_x, end_y = end
    return int(start_x + end_x) // (2 * DOTS_ACROSS), int(start_y + end_y) // (2 * DOTS_DOWN)


def _paint_stroke(canvas: Canvas, start: Point, end: Point, ink: str, stroke: _Stroke) -> None:
    """Draw a line, and thicken it with more lines to either side."""
    start_x, start_y = start
    end_x, end_y = end
    steep = abs(end_y - start_y) > abs(end_x - start_x)
    for offset in (0, 1, -1)[: stroke.thickness]:
        dx, dy = (offset, 0) if steep else (0, offset)
        canvas.line((start_x + dx, start_y + dy), (end_x + dx, end_y + dy), ink, every=stroke.every)
