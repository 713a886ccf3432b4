"""The network as the paper draws it, or as a table where there is no room for that."""

import math
from functools import lru_cache
from itertools import chain, islice

import numpy as np

from controller.tasks.outputs import is_pair, nodes_of
from controller.tui.canvas import Canvas, Piece, Point, fitted, width_of
from controller.tui.panels.picture import Picture
from controller.tui.panels.places import node_cells
from controller.watching.frame import Roles

#: Each shade holds the resistances up to this multiple of the median. The last holds the rest.
_SHADES = (0.5, 0.85, 1.18, 1.6)
#: For each shade: how many dots thick, and one dot in how many. So the shades show without colour.
_STROKES = ((3, 1), (2, 1), (1, 1), (1, 2), (1, 4))
_SAMPLES = ("⠿⠿", "⠶⠶", "⠤⠤", "⠄⠄", "⠄ ")
_NAME_CELLS = 8


def ohms_text(ohms: float) -> str:
    if not math.isfinite(ohms):
        return "cut" if ohms > 0 else "unknown"
    return f"{ohms / 1e3:,.1f} kΩ" if ohms >= 1e3 else f"{ohms:.0f} Ω"


def role_of(node: str, roles: Roles) -> tuple[str, str]:
    """With the shape that stands for it. The two nodes of a pair have their signs for shapes."""
    return _marks(roles).get(node, ("hidden", "•"))


@lru_cache(maxsize=4)
def _marks(roles: Roles) -> dict[str, tuple[str, str]]:
    marks = dict.fromkeys(roles.inputs, ("input", "■"))
    for output in roles.outputs:
        shapes = "+−" if is_pair(output) else "◇"
        marks |= {
            node: ("output", shape) for node, shape in zip(nodes_of(output), shapes, strict=True)
        }
    return marks


class NetworkPanel(Picture):
    #: Set to show a task that is not running, with its inputs and targets for voltages.
    preview: tuple[Roles, dict[str, float]] | None = None
    #: An edge to pick out.
    marked = ""

    def subject(self) -> object:
        view = self.view
        return (
            self.preview or (view.roles, view.volts, view.caveat, self._live),
            view.measurement,
            view.cut,
            self.marked,
        )

    @property
    def _live(self) -> bool:
        return self.view.energised and self.view.work is None

    def paint(self, canvas: Canvas) -> None:
        roles, volts = self.preview or (self.view.roles, self.view.volts)
        network = self.view.spec.network
        roomy = canvas.width >= 70
        self.heading = "Network"
        if volts and not self.preview and self.view.caveat:
            self.heading = f"! {'Volts' if self._live else 'Last read'} {self.view.caveat}"
        elif volts and not self.preview:
            self.heading += " · free twin, volts" if self._live else " · volts as last read"
        name_cells = min(max(width_of([(node, "")]) for node in network.nodes[:200]), _NAME_CELLS)
        margin = int(roomy and canvas.height >= 20)
        legend = self._legend(roles, canvas.width)
        room = canvas.width - 4 * margin, canvas.height - len(legend) - 2 * margin
        for padded in (roomy, False):
            if cells := node_cells(network, *room, max(name_cells + (4 if padded else 1), 4)):
                cells = {node: (x + 2 * margin, y + margin) for node, (x, y) in cells.items()}
                self._edges(canvas, cells)
                for node, (x, y) in cells.items():
                    self._node(canvas, x, y, _label(node, roles, padded), volts.get(node))
                break
        else:
            legend = legend[:1]
            self._table(canvas, roles, name_cells)
        for y, pieces in enumerate(legend, canvas.height - len(legend)):
            canvas.centre(y, *pieces)

    def _node(self, canvas: Canvas, x: int, y: int, label: Piece, volts: float | None) -> None:
        canvas.text(x - width_of([label]) // 2, y, *label)
        if volts is not None:
            canvas.text(
                x - 2,
                y + 1,
                _volts_text(volts),
                "strong" if self.preview or self._live else "muted",
            )

    def _edges(self, canvas: Canvas, cells: dict[str, tuple[int, int]]) -> None:
        network = self.view.spec.network
        measured = self.view.measurement
        ohms = (
            np.full(len(network.edges), np.nan)
            if measured is None
            else np.array(measured.free_ohms)
        )
        median = self._median_ohms()
        dots = {node: (2 * x + 0.0, 4 * y + 1.0) for node, (x, y) in cells.items()}
        crosses = []
        for number in np.argsort(-ohms):
            edge = network.edges[number]
            (a, b) = (dots[node] for node in network.pairs[number])
            if edge in self.view.cut or ohms[number] == math.inf:
                canvas.line(a, b, "faint", every=5)
                crosses.append((int(a[0] + b[0]) // 4, int(a[1] + b[1]) // 8))
            elif math.isnan(ohms[number]):
                canvas.line(a, b, "muted")
            else:
                shade = int(np.searchsorted(_SHADES, ohms[number] / median))
                _stroke(canvas, a, b, f"edge{shade}", *_STROKES[shade])
        if self.marked:
            a, b = (dots[node] for node in network.pairs[network.edge_index(self.marked)])
            _stroke(canvas, a, b, "warning", 3, 1)
        for x, y in crosses:
            canvas.text(x, y, "✕", "bad")

    def _median_ohms(self) -> float:
        ohms = np.array(() if self.view.measurement is None else self.view.measurement.free_ohms)
        return float(np.median(ohms[np.isfinite(ohms)])) if np.isfinite(ohms).any() else math.nan

    def _legend(self, roles: Roles, width: int) -> list[list[Piece]]:
        shapes = [("■", "input"), (" input  ", "muted"), ("◇", "output"), (" output  ", "muted")]
        shapes += [("+−", "output"), (" pair  ", "muted")] * bool(roles.pairs)
        hidden = [("•", "text"), (" hidden", "muted")]
        shapes += hidden * (width_of([*shapes, *hidden]) <= width)
        measured = self.view.measurement
        median = self._median_ohms()
        if measured is None or math.isnan(median):
            return [shapes]
        about = "≈" if measured.scale == "relative" else ""
        shades = [(f"{about}{ohms_text(median * _SHADES[0])} ", "muted")]
        shades += [(sample, f"edge{shade}") for shade, sample in enumerate(_SAMPLES)]
        shades += [(f"{about}{ohms_text(median * _SHADES[-1])}", "muted")]
        when = (f", {measured.when}", "muted")
        return [shapes, [*shades, when] if width_of([*shades, when]) <= width else shades]

    def _table(self, canvas: Canvas, roles: Roles, name_cells: int) -> None:
        network = self.view.spec.network
        volts = self.preview[1] if self.preview else self.view.volts
        rows = max(canvas.height - 2, 1)
        cell = name_cells + 10
        room = rows * max(canvas.width // cell, 1)
        nodes = list(
            dict.fromkeys(chain(roles.inputs, roles.output_nodes, islice(network.nodes, room)))
        )[:room]
        for place, node in enumerate(nodes):
            x = place // rows * cell + 1
            y = place % rows
            (role, shape) = role_of(node, roles)
            canvas.text(
                x, y, f"{shape} {fitted(node, name_cells)}", "text" if role == "hidden" else role
            )
            canvas.right(
                x + cell - 2, y, _volts_text(volts[node]) if node in volts else "–", "muted"
            )
        shown = f"{len(nodes):,} of {len(network.nodes):,} nodes"
        why = f"No room to draw: {shown}"
        canvas.centre(canvas.height - 2, (why if len(why) <= canvas.width else shown, "muted"))


def _label(node: str, roles: Roles, padded: bool) -> Piece:
    (role, shape), name = role_of(node, roles), fitted(node, _NAME_CELLS)
    text = f" {shape} {name} " if padded else shape + name
    if padded and role == "output":
        text = f"({text[1:-1]})"
    return text, {
        "input": "input badge" if padded else "input",
        "output": "output",
        "hidden": "text",
    }[role]


def _volts_text(volts: float) -> str:
    return f"{round(volts, 2) + 0.0:.2f}"


def _stroke(canvas: Canvas, a: Point, b: Point, ink: str, thickness: int, every: int) -> None:
    steep = abs(a[1] - b[1]) > abs(a[0] - b[0])
    for offset in (0, 1, -1)[:thickness]:
        dx, dy = (offset, 0) if steep else (0, offset)
        canvas.line((a[0] + dx, a[1] + dy), (b[0] + dx, b[1] + dy), ink, every=every)
