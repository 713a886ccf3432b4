"""The look of every figure, and what keeps users' text from being taken for markup."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

INK, MUTED, FAINT = "#1f2933", "#66727f", "#d9dee4"
# The paper's colours for the roles of nodes and for the twins.
INPUT, OUTPUT = "#d1382f", "#7a3fb5"
FREE, CLAMPED, DESIRED = "#1f6fc4", INK, "#8b95a1"
SERIES = (FREE, "#e08a1e", "#1b9a77", OUTPUT, INPUT, "#4fb3d9", "#8c6239", "#d466a8")

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "twinrig",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=SERIES),
    "grid.color": "#edf0f3",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.4,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.2,
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Our settings in place of the user's matplotlibrc, which could send their text through TeX."""
    with matplotlib.style.context(_SETTINGS, after_reset=True), warnings.catch_warnings():
        # In a page the browser finds such a glyph in a font of its own. In a PNG it shows as a box.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support"
        )
        yield


def legible(text: object, most: int = 2000) -> str:
    """One line of at most this many characters, with those that cannot be shown spelled out."""
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text)[: most + 1])
    return line if len(line) <= most else line[: most - 1] + "…"


def step_axis(axes: Axes, steps: int) -> None:
    axes.set(xlabel="training step", xlim=(0, max(steps, 1)))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if steps >= 10_000 else "{x:,.0f}")


def log_axis(axes: Axes, low: float, high: float) -> None:
    """Whole decades, labelled without mathtext."""
    axes.set_yscale("log")
    axes.set_ylim(
        10.0 ** math.floor(math.log10(low) - 0.01), 10.0 ** math.ceil(math.log10(high) + 0.01)
    )
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: "10" + str(round(math.log10(y))).translate(_RAISED))
    )
    axes.yaxis.set_minor_locator(NullLocator())


def zero_line(axes: Axes) -> None:
    """For values whose sign matters."""
    axes.axhline(0, color=MUTED, lw=0.8, zorder=1.8)


def leave_blank(axes: Axes, why: str) -> None:
    axes.text(0.5, 0.5, why, color=MUTED, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def add_legend(figure: Figure, axes: Axes) -> None:
    """Under the panel, where it hides nothing, in as many columns as fit."""
    labels = axes.get_legend_handles_labels()[1]
    if not labels or axes.get_legend() is not None:
        return
    inches = [0.42 + 0.062 * len(label) for label in labels]
    room = axes.get_position().width * figure.get_figwidth() * 1.2
    columns = len(labels) if sum(inches) <= room else max(int(room / max(inches)), 1)
    under = offset_copy(axes.transAxes, figure, y=-32 if axes.axison else 0, units="points")
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        ncols=columns,
        borderpad=0,
    )
