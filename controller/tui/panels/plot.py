"""The error against step, on a log axis."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len

from controller.records.curve import Span
from controller.records.summary import Summary
from controller.tui.canvas import DOTS_ACROSS, DOTS_DOWN, Canvas, fitted
from controller.tui.panels.picture import Picture
from controller.watching.frame import RunView

#: The width of the error axis, with its labels.
_AXIS_CELLS = 6
#: The height of the step axis, with its labels.
_AXIS_ROWS = 2
#: The labels of the step axis are at least this far apart.
_LABEL_GAP_CELLS = 6
#: The step axis of a long run starts out at least this long.
_FIRST_AXIS_STEPS = 1000
#: The error axis spans at least this many powers of ten, so that noise does not look like change.
_LEAST_DECADES = 2
#: It spans at most this many, so that one tiny error does not flatten the rest.
_MOST_DECADES = 9
#: A target's name is cut to this width in the heading.
_MOST_TARGET_CELLS = 24
#: The sign on the step axis for each kind of event by which the operator changes a run.
_MARKS = {"cut": "✕", "setting": "▲", "note": "▲"}


class ErrorPanel(Picture):
    """The run's error curve or, before any run, a word on how to start one."""

    heading = "Error"

    def subject(self) -> object:
        """Return what decides the curve, its axes and its marks."""
        run = self.view.run
        if run is None:
            return self.view.connected
        return run.path, run.summary.steps, _last_step(run), run.summary.final, self._marks()

    def paint(self, canvas: Canvas) -> None:
        """Draw the curve, with the latest error in its top right corner."""
        run = self.view.run
        if run is None:
            self._paint_welcome(canvas)
            return
        summary = run.summary
        self.heading = _heading(summary)
        paint_errors(canvas, run.curve, _last_step(run), summary, self._marks())
        latest = summary.error_text(summary.final)
        if cell_len(latest) > canvas.width - _AXIS_CELLS - 2:
            latest = summary.error_text(summary.final, brief=True)
        canvas.right(canvas.width - 1, 0, f" {latest}", "strong")

    def _paint_welcome(self, canvas: Canvas) -> None:
        middle = canvas.height // 2
        if self.view.owner is not None:  # Another process holds the rig.
            canvas.centre(middle - 1, ("Its owner has started no run yet", "text"))
        elif self.view.connected:
            invitation = [("Press ", "text"), (" space ", "key badge"), (" to pick a task", "text")]
            canvas.centre(middle - 1, *invitation)
        canvas.centre(middle + 1, ("?", "key"), (" lists every key", "muted"))

    def _marks(self) -> dict[int, str]:
        """Return a sign for each step at which the run was changed, since it began or resumed."""
        marks: dict[int, str] = {}
        for event in self.view.lines:
            if event.kind in ("start", "resume"):
                marks.clear()
            elif event.kind in _MARKS and event.step is not None and event.name != "pace":
                marks[event.step] = _MARKS[event.kind]
        return marks


def _heading(summary: Summary) -> str:
    if summary.target is not None:
        return f"Error, rms in {fitted(summary.target, _MOST_TARGET_CELLS)}"
    if summary.metric == "mse":
        return "Error, V²"
    return "Test error"


def _last_step(run: RunView) -> int:
    if run.ended_early:
        return run.summary.steps
    return run.settings.steps


class _Axes(NamedTuple):
    """The size of the plot in cells, without its axes, and the ranges that it covers."""

    rows: int
    columns: int
    last_step: int
    #: The powers of ten at the bottom and at the top.
    low_power: int
    high_power: int

    def dot_y(self, error: float) -> int:
        """Return the row of dots for an error. One below the axis, such as 0, is on its floor."""
        power = math.log10(max(error, 10.0**self.low_power))
        fraction = (power - self.low_power) / (self.high_power - self.low_power)
        # The axis runs from the middle of the top cell to the middle of the bottom one.
        return round((1 - fraction) * (DOTS_DOWN * (self.rows - 1))) + DOTS_DOWN // 2

    def dot_xs(self, steps: np.ndarray) -> np.ndarray:
        """Return the column of dots for each step."""
        offsets = np.rint(steps / self.last_step * (DOTS_ACROSS * self.columns - 1))
        return DOTS_ACROSS * _AXIS_CELLS + offsets.astype(int)

    def cell_x(self, step: int) -> int:
        """Return the column of cells for a step."""
        return _AXIS_CELLS + round(step / self.last_step * (self.columns - 1))


def paint_errors(
    canvas: Canvas, spans: Sequence[Span], steps: int, summary: Summary, marks: dict[int, str]
) -> None:
    """Call `paint_curve` for a run with this summary, in its target's units if it has any."""
    if summary.units_per_volt is None:
        paint_curve(canvas, spans, steps, summary.metric, marks)
    else:
        in_units = [_as_rms(span, summary.units_per_volt) for span in spans]
        paint_curve(canvas, in_units, steps, "rms", marks)


def _as_rms(span: Span, units_per_volt: float) -> Span:
    """Turn a span of squared errors in V² into one of rms errors in a target's units."""
    mean = math.sqrt(span.total / span.errors) * units_per_volt
    return span._replace(
        total=mean * span.errors,
        least=math.sqrt(span.least) * units_per_volt,
        most=math.sqrt(span.most) * units_per_volt,
    )


def paint_curve(
    canvas: Canvas, spans: Sequence[Span], steps: int, metric: str, marks: dict[int, str]
) -> None:
    """Plot the mean error as a line, over a fainter band from the least error to the most.

    Args:
        canvas: The plot fills it. Nothing is drawn if it is too small.
        spans: The errors, in stretches of steps.
        steps: The run's last step.
        metric: "error_rate" is labelled in per cent, and any other in plain numbers.
        marks: A sign to put on the step axis at each of these steps.
    """
    rows = canvas.height - _AXIS_ROWS
    columns = canvas.width - _AXIS_CELLS - 1
    if not spans or rows < 2 or columns < 4:
        return
    first_steps, counts, totals, least, most = np.array(spans).T  # One array for each field.
    last_step = _axis_end(steps, reached=int(first_steps[-1]))
    low_power, high_power = _decades(np.concatenate([least, most]), metric)
    axes = _Axes(rows, columns, last_step, low_power, high_power)
    _paint_error_axis(canvas, axes, metric)
    _paint_step_axis(canvas, axes)

    # Join the spans that fall in the same column of dots.
    xs, starts = np.unique(axes.dot_xs(first_steps), return_index=True)
    bottoms = np.minimum.reduceat(least, starts)
    tops = np.maximum.reduceat(most, starts)
    means = np.add.reduceat(totals, starts) / np.add.reduceat(counts, starts)

    for x, bottom, top in zip(xs.tolist(), bottoms, tops, strict=True):
        for y in range(axes.dot_y(top), axes.dot_y(bottom) + 1):
            canvas.dot(x, y, "band")
    points = [(x, axes.dot_y(mean)) for x, mean in zip(xs.tolist(), means.tolist(), strict=True)]
    # The first point is doubled, so that a curve of one point is drawn too.
    for start, end in pairwise([points[0], *points]):
        canvas.line(start, end, "free")
    for step, sign in marks.items():
        canvas.text(axes.cell_x(step), rows, sign, "warning")


def _axis_end(steps: int, reached: int) -> int:
    """Return the step axis's last step. A long run starts on a short axis, which grows with it."""
    with_room_to_grow = _round_up(max(2 * reached, _FIRST_AXIS_STEPS))
    return max(min(steps, with_room_to_grow), reached, 1)


def _decades(errors: np.ndarray, metric: str) -> tuple[int, int]:
    """Return the powers of ten at the bottom and the top of an axis for these errors."""
    positive = errors[errors > 0]
    low = 0
    high = 0
    if len(positive):
        low = math.floor(math.log10(positive.min()))
        if metric != "error_rate":  # The axis of a rate always goes up to 100%.
            high = math.ceil(math.log10(positive.max()))
    # An rms error spans half as many decades as its square.
    least_decades = _LEAST_DECADES // 2 if metric == "rms" else _LEAST_DECADES
    low = min(low, high - least_decades)
    return max(low, high - _MOST_DECADES), high


def _paint_error_axis(canvas: Canvas, axes: _Axes, metric: str) -> None:
    """Draw the left axis, with labels at powers of ten that are at least two rows apart."""
    most_gaps = max((axes.rows - 1) // 2, 1)
    stride = math.ceil((axes.high_power - axes.low_power) / most_gaps)
    powers = range(axes.high_power, axes.low_power - 1, -stride)
    labels = {axes.dot_y(10.0**power) // DOTS_DOWN: _power_text(power, metric) for power in powers}
    for y in range(axes.rows):
        canvas.text(_AXIS_CELLS - 1, y, "┤" if y in labels else "│", "faint")
        canvas.right(_AXIS_CELLS - 1, y, labels.get(y, ""), "muted")


def _paint_step_axis(canvas: Canvas, axes: _Axes) -> None:
    """Draw the bottom axis, with as many labels at round numbers as fit."""
    label_row = axes.rows + 1
    canvas.text(_AXIS_CELLS - 1, axes.rows, "└" + "─" * axes.columns, "faint")
    canvas.text(0, label_row, "step", "muted")

    label_cells = len(f"{axes.last_step:,}") + _LABEL_GAP_CELLS
    most_gaps = max(axes.columns // label_cells, 1)
    for step in range(0, axes.last_step + 1, _round_up(axes.last_step / most_gaps)):
        x = axes.cell_x(step)
        label = f"{step:,}"
        label_x = min(x - len(label) // 2, canvas.width - len(label))
        canvas.text(x, axes.rows, "┬", "faint")
        canvas.text(label_x, label_row, label, "muted")


def _power_text(power: int, metric: str) -> str:
    """Write a power of ten in full where that fits beside the axis, and otherwise as 1e-6."""
    if metric == "error_rate" and power >= -4:
        return f"{10.0 ** (power + 2):g}%"
    if -2 <= power <= 3:
        return f"{10.0**power:g}"
    return f"1e{power}"


def _round_up(value: float) -> int:
    """Round up to the next of 1, 2, 5, 10, 20 and so on."""
    unit = 10 ** math.floor(math.log10(max(value, 1)))
    return int(next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= value))
