"""The run in figures: its outputs, its confusion matrix and its settings."""

from collections.abc import Mapping
from typing import NamedTuple

from rich.cells import cell_len

from controller.messages.wording import COUNT_TEXTS, short_path
from controller.records.verdict import baseline_text
from controller.training.settings import Settings
from controller.tui.canvas import Canvas, fitted
from controller.tui.panels.gauge import Gauge
from controller.tui.panels.picture import Picture
from controller.watching.commands import pace_text
from controller.watching.frame import RunView, StepVolts


class _Column(NamedTuple):
    """One of the three voltages that are shown for an output."""

    heading: str
    #: What stands for it on the gauge.
    sign: str
    ink: str
    #: Where its figures end, in cells from the end of the names.
    end: int


_FREE = _Column("free", "●", "free", 7)
_CLAMPED = _Column("clamped", "◆", "output", 17)
_DESIRED = _Column("desired", "┃", "strong", 27)
#: The width of those three columns, with a gap before the gauge.
_FIGURES_CELLS = 30
#: The name of an output gets this much room even in a narrow panel.
LEAST_NAME_CELLS = 8
#: It gets at most this much, which is enough for a pair of nodes with long names.
MOST_NAME_CELLS = 17
#: A gauge that would be shorter than this says too little, and is left out.
_LEAST_GAUGE_CELLS = 8
#: A column of the confusion matrix is at most this wide, so that the counts stay close together.
_MOST_CLASS_CELLS = 12
#: The column at which the values of the run's panel begin.
_VALUE_X = 10


def _eta_text(settings: Settings) -> str:
    if settings.eta_schedule:
        return "on a schedule"
    return f"{settings.eta:g}"


class OutputsPanel(Picture):
    """Each output's free, clamped and desired voltage at the last step, with a gauge of them."""

    heading = "Outputs, volts"

    def subject(self) -> object:
        """Return the last step, and the run and settings that it belongs to."""
        run = self.view.run
        if run is None:
            return None
        return run.path, run.step, run.settings

    def paint(self, canvas: Canvas) -> None:
        """Draw the table, once there is a step to show."""
        run = self.view.run
        if run is None or run.step is None:
            canvas.centre(canvas.height // 2, ("Shown once a task is running", "muted"))
            return
        self.heading = f"Outputs, volts · eta {_eta_text(run.settings)}"
        positive = run.task.tables.get("positive")
        if positive is not None:
            self.heading += f" · + is {positive}"
        self._paint_outputs(canvas, run, run.step)

    def _paint_outputs(self, canvas: Canvas, run: RunView, step: StepVolts) -> None:
        outputs = run.roles.outputs
        name_room = max(min(canvas.width - _FIGURES_CELLS, MOST_NAME_CELLS), LEAST_NAME_CELLS)
        figures_x = len(" ◇ ") + min(max(map(cell_len, outputs)), name_room)
        gauge_x = figures_x + _FIGURES_CELLS
        gauge_cells = canvas.width - gauge_x - 1
        gauge = Gauge.of(self.view.spec.limits, gauge_cells, pairs=bool(run.roles.pairs))
        has_gauge = gauge_cells >= _LEAST_GAUGE_CELLS

        _paint_headings(canvas, figures_x, with_signs=has_gauge)
        if has_gauge:
            _paint_gauge_labels(canvas, gauge, gauge_x)

        rows_each = 1
        if canvas.height > 2 * len(outputs):
            rows_each = 2  # There is room for a blank row between the outputs.
        shown = len(outputs)
        if shown >= canvas.height:
            shown = canvas.height - 2  # One row is for the headings, and one tells of the rest.
        for place, output in enumerate(outputs[:shown]):
            y = (place + 1) * rows_each
            volts = {
                _FREE: step.free[place],
                _CLAMPED: step.clamps[place],
                _DESIRED: step.targets[place],
            }
            canvas.text(1, y, f"◇ {fitted(output, name_room)}", "output")
            for column, value in volts.items():
                canvas.right(figures_x + column.end, y, f"{value:z.3f}")
            if has_gauge:
                _paint_gauge(canvas, gauge, gauge_x, y, volts)
        if shown < len(outputs):
            rest = f"and {len(outputs) - shown} more: v lists them"
            canvas.text(1, canvas.height - 1, rest, "muted")


def _paint_headings(canvas: Canvas, figures_x: int, *, with_signs: bool) -> None:
    for column in (_FREE, _CLAMPED, _DESIRED):
        sign = column.sign if with_signs else " "
        x = figures_x + column.end - len(column.heading) - 1
        canvas.pieces(x, 0, [(sign, column.ink), (column.heading, "muted")])


def _paint_gauge_labels(canvas: Canvas, gauge: Gauge, x: int) -> None:
    if gauge.signed:
        canvas.text(x + gauge.cell(0.0), 0, "0", "muted")
    canvas.text(x, 0, f"{gauge.low_volts:g}", "muted")
    canvas.right(x + gauge.cells, 0, f"{gauge.high_volts:g}", "muted")


def _paint_gauge(
    canvas: Canvas, gauge: Gauge, x: int, y: int, volts: Mapping[_Column, float]
) -> None:
    """Draw one output's gauge. The free voltage comes last, so that it is never covered."""
    canvas.text(x, y, gauge.track(), "faint")
    for column in (_CLAMPED, _DESIRED, _FREE):
        canvas.text(x + gauge.cell(volts[column]), y, column.sign, column.ink)


class ConfusionPanel(Picture):
    """For a classification: how often each true class was taken for each class."""

    heading = "Confusion · true ↓ predicted →"

    def subject(self) -> object:
        """Return the counts, if there are any."""
        run = self.view.run
        if run is None:
            return None
        return run.summary.confusion

    def paint(self, canvas: Canvas) -> None:
        """Draw the matrix, if the run has one."""
        run = self.view.run
        if run is not None and run.summary.confusion:
            _paint_confusion(canvas, run.summary.confusion)


def _paint_confusion(canvas: Canvas, counts: Mapping[str, Mapping[str, int]]) -> None:
    """Draw as many classes as fit, given the counts by true class and then by predicted class."""
    classes = list(counts)
    name_cells = min(max(map(cell_len, classes)), canvas.width // 3)
    counts_cells = canvas.width - name_cells - 2
    largest_count = max(max(row.values()) for row in counts.values())
    least_column_cells = len(str(largest_count)) + 2

    shown = min(len(classes), counts_cells // least_column_cells)
    too_narrow = shown < len(classes)
    too_low = shown >= canvas.height
    if too_narrow or too_low:
        shown = max(min(shown, canvas.height - 2), 1)
        caption = f"{shown} of {len(classes)} classes: v lists them"
        canvas.text(1, canvas.height - 1, caption, "muted")

    column_cells = min(counts_cells // shown, _MOST_CLASS_CELLS)
    for place, name in enumerate(classes[:shown], start=1):
        # Each class heads a column of predictions, and names a row of true classes.
        end = name_cells + 1 + place * column_cells
        canvas.right(end, 0, fitted(name, column_cells - 1), "muted")
        canvas.text(1, place, fitted(name, name_cells), "muted")
        for y, true_class in enumerate(classes[:shown], start=1):
            count = counts[true_class][name]
            canvas.right(end, y, str(count), _count_ink(count, correct=true_class == name))


def _count_ink(count: int, *, correct: bool) -> str:
    if not count:
        return "faint"
    return "good" if correct else "bad"


class RunPanel(Picture):
    """The run's settings, errors and record, and any troubles that it has counted."""

    heading = "Run"

    def subject(self) -> object:
        """Return the rows."""
        return self._rows()

    def paint(self, canvas: Canvas) -> None:
        """Draw each row's name and text."""
        for y, (name, text) in enumerate(self._rows()):
            ink = "warning" if name == "note" else "text"
            canvas.text(1, y, name, "muted")
            canvas.text(_VALUE_X, y, fitted(text, canvas.width - _VALUE_X - 1), ink)

    def _rows(self) -> list[tuple[str, str]]:
        view = self.view
        if view.run is None:
            limits = view.spec.limits
            rows = [("limits", f"{limits.min_volts:g} to {limits.max_volts:g} V")]
        else:
            rows = _run_rows(view.run)

        if view.spec.in_process:  # Only the built-in simulator has a pace to choose.
            rows.append(("pace", pace_text(view.pace)))
        if view.measurement is not None:
            rows.append(("edges", f"measured {view.measurement.when}"))
        elif view.owner is None:  # This UI holds the rig, and so can measure.
            rows.append(("edges", "not measured: m shades them"))
        if view.run is not None:
            for kind, count in view.run.summary.counts.items():
                rows.append(("note", f"{COUNT_TEXTS.get(kind, kind)}: {count:,}"))
        return rows


def _run_rows(run: RunView) -> list[tuple[str, str]]:
    summary = run.summary
    settings = run.settings
    task = (
        f"{run.task.kind} · method {settings.method} · "
        f"eta {_eta_text(settings)} · seed {settings.seed}"
    )
    outcome_name, outcome_error = summary.outcome(settings.steps)
    first = summary.error_text(summary.initial, brief=True)
    outcome = summary.error_text(outcome_error, brief=True)
    best = summary.error_text(summary.best, brief=True)
    record = "none is kept"
    if run.path is not None:
        record = short_path(run.path)
    rows = [("task", task), ("error", f"first {first} · {outcome_name} {outcome} · best {best}")]
    if summary.baseline is not None:
        rows.append(("baseline", baseline_text(summary)))
    return [*rows, ("record", record)]
