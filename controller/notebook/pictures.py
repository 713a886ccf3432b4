"""Small pictures to stand beside a table. They use no pyplot, and so leave a notebook's own figures alone."""

import io
from collections.abc import Callable, Sequence

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.notebook import markup
from drivers.ports import Floats

_INCHES = (4.4, 2.5)
_DPI = 150
_WIDTH_PX = 440
_MOST_POINTS = 1000
_BLUE, _GREY = "#1f6fc4", "#8b95a1"
_SETTINGS = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def error_curve(steps: Floats, errors: Floats, metric: str) -> str:
    """Empty if there are too few errors to make a curve. A long run shows the mean of each stretch of steps."""
    known = np.isfinite(errors)
    if known.sum() < 2:
        return ""
    parts = min(int(known.sum()), _MOST_POINTS)
    x, y = (
        np.array([part.mean() for part in np.array_split(values[known], parts)])
        for values in (steps, errors)
    )

    def draw(axes: Axes) -> None:
        if metric == "mse":
            axes.semilogy(x, np.maximum(y, 1e-12), color=_BLUE, lw=1)
            axes.set_ylabel("squared error (V²)")
        else:
            axes.plot(x, 100 * y, color=_BLUE, lw=1)
            axes.set(ylabel="test set wrong (%)", ylim=(0, None))
        axes.set(xlabel="training step", xlim=(0, steps[-1]))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    return _picture(draw, "The error against the training step")


def twins_compared(free_ohms: Sequence[float], clamped_ohms: Sequence[float]) -> str:
    """Each edge is a point, which lies on the diagonal if the twins agree."""

    def draw(axes: Axes) -> None:
        axes.axline((0, 0), slope=1, color=_GREY, lw=0.8, ls="--", label="twins agree")
        axes.plot(
            np.divide(free_ohms, 1e3),
            np.divide(clamped_ohms, 1e3),
            "o",
            color=_BLUE,
            ms=3.5,
            label="an edge",
        )
        axes.set(
            xlabel="free twin (kΩ)", ylabel="clamped twin (kΩ)", xlim=(0, None), ylim=(0, None)
        )
        axes.legend(loc="upper left")

    return _picture(
        draw, "Each edge's resistance in the clamped twin against that in the free twin"
    )


def _picture(draw: Callable[[Axes], None], about: str) -> str:
    png = io.BytesIO()
    with matplotlib.style.context(_SETTINGS, after_reset=True):
        figure = Figure(figsize=_INCHES, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(png, format="png", dpi=_DPI)
    return markup.image(png.getvalue(), about, _WIDTH_PX)
