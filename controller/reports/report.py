"""The report of one run: which figures it has, and in which kind of file."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import NamedTuple

from controller.figures.style import legible, styled
from controller.messages.wording import bench_text, sentence
from controller.records.run import Run, load_run
from controller.records.verdict import baseline_text, verdict
from controller.reports.chart import Chart, render, write_whole
from controller.reports.classes import draw_class_targets
from controller.reports.facts import headline
from controller.reports.page import page
from controller.reports.predictions import MOST_POINTS, TITLES
from controller.tasks.outputs import is_pair
from drivers.errors import InputError
from drivers.files.paths import user_path

#: A report draws this many outputs at most, which fill two rows.
_MOST_OUTPUTS = 6
#: It draws the predictions of this many, each of which takes a row.
_MOST_PREDICTED = 3
#: More panels than this in a row would be too narrow to read.
_OUTPUTS_IN_A_ROW = 3
#: Every row has this many columns, which one, two or three panels can share equally.
_COLUMNS = 6


class _Row(NamedTuple):
    """One row of the report's figures."""

    caption: str
    #: For each panel, the function that draws it on a chart.
    panels: list[Callable[[Chart], object]]


def write_report(
    run: str | os.PathLike[str] | Run, out: str | os.PathLike[str] | None = None
) -> Path:
    """Write the report of a run, and return the file's path. No rig is touched.

    Args:
        run: The run, or its directory.
        out: The file to write: a self-contained page if it ends with .html, or the figures alone
            if it ends with .png. By default it is report.html in the run's directory.
    """
    run = load_run(run)
    path = run.path / "report.html"
    if out is not None:
        path = user_path(out, "out")
    kind = path.suffix.lower()
    if kind not in (".html", ".htm", ".png"):
        raise InputError(
            f"{path}: a report is a page or a picture; name a file that ends with .html or .png"
        )
    make = _picture if kind == ".png" else _page
    return write_whole(path, partial(make, run))


def _page(run: Run) -> bytes:
    figures = [(row.caption, render(_chart("", [row]), "svg")) for row in _rows(run)]
    return page(run, figures).encode()


def _picture(run: Run) -> bytes:
    name = legible(run.info["task_name"], 50)
    summary = run.compared_summary
    chart = _chart(f"{name}: {summary.status} ({bench_text(summary.simulated)})", _rows(run))
    figures = headline(run)
    chart.subtitle("   ".join(f"{label}: {text}" for label, text in figures.items()))
    for warning in summary.warnings:
        chart.remark(f"Warning: {warning.removesuffix('.')}.", warning=True)
    if verdict(summary):
        chart.remark(f"Baseline: {baseline_text(summary)}. {sentence(verdict(summary))}")
    return render(chart, "png")


def _rows(run: Run) -> list[_Row]:
    """Return the rows of figures that this run has something to show in."""
    caption = "The network with its inputs and outputs, and the error on the test set."
    rows = [_Row(caption, [partial(Chart.network, run=run), partial(Chart.error, run=run)])]

    if run.info["metric"] == "error_rate":
        voltages = "mean outputs" if _was_taught_scores(run) else "desired voltages"
        caption = (
            "The test set by true and predicted class, "
            f"and each class's {voltages}, epoch by epoch."
        )
        confusion = partial(Chart.confusion, run=run)
        rows.append(_Row(caption, [confusion, partial(_class_targets, run=run)]))

    rows += _prediction_rows(run)

    shown = run.info["outputs"][:_MOST_OUTPUTS]
    for first in range(0, len(shown), _OUTPUTS_IN_A_ROW):
        outputs = shown[first : first + _OUTPUTS_IN_A_ROW]
        caption = _voltages_caption(run)
        rows.append(
            _Row(caption, [partial(Chart.voltages, run=run, node=name) for name in outputs])
        )

    if run.resistances is not None:
        caption = (
            "The free twin's resistances, measured by voltages. "
            "Up to six unlike edges are in colour."
        )
        rows.append(_Row(caption, [partial(Chart.resistances, run=run)]))
    return rows


def _prediction_rows(run: Run) -> list[_Row]:
    """Return a row for each of a regression's first targets, if the run recorded its answers."""
    rows = []
    for values in run.predictions[:_MOST_PREDICTED]:
        if values.untrained is None and values.trained is None:
            continue
        caption = (
            "Each test row's predicted value against its true one. On the dashed line they agree. "
            "Least squares was fitted to the same training rows."
        )
        if len(values.true) > MOST_POINTS:
            caption += f" {MOST_POINTS:,} of the {len(values.true):,} rows are drawn."
        if len(run.predictions) > _MOST_PREDICTED:
            caption += f" Only the first {_MOST_PREDICTED} outputs are shown."
        panels = [partial(Chart.predictions, run=run, node=values.output, by=by) for by in TITLES]
        rows.append(_Row(caption, [*panels]))
    return rows


def _voltages_caption(run: Run) -> str:
    outputs = run.info["outputs"]
    caption = "Each output's free voltage, the clamp that nudged it, and the desired voltage."
    if any(map(is_pair, outputs)):
        caption += " A pair's voltage is that of its + node less that of its − node."
    if run.info["settings"].get("least_nudge_volts"):
        caption += " Short nudges were lengthened, so a clamp may lie beyond the desired voltage."
    if len(outputs) > _MOST_OUTPUTS:
        caption += f" The first {_MOST_OUTPUTS} of {len(outputs):,} outputs are shown;"
        caption += " steps.csv has them all."
    return caption


@styled()
def _class_targets(chart: Chart, run: Run) -> None:
    if _was_taught_scores(run):
        draw_class_targets(chart.panel("Class means", ylabel="mean output (V)"), run)
    else:
        draw_class_targets(chart.panel("Class targets", ylabel="desired voltage (V)"), run)


def _was_taught_scores(run: Run) -> bool:
    return bool(run.info["task"].get("teach") == "scores")


def _chart(title: str, rows: list[_Row]) -> Chart:
    """Draw these rows on one chart. The panels of a row share its width equally."""
    letters = iter(ascii_uppercase)
    layout = []
    for row in rows:
        width = _COLUMNS // len(row.panels)
        layout.append("".join(next(letters) * width for _ in row.panels))

    chart = Chart(title, ";".join(layout))
    for row in rows:
        for draw in row.panels:
            draw(chart)
    return chart
