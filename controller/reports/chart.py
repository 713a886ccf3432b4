"""A figure of several panels, for a report or a bench script."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.figures import style
from controller.records.run import Run
from controller.reports.classes import draw_confusion
from controller.reports.curves import draw_error, draw_voltages
from controller.reports.network import draw_network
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
        panels_inches = _ROW_INCHES * sum(heights)
        inches = panels_inches + (_TITLE_INCHES if title else 0)
        self.figure = Figure(figsize=(_WIDTH_INCHES, inches), layout="constrained")
        under_title = (0, 0, 1, panels_inches / inches)
        self.figure.set_layout_engine("constrained", rect=under_title, h_pad=0.08)

        try:
            panels = self.figure.subplot_mosaic([list(row) for row in rows], height_ratios=heights)
        except ValueError as error:
            raise InputError(
                f'layout {layout!r}: {error}; write equal rows of letters, such as "ABB;CDE"'
            ) from None
        self._empty = [panels[letter] for letter in sorted(panels)]

        title_y = 1 - 0.12 / inches
        subtitle_y = 1 - 0.4 / inches
        self.figure.text(0.01, title_y, style.legible(title, 80), size=13, weight="bold", va="top")
        self._subtitle = self.figure.text(0.01, subtitle_y, "", color=style.MUTED, va="top")

    def subtitle(self, text: str) -> None:
        """Write a line under the title.

        Args:
            text: The line. It is cut short if it is too long for the figure.
        """
        self._subtitle.set_text(style.legible(text, 145))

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
        outputs = run.info["outputs"]
        by_folded_name = {name.casefold(): name for name in outputs}
        output = by_folded_name.get("-".join(nodes_of(node)).casefold())
        if output is None:
            raise InputError(f"node {node} is not an output of this run; {nearest(node, outputs)}")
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
