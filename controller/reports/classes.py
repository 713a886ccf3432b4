"""A classifier: its last test, and the voltages that stood for each class."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from controller.records.run import Run
from controller.reports import style
from controller.reports.thinning import thin

_NUMBERED_CLASSES = 12
_NAMED_CLASSES = 24
_DASHES = ("-", "--", ":", "-.")


def draw_confusion(axes: Axes, run: Run) -> None:
    table = run.summary.confusion
    if not table:
        style.leave_blank(axes, "no test of a classifier was recorded")
        return
    counts = np.array([[table[true][predicted] for predicted in table] for true in table])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # Misses are few beside hits, so they have a colour of their own, and a root brings them out.
    shades = np.where(np.eye(len(counts), dtype=bool), shares, -np.sqrt(shares))
    colours = LinearSegmentedColormap.from_list("", [style.INPUT, "#f7f8fa", style.FREE])
    axes.imshow(shades, cmap=colours, vmin=-1, vmax=1, interpolation="nearest")
    axes.set(xlabel="predicted class", ylabel="true class")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    if len(table) <= _NAMED_CLASSES:
        names = [style.legible(name, 16) for name in table]
        crowded = len(names) * max(map(len, names)) > 30
        axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0, size=8)
        axes.set_yticks(range(len(names)), names, size=8)
    if len(table) <= _NUMBERED_CLASSES:
        for (row, column), count in np.ndenumerate(counts):
            colour = (
                "white" if abs(shades[row, column]) > 0.6 else style.INK if count else style.MUTED
            )
            axes.text(
                column,
                row,
                f"{count:,}",
                color=colour,
                ha="center",
                va="center",
                size=min(11, 70 / len(table)),
            )


def draw_class_targets(axes: Axes, run: Run) -> None:
    """A colour for each of the first classes, and a kind of line for each of the first outputs."""
    if not run.responses:
        style.leave_blank(axes, "no epoch was begun")
        return
    steps = np.array(list(run.responses), dtype=float)
    volts = np.array(list(run.responses.values()))
    outputs = list(zip(run.info["outputs"], _DASHES, strict=False))
    for row, (name, colour) in enumerate(zip(run.info["classes"], style.SERIES, strict=False)):
        axes.plot([], [], "s", color=colour, label=f"class {style.legible(name, 16)}")
        for column, (_, dashes) in enumerate(outputs):
            band = thin(steps, volts[:, row, column])
            axes.plot(
                band.step, band.mean, color=colour, ls=dashes, marker="." if len(steps) < 3 else ""
            )
    for node, dashes in outputs:
        axes.plot([], [], color=style.MUTED, ls=dashes, label=f"output {style.legible(node, 12)}")
    if run.info["task"].get("positive") is not None:
        style.zero_line(axes)
    axes.set_ylabel("desired voltage (V)")
    style.step_axis(axes, run.summary.steps)
