"""The error against step, on a log axis."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from controller.messages.wording import error_text
from controller.records.curve import Span
from controller.tui.canvas import Canvas
from controller.tui.panels.picture import Picture
from controller.watching.frame import RunView

_AXIS_CELLS = 6
_MOST_DECADES = 9
_MARKS = {"cut": "✕", "setting": "▲", "note": "▲"}


class ErrorPanel(Picture):
    heading = "Error"

    def subject(self) -> object:
        run = self.view.run
        shown = run and (
            run.path,
            run.summary.steps,
            _last_step(run),
            run.summary.final,
            self._marks(),
        )
        return shown, self.view.connected

    def paint(self, canvas: Canvas) -> None:
        run = self.view.run
        if run is None:
            middle = canvas.height // 2
            if self.view.owner is not None:
                canvas.centre(middle - 1, ("Its owner has started no run yet", "text"))
            elif self.view.connected:
                canvas.centre(
                    middle - 1,
                    ("Press ", "text"),
                    (" space ", "key badge"),
                    (" to pick a task", "text"),
                )
            canvas.centre(middle + 1, ("?", "key"), (" lists every key", "muted"))
            return
        self.heading = "Error, V²" if run.summary.metric == "mse" else "Test error"
        paint_curve(canvas, run.curve, _last_step(run), run.summary.metric, self._marks())
        canvas.right(
            canvas.width - 1, 0, f" {error_text(run.summary.final, run.summary.metric)}", "strong"
        )

    def _marks(self) -> dict[int, str]:
        """The steps at which the operator changed something, since the run began or was resumed."""
        marks: dict[int, str] = {}
        for event in self.view.lines:
            if event.kind in ("start", "resume"):
                marks.clear()
            elif event.kind in _MARKS and event.step is not None and event.name != "pace":
                marks[event.step] = _MARKS[event.kind]
        return marks


def _last_step(run: RunView) -> int:
    return run.summary.steps if run.ended_early else run.settings.steps


def paint_curve(
    canvas: Canvas, spans: Sequence[Span], steps: int, metric: str, marks: dict[int, str]
) -> None:
    """The mean error in each column of dots as a line, over a fainter band from its least to its most."""
    rows = canvas.height - 2
    columns = canvas.width - _AXIS_CELLS - 1
    if not spans or rows < 2 or columns < 4:
        return
    first, errors, total, least, most = np.array(spans).T
    # A long run starts on a short axis, which grows with it.
    last_step = max(min(steps, _round_up(max(2 * first[-1], 1000))), int(first[-1]), 1)
    low, high = _decades(np.concatenate([least, most]), metric)

    def down(error: float) -> int:
        share = (math.log10(max(error, 10.0**low)) - low) / (high - low)
        return round((1 - share) * (4 * rows - 4)) + 2

    _axes(
        canvas,
        {down(10.0**power) // 4: _tick(power, metric) for power in _powers(low, high, rows)},
        last_step,
    )
    across = 2 * _AXIS_CELLS + np.rint(first / last_step * (2 * columns - 1)).astype(int)
    xs, starts = np.unique(across, return_index=True)
    bands = zip(
        xs.tolist(),
        np.minimum.reduceat(least, starts),
        np.maximum.reduceat(most, starts),
        strict=True,
    )
    for x, bottom, top in bands:
        for y in range(down(top), down(bottom) + 1):
            canvas.dot(x, y, "band")
    means = np.add.reduceat(total, starts) / np.add.reduceat(errors, starts)
    points = [(x, down(mean)) for x, mean in zip(xs.tolist(), means.tolist(), strict=True)]
    for start, end in pairwise([points[0], *points]):
        canvas.line(start, end, "free")
    for step, sign in marks.items():
        canvas.text(_AXIS_CELLS + round(step / last_step * (columns - 1)), rows, sign, "warning")


def _axes(canvas: Canvas, ticks: dict[int, str], last_step: int) -> None:
    rows = canvas.height - 2
    columns = canvas.width - _AXIS_CELLS - 1
    for y in range(rows):
        canvas.text(_AXIS_CELLS - 1, y, "┤" if y in ticks else "│", "faint")
        canvas.right(_AXIS_CELLS - 1, y, ticks.get(y, ""), "muted")
    canvas.text(_AXIS_CELLS - 1, rows, "└" + "─" * columns, "faint")
    canvas.text(0, rows + 1, "step", "muted")
    stride = _round_up(last_step / max(columns // (len(f"{last_step:,}") + 6), 1))
    for step in range(0, last_step + 1, stride):
        x = _AXIS_CELLS + round(step / last_step * (columns - 1))
        label = f"{step:,}"
        canvas.text(x, rows, "┬", "faint")
        canvas.text(min(x - len(label) // 2, canvas.width - len(label)), rows + 1, label, "muted")


def _decades(errors: np.ndarray, metric: str) -> tuple[int, int]:
    """The powers of ten at the ends of the axis. An error of zero is drawn on its floor."""
    positive = errors[errors > 0]
    high = (
        0 if metric == "error_rate" or not len(positive) else math.ceil(math.log10(positive.max()))
    )
    low = math.floor(math.log10(positive.min())) if len(positive) else high
    return max(min(low, high - 2), high - _MOST_DECADES), high


def _powers(low: int, high: int, rows: int) -> range:
    return range(high, low - 1, -math.ceil((high - low) / max((rows - 1) // 2, 1)))


def _tick(power: int, metric: str) -> str:
    if metric == "error_rate" and power >= -4:
        return f"{10.0 ** (power + 2):g}%"
    return f"{10.0**power:g}" if -2 <= power <= 3 else f"1e{power}"


def _round_up(value: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on."""
    unit = 10 ** math.floor(math.log10(max(value, 1)))
    return int(next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= value))
