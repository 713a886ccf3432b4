"""A drawing of the network, with the role that a run gave each node."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from controller.figures.node_positions import positions
from controller.figures.style import FAINT, INK, INPUT, MUTED, OUTPUT, legible
from controller.records.run import Run
from controller.tasks.outputs import is_pair, nodes_of, output_named, output_nodes
from drivers.ports import Floats, Mask
from drivers.spec.network import Network

#: Past this, edges are finer than a pixel, and a sample of the nodes shows the shape instead.
MOST_EDGES = 20_000
#: The size of that sample of the nodes.
_SAMPLED_NODES = 5000
#: Up to this many nodes, each is drawn as a circle. In a larger network only those with a role are.
_MOST_CIRCLES = 30
#: The most letters of a name that fit inside a node's circle.
_MOST_NAME_LETTERS = 3
#: With more inputs and outputs than this, their circles shrink to dots so as not to overlap.
_MOST_LARGE_ROLES = 50
#: More captions than this would run into each other, so then none is written.
_MOST_CAPTIONS = 5
#: A network that is small enough to name its nodes keeps them further apart, so more captions fit.
_MOST_CAPTIONS_IF_NAMED = 12
#: The width of a caption's letter, and the height of its line, as shares of the network's size.
_LETTER_SHARE = 0.032
_LINE_SHARE = 0.05
#: Only this many pairs get their + and −. More would hide the network.
_MOST_SIGNED_PAIRS = 25
#: More points or edges than this are drawn as pixels, to keep an SVG or a PDF small.
_MOST_VECTOR_POINTS = 1000

_SIGN_LOOK: dict[str, Any] = {
    "color": "white",
    "weight": "bold",
    "ha": "center",
    "va": "center",
    "zorder": 5,
    "textcoords": "offset points",
    "bbox": {"boxstyle": "circle,pad=0.05", "fc": OUTPUT, "ec": "white", "lw": 0.6},
}
_CAPTION_LOOK: dict[str, Any] = {
    "size": 8,
    "ha": "center",
    "va": "center",
    "textcoords": "offset points",
    "bbox": {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 0.5},
}


def draw_network(axes: Axes, run: Run, *, brief: bool = False) -> None:
    """Draw the run's network. If `brief`, it has no key and no captions, and fits a small panel."""
    drawing = _Drawing(axes, run, brief=brief)
    drawing.draw_edges()
    drawing.draw_nodes()
    drawing.draw_signs()
    if not brief:
        drawing.write_captions()
    drawing.set_frame()


class _Caption(NamedTuple):
    """Where a caption stands. Its node's place and its width are shares of the network's size."""

    x: float
    y: float
    rise_points: int
    width: float

    def overlaps(self, other: "_Caption") -> bool:
        """Say whether the two would run into each other."""
        is_level = self.rise_points == other.rise_points and abs(self.y - other.y) < _LINE_SHARE
        return is_level and abs(self.x - other.x) < (self.width + other.width) / 2


class _Drawing:
    """One network on one panel, and the sizes that suit it."""

    def __init__(self, axes: Axes, run: Run, *, brief: bool) -> None:
        self._axes = axes
        self._run = run
        self._brief = brief
        table = run.info["rig"]["network"]
        self._network = Network(table["edges"], table.get("positions"))
        self._points = positions(self._network)
        self._inputs: list[str] = run.info["inputs"]
        self._outputs: list[str] = run.info["outputs"]

        self._captions: list[_Caption] = []

        nodes = self._network.nodes
        #: Whether each node's name is written inside its circle.
        self._named = len(nodes) <= _MOST_CIRCLES and max(map(len, nodes)) <= _MOST_NAME_LETTERS
        if self._named:
            self._diameter = 10 if brief else 17
        elif len(self._inputs) + len(output_nodes(self._outputs)) <= _MOST_LARGE_ROLES:
            self._diameter = 7
        else:
            self._diameter = 3

    def draw_edges(self) -> None:
        """Draw the edges in grey, and those that the run cut as dotted lines."""
        count = len(self._network.edges)
        cut = np.zeros(count, dtype=bool)
        for event in self._run.events:
            if event["kind"] == "cut" and "edge" in event:
                cut[self._network.edge_index(event["edge"])] = True

        if count > MOST_EDGES:
            shuffled = np.random.default_rng(0).permutation(len(self._points))
            sample = self._points[shuffled[:_SAMPLED_NODES]]
            label = f"{count:,} edges: too many to draw"
            self._axes.plot(*sample.T, ".", ms=2, color=FAINT, rasterized=True, label=label)
        else:
            width = float(np.clip(12 / count**0.5, 0.25, 1.8))
            as_pixels = count > _MOST_VECTOR_POINTS
            self._axes.plot(*self._strokes(~cut), color="#aab3bd", lw=width, rasterized=as_pixels)
        if cut.any():
            self._axes.plot(*self._strokes(cut), color=INPUT, lw=1.2, ls=":", label="cut")

    def draw_nodes(self) -> None:
        """Draw the nodes as circles, with inputs filled and outputs ringed in their colours."""
        if len(self._network.nodes) <= _MOST_CIRCLES:
            self._draw_circles(self._points, face="white", rim=MUTED, rim_width=0.8)
        self._draw_role("input", self._inputs, face=INPUT, rim=INPUT)
        self._draw_role("output", output_nodes(self._outputs), face="white", rim=OUTPUT)
        if self._named:
            self._write_names()

    def draw_signs(self) -> None:
        """Put a + and a − to the right of each pair's nodes, clear of the captions."""
        offset = (self._diameter / 2 + 4, 0)
        font_points = max(self._diameter / 2, 7.5)
        for pair in islice(filter(is_pair, self._outputs), _MOST_SIGNED_PAIRS):
            for node, sign in zip(nodes_of(pair), "+−", strict=True):
                self._axes.annotate(sign, self._place(node), offset, size=font_points, **_SIGN_LOOK)

    def write_captions(self) -> None:
        """Write beside each input and output its voltage, or its column of the data."""
        most = _MOST_CAPTIONS
        if self._named:
            most = _MOST_CAPTIONS_IF_NAMED
        if len(self._inputs) + len(self._outputs) > most:
            return

        task = self._run.info["task"]
        stated = task["inputs"] | task.get("targets", {})
        sources = {output_named(self._network, name): source for name, source in stated.items()}
        if task.get("positive") is not None:
            sources[self._outputs[0]] = f"+ for {task['positive']}"
        for name in self._inputs:
            self._write_caption(name, sources.get(name), INPUT)
        for name in self._outputs:
            self._write_caption(name, sources.get(name), OUTPUT)

    def set_frame(self) -> None:
        """Hide the axes, and leave a margin around the nodes for their captions."""
        extent = np.ptp(self._points, axis=0).max()
        if extent == 0:
            extent = 1.0
        margin = extent * (0.03 if self._brief else 0.12)
        corners = [self._points.min(axis=0) - margin, self._points.max(axis=0) + margin]
        self._axes.update_datalim(corners)
        self._axes.margins(0)
        self._axes.set_aspect("equal", adjustable="datalim")
        self._axes.set_axis_off()

    def _place(self, node: str) -> tuple[float, float]:
        x, y = self._points[self._network.index[node]]
        return x, y

    def _strokes(self, edges: Mask) -> Floats:
        """Return the x and y of one line through these edges, with a NaN to break it after each.

        One such line draws far faster than a line for each edge.
        """
        starts, ends = self._points[self._network.ends[:, edges]]
        breaks = np.full_like(starts, np.nan)
        return np.stack([starts, ends, breaks], axis=1).reshape(-1, 2).T

    def _draw_role(self, role: str, nodes: list[str], *, face: str, rim: str) -> None:
        points = self._points[[self._network.index[node] for node in nodes]]
        self._draw_circles(points, face=face, rim=rim, rim_width=max(self._diameter / 7, 1.5))
        if not self._brief:
            self._axes.plot([], [], "o", mfc=face, mec=rim, mew=1.5, label=role)

    def _draw_circles(self, points: Floats, *, face: str, rim: str, rim_width: float) -> None:
        self._axes.plot(
            *points.T,
            "o",
            ms=self._diameter,
            mfc=face,
            mec=rim,
            mew=rim_width,
            zorder=3,
            clip_on=False,
            rasterized=len(points) > _MOST_VECTOR_POINTS,
        )

    def _write_names(self) -> None:
        for node in self._network.nodes:
            self._axes.text(
                *self._place(node),
                node,
                color="white" if node in self._inputs else INK,
                size=self._diameter * (0.55 if len(node) == 1 else 0.4),
                ha="center",
                va="center_baseline",
                zorder=4,
            )

    def _write_caption(
        self, name: str, source: str | float | list[float] | None, colour: str
    ) -> None:
        """Write a caption on the outer side of a node, unless one is in the way there.

        A pair's goes beside its + node.
        """
        words = []
        if not self._named or is_pair(name):
            words.append(legible(name, 20))
        if isinstance(source, str):
            words.append(legible(source, 18))
        elif source is not None:
            numbers = ", ".join(f"{volts:g}" for volts in np.atleast_1d(source))
            words.append(f"{legible(numbers, 22)} V")

        x, y = self._place(nodes_of(name)[0])
        heights = self._points[:, 1]
        rise_points = 17 if self._named else 12
        if y < (heights.min() + heights.max()) / 2:
            rise_points = -rise_points
        text = ": ".join(words)

        extent = np.ptp(self._points, axis=0).max()
        caption = _Caption(x / extent, y / extent, rise_points, _LETTER_SHARE * len(text))
        if any(map(caption.overlaps, self._captions)):
            rise_points = -rise_points
        self._captions.append(caption._replace(rise_points=rise_points))
        self._axes.annotate(text, (x, y), (0, rise_points), color=colour, **_CAPTION_LOOK)
