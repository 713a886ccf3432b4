"""The run in figures: its outputs, its confusion matrix and its settings."""

from collections.abc import Mapping, Sequence

from controller.messages.wording import COUNT_TEXTS, error_text, short_path
from controller.training.settings import Settings
from controller.tui.canvas import Canvas, fitted, width_of
from controller.tui.panels.gauge import Gauge
from controller.tui.panels.picture import Picture

#: The heading, the sign on the gauge and the ink of each voltage.
_VOLTAGES = (("free", "●", "free"), ("clamped", "◆", "output"), ("desired", "┃", "strong"))
#: Enough for a pair of nodes with long names.
_MOST_NAME_CELLS = 17


def _eta_text(settings: Settings) -> str:
    return "on a schedule" if settings.eta_schedule else f"{settings.eta:g}"


class OutputsPanel(Picture):
    heading = "Outputs, volts"

    def subject(self) -> object:
        return self.view.run and (self.view.run.path, self.view.run.step, self.view.run.settings)

    def paint(self, canvas: Canvas) -> None:
        run = self.view.run
        if run is None or run.step is None:
            canvas.centre(canvas.height // 2, ("Shown once a task is running", "muted"))
            return
        self.heading = f"Outputs, volts · eta {_eta_text(run.settings)}"
        if (positive := run.task.tables.get("positive")) is not None:
            self.heading += f" · + is {positive}"
        nodes = run.roles.outputs
        step = run.step
        longest = max(min(canvas.width - 30, _MOST_NAME_CELLS), 8)
        name_cells = min(max(width_of([(node, "")]) for node in nodes), longest) + 3
        ends = [name_cells + cells for cells in (7, 17, 27)]
        left = name_cells + 30
        gauge = Gauge.of(
            self.view.spec.limits, canvas.width - left - 1, pairs=bool(run.roles.pairs)
        )
        gauged = gauge.cells >= 8
        for end, (name, sign, ink) in zip(ends, _VOLTAGES, strict=True):
            canvas.pieces(end - len(name) - 1, 0, [(sign if gauged else " ", ink), (name, "muted")])
        if gauged:
            canvas.text(left + gauge.cell(0.0), 0, "0" * gauge.signed, "muted")
            canvas.text(left, 0, f"{gauge.low_volts:g}", "muted")
            canvas.right(canvas.width - 1, 0, f"{gauge.high_volts:g}", "muted")
        stride = 2 if canvas.height > 2 * len(nodes) else 1
        shown = len(nodes) if len(nodes) < canvas.height else canvas.height - 2
        for place, node in enumerate(nodes[:shown]):
            y = (place + 1) * stride
            volts = (step.free[place], step.clamps[place], step.targets[place])
            canvas.text(1, y, f"◇ {fitted(node, longest)}", "output")
            for end, value in zip(ends, volts, strict=True):
                canvas.right(end, y, f"{value:z.3f}")
            if gauged:
                _paint_gauge(canvas, gauge, left, y, volts)
        if shown < len(nodes):
            canvas.text(
                1, canvas.height - 1, f"and {len(nodes) - shown} more: v lists them", "muted"
            )


def _paint_gauge(canvas: Canvas, gauge: Gauge, x: int, y: int, volts: Sequence[float]) -> None:
    canvas.text(x, y, gauge.track(), "faint")
    for place in (1, 2, 0):
        canvas.text(x + gauge.cell(volts[place]), y, *_VOLTAGES[place][1:])


class ConfusionPanel(Picture):
    heading = "Confusion · true ↓ predicted →"

    def subject(self) -> object:
        return self.view.run and self.view.run.summary.confusion

    def paint(self, canvas: Canvas) -> None:
        if self.view.run is not None and (counts := self.view.run.summary.confusion):
            _paint_confusion(canvas, counts)


def _paint_confusion(canvas: Canvas, counts: Mapping[str, Mapping[str, int]]) -> None:
    names = list(counts)
    name_cells = min(max(width_of([(name, "")]) for name in names), canvas.width // 3)
    least = len(str(max(max(row.values()) for row in counts.values()))) + 2
    shown = min(len(names), (canvas.width - name_cells - 2) // least)
    if shown < len(names) or shown >= canvas.height:
        shown = max(min(shown, canvas.height - 2), 1)
        canvas.text(1, canvas.height - 1, f"{shown} of {len(names)} classes: v lists them", "muted")
    cell = min((canvas.width - name_cells - 2) // shown, 12)
    for column, name in enumerate(names[:shown]):
        end = name_cells + 1 + (column + 1) * cell
        canvas.right(end, 0, fitted(name, cell - 1), "muted")
        canvas.text(1, column + 1, fitted(name, name_cells), "muted")
        for row, true in enumerate(names[:shown]):
            count = counts[true][name]
            canvas.right(
                end,
                row + 1,
                str(count),
                "faint" if not count else "good" if true == name else "bad",
            )


class RunPanel(Picture):
    heading = "Run"

    def subject(self) -> object:
        return self._rows()

    def paint(self, canvas: Canvas) -> None:
        for y, (name, text) in enumerate(self._rows()):
            canvas.text(1, y, name, "muted")
            canvas.text(
                10, y, fitted(text, canvas.width - 11), "warning" if name == "note" else "text"
            )

    def _rows(self) -> list[tuple[str, str]]:
        view = self.view
        run = self.view.run
        limits = self.view.spec.limits
        rows = [("limits", f"{limits.min_volts:g} to {limits.max_volts:g} V")]
        if run is not None:
            summary = run.summary
            settings = run.settings
            name, error = summary.outcome(settings.steps)
            first, outcome, best = (
                error_text(e, summary.metric) for e in (summary.initial, error, summary.best)
            )
            rows = [
                (
                    "task",
                    f"{run.task.kind} · method {settings.method} · eta {_eta_text(settings)} · seed {settings.seed}",
                ),
                ("error", f"first {first} · {name} {outcome} · best {best}"),
                ("record", "none is kept" if run.path is None else short_path(run.path)),
            ]
        if view.spec.in_process:
            rows.append(
                ("pace", "full speed" if view.pace is None else f"{view.pace:g} steps a second")
            )
        if view.measurement is not None:
            rows.append(("edges", f"measured {view.measurement.when}"))
        elif view.owner is None:
            rows.append(("edges", "not measured: m shades them"))
        counts = run.summary.counts.items() if run else ()
        return rows + [
            ("note", f"{count:,} {COUNT_TEXTS.get(kind, kind)}") for kind, count in counts
        ]
