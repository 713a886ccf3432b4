"""The look of every figure, and what keeps users' text from being taken for markup."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from controller.figures.text import printable
from drivers.ports import Floats

# Greys, for text, for lesser text and axes, and for lines in the background.
INK = "#1f2933"
MUTED = "#66727f"
FAINT = "#d9dee4"
# The paper's colours for the roles of nodes and for the twins.
INPUT = "#d1382f"
OUTPUT = "#7a3fb5"
FREE = "#1f6fc4"
CLAMPED = INK
DESIRED = "#8b95a1"
#: The colour of what least squares or a linear discriminant gives.
BASELINE = "#1b9a77"
#: The colours of curves that only need telling apart, in the order of use.
SERIES = (FREE, "#e08a1e", "#1b9a77", OUTPUT, INPUT, "#4fb3d9", "#8c6239", "#d466a8")

#: Pixels to the inch, at which a report's figure is about as wide as a laptop's screen.
_DPI = 130
#: A noiseless board can give a squared error of zero, which a log scale shows as this instead.
_LEAST_ERROR = 1e-12
#: A linear axis of errors reaches this many times as high as the largest.
_HEADROOM = 1.25
#: A log axis of up to this many decades has ticks at 2 and 5 too, or it would have too few to read.
_MOST_DIVIDED_DECADES = 2
#: From this many steps, an axis counts them as "10k", so that its labels do not collide.
_ABBREVIATED_STEPS = 10_000
#: The width of a legend's entry is about this much for its mark and gaps, plus its letters.
_LEGEND_MARK_INCHES = 0.42
#: The mean width of a letter in a legend.
_LEGEND_LETTER_INCHES = 0.062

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
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw with our settings in place of the user's, which could send their text through TeX."""
    with matplotlib.style.context(_SETTINGS, after_reset=True), warnings.catch_warnings():
        # A browser finds a missing character in a font of its own. A PNG shows it as a box.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support"
        )
        yield


@styled()
def file_bytes(figure: Figure, kind: str, dpi: int = _DPI) -> bytes:
    """Return the figure as the content of a file of this kind: "png", "svg" or "pdf"."""
    # With no date in it, the same figure always gives the same SVG.
    metadata = {"Date": None} if kind == "svg" else None
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=dpi, metadata=metadata)
    return picture.getvalue()


def legible(text: object, most: int = 2000) -> str:
    """Return the text as one line of at most `most` characters, with unprintable ones escaped."""
    line = printable(str(text)[: most + 1])
    if len(line) > most:
        return line[: most - 1] + "…"
    return line


def step_axis(axes: Axes, steps: int) -> None:
    """Make the x axis count training steps, from 0 to `steps`."""
    axes.set(xlabel="training step", xlim=(0, max(steps, 1)))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if steps >= _ABBREVIATED_STEPS:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    else:
        axes.xaxis.set_major_formatter("{x:,.0f}")


class ErrorAxis(NamedTuple):
    """How errors are plotted: in per cent, in V² on a log scale, or in a target's own units."""

    metric: str
    #: The scaled column whose rms error is plotted in place of V², and how much of it a volt is.
    target: str | None = None
    units_per_volt: float | None = None

    @property
    def is_logarithmic(self) -> bool:
        """Whether the errors are in V², which may span many decades."""
        return self.metric == "mse" and self.units_per_volt is None

    def plotted(self, errors: Floats) -> Floats:
        """Return errors that are in the `metric` in the units of this axis."""
        if self.units_per_volt is not None:
            return np.sqrt(errors) * self.units_per_volt
        if self.metric == "mse":
            return np.maximum(errors, _LEAST_ERROR)
        return 100 * errors

    def draw(self, axes: Axes, plotted: Floats) -> None:
        """Label the y axis, and make it span these values from `plotted`."""
        if self.is_logarithmic:
            axes.set_ylabel("squared error (V²)")
            _log_axis(axes, plotted.min(), plotted.max())
        elif self.metric == "mse":
            axes.set_ylabel(f"rms error in {legible(self.target, 22)}")
            axes.update_datalim([(0, _HEADROOM * plotted.max())], updatex=False)
            axes.autoscale(axis="y", tight=True)
            axes.set_ylim(bottom=0)
        else:
            axes.set(ylabel="test set wrong (%)", ylim=(0, max(_HEADROOM * plotted.max(), 1)))


def zero_line(axes: Axes) -> None:
    """Draw a line at zero, above the grid and below the data, for values whose sign matters."""
    axes.axhline(0, color=MUTED, lw=0.8, zorder=1.8)


def leave_blank(axes: Axes, why: str) -> None:
    """Write in the middle of a panel why it has nothing to show."""
    axes.text(0.5, 0.5, why, color=MUTED, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def add_legend(figure: Figure, axes: Axes) -> None:
    """Put a legend under the panel, where it hides nothing, in as many columns as fit."""
    _, labels = axes.get_legend_handles_labels()
    if not labels or axes.get_legend() is not None:
        return  # There is nothing to list, or the panel has its legend already.

    entry_inches = [_LEGEND_MARK_INCHES + _LEGEND_LETTER_INCHES * len(label) for label in labels]
    # The legend may reach a little past the panel, under the labels of its y axis.
    room_inches = axes.get_position().width * figure.get_figwidth() * 1.2
    if sum(entry_inches) <= room_inches:
        columns = len(labels)
    else:
        columns = max(int(room_inches / max(entry_inches)), 1)

    x_labels_points = 32 if axes.axison else 0  # The room that the x axis's labels take.
    under = offset_copy(axes.transAxes, figure, y=-x_labels_points, units="points")
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        ncols=columns,
        borderpad=0,
    )


def _log_axis(axes: Axes, low: float, high: float) -> None:
    """Make the y axis logarithmic, over the whole decades that hold `low` and `high` inside."""
    bottom = math.floor(math.log10(low) - 0.01)
    top = math.ceil(math.log10(high) + 0.01)
    axes.set_yscale("log")
    axes.set_ylim(10.0**bottom, 10.0**top)
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    if top - bottom <= _MOST_DIVIDED_DECADES:
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        axes.yaxis.set_minor_formatter(FuncFormatter(_power_of_ten))
    else:
        axes.yaxis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _tick: int) -> str:
    """Write a tick such as 10⁻³ or 2×10⁻³ in plain characters, since mathematics is turned off."""
    digit, exponent = f"{value:.0e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if digit == "1" else f"{digit}×{power}"
