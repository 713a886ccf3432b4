"""A classifier's panels: its last test, and the voltages that stood for each class."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from controller.figures import style
from controller.figures.thinning import thin
from controller.records.run import Run
from drivers.ports import Floats, Indices

#: With more classes than this, the cells of the confusion matrix are too small for their counts.
_MOST_COUNTED_CLASSES = 12
#: With more classes than this, their names do not fit along the axes.
_MOST_NAMED_CLASSES = 24
#: Names that take more letters than this, side by side, are turned upright.
_MOST_LETTERS_ACROSS = 30
#: A cell with a deeper shade than this, out of 1, has its count in white.
_DARK_SHADE = 0.6
#: The kind of line for each of the first outputs.
_DASHES = ("-", "--", ":", "-.")


def draw_confusion(axes: Axes, run: Run) -> None:
    """Draw how many test rows of each true class were given each predicted class."""
    table = run.summary.confusion
    if not table:
        style.leave_blank(axes, "no test of a classifier was recorded")
        return

    classes = list(table)
    counts = np.array([[table[true][predicted] for predicted in classes] for true in classes])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # Misses are few beside hits, so they get a colour of their own, deepened by a square root.
    is_hit = np.eye(len(classes), dtype=bool)
    shades = np.where(is_hit, shares, -np.sqrt(shares))
    colours = LinearSegmentedColormap.from_list("", [style.INPUT, "#f7f8fa", style.FREE])
    axes.imshow(shades, cmap=colours, vmin=-1, vmax=1, interpolation="nearest")

    axes.set(xlabel="predicted class", ylabel="true class")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    if len(classes) <= _MOST_NAMED_CLASSES:
        _name_classes(axes, classes)
    if len(classes) <= _MOST_COUNTED_CLASSES:
        _write_counts(axes, counts, shades)


def draw_class_targets(axes: Axes, run: Run) -> None:
    """Draw each class's desired voltages against the step.

    Each of the first classes has a colour, and each of the first outputs a kind of line.
    """
    if not run.responses:
        style.leave_blank(axes, "no epoch was begun")
        return

    steps = np.array(list(run.responses), dtype=float)
    volts = np.array(list(run.responses.values()))  # By epoch, class and output.
    marker = "." if len(steps) < 3 else ""
    colours = dict(zip(run.info["classes"], style.SERIES, strict=False))
    dashes = dict(zip(run.info["outputs"], _DASHES, strict=False))
    for class_number, (name, colour) in enumerate(colours.items()):
        axes.plot([], [], "s", color=colour, label=f"class {style.legible(name, 16)}")
        for output_number, dash in enumerate(dashes.values()):
            band = thin(steps, volts[:, class_number, output_number])
            axes.plot(band.step, band.mean, color=colour, ls=dash, marker=marker)
    for output, dash in dashes.items():
        axes.plot([], [], color=style.MUTED, ls=dash, label=f"output {style.legible(output, 12)}")

    if run.info["task"].get("positive") is not None:
        style.zero_line(axes)
    style.step_axis(axes, run.summary.steps)


def _name_classes(axes: Axes, classes: list[str]) -> None:
    names = [style.legible(name, 16) for name in classes]
    crowded = len(names) * max(map(len, names)) > _MOST_LETTERS_ACROSS
    axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0, size=8)
    axes.set_yticks(range(len(names)), names, size=8)


def _write_counts(axes: Axes, counts: Indices, shades: Floats) -> None:
    font_points = min(11, 70 / len(counts))
    for (row, column), count in np.ndenumerate(counts):
        if abs(shades[row, column]) > _DARK_SHADE:
            colour = "white"
        elif count:
            colour = style.INK
        else:
            colour = style.MUTED
        axes.text(
            column, row, f"{count:,}", color=colour, ha="center", va="center", size=font_points
        )
