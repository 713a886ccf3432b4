"""A figure of several panels, for a report or a bench script."""

import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.records.run import Run
from controller.reports import style
from controller.reports.classes import draw_confusion
from controller.reports.curves import draw_error, draw_voltages
from controller.reports.network import draw_network
from controller.reports.resistances import draw_resistances
from controller.tasks.outputs import nodes_of
from drivers.errors import InputError, nearest
from drivers.files.paths import user_path
from drivers.files.refusals import cannot_write
from drivers.files.replacing import replacing

_WIDTH_INCHES = 10.0
_ROW_INCHES = 3.2
_TITLE_INCHES = 0.65
_DPI = 130
_FORMATS = ("png", "svg", "pdf")


class Chart:
    """`layout` has a letter for each panel and a semicolon between rows: "ABB;CDE". Each call fills the next letter.

    Every such call returns the panel's matplotlib axes, to draw more on. It needs no display and no pyplot.
    """

    @style.styled()
    def __init__(
        self, title: str = "", layout: str = "A", *, heights: Sequence[float] | None = None
    ) -> None:
        rows = layout.split(";")
        heights = [1.0] * len(rows) if heights is None or not len(heights) else list(heights)
        inches = _ROW_INCHES * sum(heights) + _TITLE_INCHES * bool(title)
        self.figure = Figure(figsize=(_WIDTH_INCHES, inches), layout="constrained")
        self.figure.set_layout_engine(
            "constrained", rect=(0, 0, 1, _ROW_INCHES * sum(heights) / inches), h_pad=0.08
        )
        try:
            panels = self.figure.subplot_mosaic([list(row) for row in rows], height_ratios=heights)
        except ValueError as error:
            raise InputError(
                f'layout {layout!r}: {error}; write equal rows of letters, such as "ABB;CDE"'
            ) from None
        self._empty = [panels[letter] for letter in sorted(panels)]
        self.figure.text(
            0.01, 1 - 0.12 / inches, style.legible(title, 80), size=13, weight="bold", va="top"
        )
        self._subtitle = self.figure.text(0.01, 1 - 0.4 / inches, "", color=style.MUTED, va="top")

    def subtitle(self, text: str) -> None:
        """The line under the title."""
        self._subtitle.set_text(style.legible(text, 145))

    @style.styled()
    def panel(self, title: str = "", xlabel: str = "", ylabel: str = "") -> Axes:
        """Empty axes. Whatever is drawn on them with a `label` goes into a legend."""
        if not self._empty:
            raise InputError("every panel of this chart is filled; add a letter to its layout")
        axes = self._empty.pop(0)
        axes.set(
            title=style.legible(title, 80),
            xlabel=style.legible(xlabel, 80),
            ylabel=style.legible(ylabel, 80),
        )
        return axes

    @style.styled()
    def network(self, run: Run, *, title: str = "Network", brief: bool = False) -> Axes:
        """The nodes' roles, and any edges that were cut. If `brief`, with no key and no voltages."""
        draw_network(axes := self.panel("" if brief else title), run, brief=brief)
        if brief:
            axes.set_title(style.legible(title, 20), loc="center", size=9, weight="normal")
        return axes

    @style.styled()
    def error(self, run: Run, *later: Run, names: Sequence[str] = (), title: str = "Error") -> Axes:
        """The test error against the step. Runs are laid end to end, under these names or their directories'."""
        draw_error(axes := self.panel(title), (run, *later), names)
        return axes

    @style.styled()
    def voltages(self, run: Run, node: str) -> Axes:
        """One output's free, clamped and desired voltage: all through allostery, or else for the last examples.

        `node` may be a pair, such as "H-B".
        """
        outputs = {name.casefold(): name for name in run.info["outputs"]}
        if (output := outputs.get("-".join(nodes_of(node)).casefold())) is None:
            raise InputError(
                f"node {node} is not an output of this run; {nearest(node, run.info['outputs'])}"
            )
        draw_voltages(axes := self.panel(f"Output {style.legible(output, 20)}"), run, output)
        return axes

    @style.styled()
    def resistances(
        self, run: Run, *later: Run, names: Sequence[str] = (), edges: Sequence[str] | None = None
    ) -> Axes:
        """The free twin's measured resistances, with these edges in colour: by default, six unlike ones."""
        draw_resistances(axes := self.panel("Measured resistances"), (run, *later), names, edges)
        return axes

    @style.styled()
    def confusion(self, run: Run) -> Axes:
        """A classifier's last test."""
        draw_confusion(axes := self.panel("Last test"), run)
        return axes

    def _repr_png_(self) -> bytes:
        return render(self, "png")

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it as PNG, SVG or PDF, by the extension."""
        path = user_path(path)
        if (kind := path.suffix.lower().lstrip(".")) not in _FORMATS:
            raise InputError(
                f"{path}: is not a kind of picture that can be written; end it with .png, .svg or .pdf"
            )
        return write_whole(path, lambda: render(self, kind))


@style.styled()
def render(chart: Chart, kind: str) -> bytes:
    for axes in chart.figure.axes:
        style.add_legend(chart.figure, axes)
    picture = io.BytesIO()
    chart.figure.savefig(
        picture, format=kind, dpi=_DPI, metadata={"Date": None} if kind == "svg" else None
    )
    return picture.getvalue()


def write_whole(path: Path, make: Callable[[], bytes]) -> Path:
    """A bad place is found before the work of making the content, and a failure leaves an earlier file as it was."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(make())
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None
    return path
