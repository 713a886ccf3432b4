"""Small pictures to stand beside a table.

They use no pyplot, and so leave a notebook's own figures alone.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from controller.figures import style
from controller.figures.thinning import thin
from controller.notebook import markup
from drivers.ports import Floats

#: The width and height of a picture, which is about as tall as the table beside it.
_INCHES = (4.4, 2.5)
#: The width at which a picture is shown.
_WIDTH_PX = 440
#: A picture has half as many pixels again as are shown, to look sharp on a fine screen.
_DPI = 150


@style.styled()
def error_curve(steps: Floats, errors: Floats, axis: style.ErrorAxis) -> str:
    """Return the HTML of the error against the step, or "" if too few errors make no curve.

    A long run shows the mean of each stretch of steps.
    """
    band = thin(steps, axis.plotted(errors))
    if len(band.step) < 2:
        return ""
    figure = Figure(figsize=_INCHES, layout="constrained")
    axes = figure.add_subplot()
    axes.plot(band.step, band.mean, color=style.FREE, lw=1)
    axis.draw(axes, band.mean)
    style.step_axis(axes, int(steps[-1]))
    return _as_html(figure, "The error against the training step")


@style.styled()
def twins_compared(free_ohms: Sequence[float], clamped_ohms: Sequence[float]) -> str:
    """Return the HTML of a plot with a point for each edge, on the diagonal if the twins agree."""
    free_kilohms = np.divide(free_ohms, 1e3)
    clamped_kilohms = np.divide(clamped_ohms, 1e3)
    figure = Figure(figsize=_INCHES, layout="constrained")
    axes = figure.add_subplot()
    axes.axline((0, 0), slope=1, color=style.DESIRED, lw=0.8, ls="--", label="twins agree")
    axes.plot(free_kilohms, clamped_kilohms, "o", color=style.FREE, ms=3.5, label="an edge")
    axes.set(xlabel="free twin (kΩ)", ylabel="clamped twin (kΩ)", xlim=(0, None), ylim=(0, None))
    axes.legend(loc="upper left")
    about = "Each edge's resistance in the clamped twin against that in the free twin"
    return _as_html(figure, about)


def _as_html(figure: Figure, about: str) -> str:
    return markup.image(style.file_bytes(figure, "png", _DPI), about, _WIDTH_PX)
