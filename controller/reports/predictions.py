"""A regression's panels: the predicted values against the true ones."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from controller.figures import style
from controller.messages.wording import figure_text, r_squared_text
from controller.records.comparison import Predictions
from drivers.ports import Floats

Predictor = Literal["untrained", "trained", "baseline"]

#: The heading of each predictor's panel.
TITLES: dict[Predictor, str] = {
    "untrained": "Untrained network",
    "trained": "Trained network",
    "baseline": "Least squares",
}
_COLOURS = {"untrained": style.DESIRED, "trained": style.FREE, "baseline": style.BASELINE}
#: A panel draws at most this many rows. More would hide each other, and make a page slow to open.
MOST_POINTS = 1000
#: The axes reach this share of the values' range beyond them, so that no point is on an edge.
_MARGIN_SHARE = 0.06


def draw_predictions(axes: Axes, values: Predictions, by: Predictor) -> None:
    """Draw a point for each test row. A row that is predicted exactly lies on the diagonal."""
    predicted: Floats | None = getattr(values, by)
    if predicted is None:
        style.leave_blank(axes, "no such test was recorded")
        return

    count = len(predicted)
    shown = np.linspace(0, count - 1, min(count, MOST_POINTS)).astype(int)
    axes.plot(values.true[shown], predicted[shown], "o", color=_COLOURS[by], ms=4, mew=0, alpha=0.7)

    # The panels of one target share their scales, unless the untrained network is off them.
    compared = [values.true, values.baseline]
    if values.trained is not None:
        compared.append(values.trained)
    low, high = _span(compared)
    axes.plot([low, high], [low, high], color=style.MUTED, lw=0.8, ls="--", zorder=1.8)
    axes.set(xlim=(low, high), ylim=_span([*compared, predicted]))
    axes.locator_params(nbins=5)

    if values.column is None:
        quantity = f"{style.legible(values.output, 20)} (V)"
    else:
        quantity = style.legible(values.column, 26)
    axes.set(xlabel=f"true {quantity}", ylabel=f"predicted {quantity}")
    axes.text(0.03, 0.98, _scores_text(values, predicted), va="top", transform=axes.transAxes)


def _span(series: list[Floats]) -> tuple[float, float]:
    """Return the ends of an axis that holds all of these values."""
    values = np.concatenate(series)
    low = float(values.min())
    high = float(values.max())
    if math.isclose(low, high):
        return low - 1, high + 1
    margin = _MARGIN_SHARE * (high - low)
    return low - margin, high + margin


def _scores_text(values: Predictions, predicted: Floats) -> str:
    text = f"rms error {figure_text(values.rms(predicted))}"
    if np.ptp(values.true) > 0:
        unexplained = np.square(predicted - values.true).mean() / values.true.var()
        text += f"\nR² {r_squared_text(1 - unexplained)}"
    return text
