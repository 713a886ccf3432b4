"""A figure of several panels, for a report or a bench script."""

import os
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from controller.figures import style
from controller.records.run import Run
from controller.reports.classes import draw_confusion
from controller.reports.curves import draw_error, draw_voltages
from controller.reports.network import draw_network
from controller.reports.predictions import TITLES, Predictor, draw_predictions
from controller.reports.resistances import draw_resistances
from controller.tasks.outputs import nodes_of
from drivers.errors import InputError, nearest
from drivers.files.paths import user_path
from drivers.files.refusals import cannot_write
from drivers.files.replacing import replacing

#: The width of every chart, which suits a page or a screen.
_WIDTH_INCHES = 10.0
#: The height of a row of panels.
_ROW_INCHES = 3.2
#: The height that the title and the subtitle take together.
_TITLE_INCHES = 0.65
#: This many letters of a remark fit across a chart, even in bold.
_REMARK_LETTERS = 128
#: The height of each line of a remark.
_REMARK_LINE_INCHES = 0.16
_FORMATS = ("png", "svg", "pdf")


class Chart:
    """A figure of several panels, which needs no display and no pyplot.

    Each call that draws fills the next panel in the order of the alphabet. It returns that panel's
    Matplotlib axes, on which you can draw more.

    Args:
        title: The heading of the whole figure.
        layout: A letter for each panel and a semicolon between rows, as in "ABB;CDE". A letter
            that is repeated makes a larger panel.
        heights: The height of each row, where 1 is the usual height.
    """

    @style.styled()
    def __init__(
        self, title: str = "", layout: str = "A", *, heights: Sequence[float] | None = None
    ) -> None:
        rows = layout.split(";")
        if heights is None or not len(heights):
            heights = [1.0] * len(rows)
        heights = list(heights)
        self._panels_inches = _ROW_INCHES * sum(heights)
        self.figure = Figure(layout="constrained")
        self._make_room(_TITLE_INCHES if title else 0)

        try:
            panels = self.figure.subplot_mosaic([list(row) for row in rows], height_ratios=heights)
        except ValueError as error:
            raise InputError(
                f'layout {layout!r}: {error}; write equal rows of letters, such as "ABB;CDE"'
            ) from None
        self._empty = [panels[letter] for letter in sorted(panels)]

        self._write_heading(style.legible(title, 80), 0.12, size=13, weight="bold")
        self._subtitle = self._write_heading("", 0.4, color=style.MUTED)

    def subtitle(self, text: str) -> None:
        """Write a line under the title.

        Args:
            text: The line. It is cut short if it is too long for the figure.
        """
        self._subtitle.set_text(style.legible(text, 145))

    @style.styled()
    def remark(self, text: str, *, warning: bool = False) -> None:
        """Write a paragraph between the heading and the panels. The figure grows to hold it.

        Args:
            text: The paragraph.
            warning: Whether to write it in bold red.
        """
        lines = textwrap.wrap(style.legible(text), _REMARK_LETTERS)
        look: dict[str, Any] = {"color": style.INK}
        if warning:
            look = {"color": style.INPUT, "weight": "bold"}
        self._write_heading("\n".join(lines), self._heading_inches, **look)
        self._make_room(self._heading_inches + _REMARK_LINE_INCHES * (len(lines) + 0.4))

    @style.styled()
    def panel(self, title: str = "", xlabel: str = "", ylabel: str = "") -> Axes:
        """Return empty axes. Whatever you draw on them with a `label` goes into a legend.

        Args:
            title: The panel's heading.
            xlabel: The label of its x axis.
            ylabel: The label of its y axis.

        Raises:
            InputError: Every panel of the layout is filled already.
        """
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
        """Draw the network, with the nodes' roles and any edges that were cut.

        Args:
            run: The run whose network is drawn.
            title: The panel's heading.
            brief: Leave out the key and the voltages, to fit a small panel.
        """
        axes = self.panel("" if brief else title)
        draw_network(axes, run, brief=brief)
        if brief:
            axes.set_title(style.legible(title, 20), loc="center", size=9, weight="normal")
        return axes

    @style.styled()
    def error(self, run: Run, *later: Run, names: Sequence[str] = (), title: str = "Error") -> Axes:
        """Draw the test error against the step.

        Args:
            run: The first run.
            *later: Further runs, which are laid end to end after it.
            names: A label for each of several runs. By default it is the name of its directory.
            title: The panel's heading.
        """
        axes = self.panel(title)
        draw_error(axes, (run, *later), names)
        return axes

    @style.styled()
    def voltages(self, run: Run, node: str) -> Axes:
        """Draw one output's free, clamped and desired voltage.

        Allostery is drawn whole. For a task with data, the last few examples are drawn.

        Args:
            run: The run whose voltages are drawn.
            node: One of the run's outputs, which may be a pair such as "H-B".
        """
        output = _output_named(run, node)
        axes = self.panel(f"Output {style.legible(output, 20)}")
        draw_voltages(axes, run, output)
        return axes

    @style.styled()
    def resistances(
        self, run: Run, *later: Run, names: Sequence[str] = (), edges: Sequence[str] | None = None
    ) -> Axes:
        """Draw the free twin's measured resistances against the step.

        Args:
            run: The first run, trained with `measure_every`.
            *later: Further runs, which are laid end to end after it.
            names: A label for each of several runs. By default it is the name of its directory.
            edges: The edges to draw in colour. By default, six with unlike histories.
        """
        axes = self.panel("Measured resistances")
        draw_resistances(axes, (run, *later), names, edges)
        return axes

    @style.styled()
    def confusion(self, run: Run) -> Axes:
        """Draw the confusion matrix of a classifier's last test.

        Args:
            run: A run of a classification task.
        """
        axes = self.panel("Last test")
        draw_confusion(axes, run)
        return axes

    @style.styled()
    def predictions(self, run: Run, node: str | None = None, *, by: Predictor = "trained") -> Axes:
        """Draw a regression's predicted values against the true ones, for its test rows.

        Args:
            run: A run of a regression task.
            node: One of the run's outputs. By default it is the first.
            by: Whose predictions to draw: "untrained", "trained", or "baseline" for least squares.
        """
        if by not in TITLES:
            raise InputError(f"by: {by!r:.60} is not known; {nearest(str(by), TITLES)}")
        place = 0
        if node is not None:
            place = run.info["outputs"].index(_output_named(run, node))
        axes = self.panel(TITLES[by])
        if run.predictions:
            draw_predictions(axes, run.predictions[place], by)
        else:
            style.leave_blank(axes, "no test of a regression was recorded")
        return axes

    def _repr_png_(self) -> bytes:
        return render(self, "png")

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the chart to a file, and return the file's path.

        Args:
            path: The file to write. Its extension chooses PNG, SVG or PDF.
        """
        path = user_path(path)
        kind = path.suffix.lower().lstrip(".")
        if kind not in _FORMATS:
            raise InputError(
                f"{path}: is not a kind of picture that can be written; "
                "end it with .png, .svg or .pdf"
            )
        return write_whole(path, lambda: render(self, kind))

    def _make_room(self, heading_inches: float) -> None:
        """Size the figure for the panels, and for a heading of this height above them."""
        self._heading_inches = heading_inches
        inches = self._panels_inches + heading_inches
        self.figure.set_size_inches(_WIDTH_INCHES, inches)
        under_heading = (0, 0, 1, self._panels_inches / inches)
        self.figure.set_layout_engine("constrained", rect=under_heading, h_pad=0.08)

    def _write_heading(self, text: str, down_inches: float, **look: Any) -> Text:
        """Write a text that stays this far under the top of the figure, whatever its height."""
        shift = ScaledTranslation(0, -down_inches, self.figure.dpi_scale_trans)
        place = self.figure.transFigure + shift
        return self.figure.text(0.01, 1, text, va="top", transform=place, **look)


def _output_named(run: Run, node: str) -> str:
    """Return one of the run's outputs as the run spells it, or refuse the name."""
    outputs: list[str] = run.info["outputs"]
    by_folded_name = {name.casefold(): name for name in outputs}
    output = by_folded_name.get("-".join(nodes_of(node)).casefold())
    if output is None:
        raise InputError(f"node {node} is not an output of this run; {nearest(node, outputs)}")
    return output


@style.styled()
def render(chart: Chart, kind: str) -> bytes:
    """Add the chart's legends, and return it as the content of a "png", "svg" or "pdf" file."""
    for axes in chart.figure.axes:
        style.add_legend(chart.figure, axes)
    return style.file_bytes(chart.figure, kind)


def write_whole(path: Path, make: Callable[[], bytes]) -> Path:
    """Write the bytes that `make` returns to `path`, and return the path.

    A bad path is found before `make` does its work, and a failure leaves an earlier file as it was.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(make())
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None
    return path
