"""The report of one run: which figures it has, and in which kind of file."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import NamedTuple

from controller.messages.wording import bench_text
from controller.records.run import Run, load_run
from controller.reports.chart import Chart, render, write_whole
from controller.reports.classes import draw_class_targets
from controller.reports.facts import headline
from controller.reports.page import page
from controller.reports.style import legible, styled
from controller.tasks.outputs import is_pair
from drivers.errors import InputError
from drivers.files.paths import user_path

_MOST_OUTPUTS = 6
_OUTPUTS_IN_A_ROW = 3
_COLUMNS = 6


class _Row(NamedTuple):
    caption: str
    #: Each panel's width in columns, and what draws it.
    panels: list[tuple[int, Callable[[Chart], object]]]


def write_report(
    run: str | os.PathLike[str] | Run, out: str | os.PathLike[str] | None = None
) -> Path:
    """Write one self-contained page, or a PNG by the extension. By default, report.html in the run's directory."""
    run = load_run(run)
    path = run.path / "report.html" if out is None else user_path(out, "out")
    kind = path.suffix.lower()
    if kind not in (".html", ".htm", ".png"):
        raise InputError(
            f"{path}: a report is a page or a picture; name a file that ends with .html or .png"
        )
    return write_whole(path, partial(_picture if kind == ".png" else _page, run))


def _page(run: Run) -> bytes:
    return page(
        run, [(row.caption, render(_chart("", [row]), "svg")) for row in _rows(run)]
    ).encode()


def _picture(run: Run) -> bytes:
    name = legible(run.info["task_name"], 50)
    summary = run.summary
    chart = _chart(f"{name}: {summary.status} ({bench_text(summary.simulated)})", _rows(run))
    chart.subtitle("   ".join(f"{name}: {text}" for name, text in headline(run).items()))
    return render(chart, "png")


def _rows(run: Run) -> list[_Row]:
    network = partial(Chart.network, run=run)
    error = partial(Chart.error, run=run)
    rows = [
        _Row(
            "The network with its inputs and outputs, and the error on the test set.",
            [(3, network), (3, error)],
        )
    ]
    if run.info["metric"] == "error_rate":
        caption = "The test set by true and predicted class, and each class's desired voltages, epoch by epoch."
        rows.append(
            _Row(
                caption,
                [(3, partial(Chart.confusion, run=run)), (3, partial(_class_targets, run=run))],
            )
        )
    outputs = run.info["outputs"]
    caption = "Each output's free voltage, the clamp that nudged it, and the desired voltage."
    if any(map(is_pair, outputs)):
        caption += " A pair's voltage is that of its + node less that of its − node."
    if run.info["settings"].get("least_nudge_volts"):
        caption += " Short nudges were lengthened, so a clamp may lie beyond the desired voltage."
    if len(outputs) > _MOST_OUTPUTS:
        caption += f" The first {_MOST_OUTPUTS} of {len(outputs):,} outputs are shown; steps.csv has them all."
    for first in range(0, min(len(outputs), _MOST_OUTPUTS), _OUTPUTS_IN_A_ROW):
        nodes = outputs[first : first + _OUTPUTS_IN_A_ROW]
        rows.append(
            _Row(
                caption,
                [(_COLUMNS // len(nodes), partial(Chart.voltages, run=run, node=n)) for n in nodes],
            )
        )
    if run.resistances is not None:
        caption = "The free twin's resistances, measured by voltages. Up to six unlike edges are in colour."
        rows.append(_Row(caption, [(_COLUMNS, partial(Chart.resistances, run=run))]))
    return rows


@styled()
def _class_targets(chart: Chart, run: Run) -> None:
    draw_class_targets(chart.panel("Class targets"), run)


def _chart(title: str, rows: list[_Row]) -> Chart:
    letters = iter(ascii_uppercase)
    chart = Chart(
        title, ";".join("".join(next(letters) * width for width, _ in row.panels) for row in rows)
    )
    for row in rows:
        for _, draw in row.panels:
            draw(chart)
    return chart
