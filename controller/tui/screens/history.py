"""The runs under `runs`: a list, the curve of one, and the way to resume it."""

import asyncio
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from textual.containers import Vertical
from textual.widget import Widget
from textual.widgets import OptionList

from controller.messages.wording import bench_text, error_text
from controller.records import layout
from controller.records.curve import Curve
from controller.records.run import Run, load_run
from controller.tui.canvas import Canvas, fitted
from controller.tui.keys import hint
from controller.tui.panels.picture import Picture
from controller.tui.panels.plot import paint_curve
from controller.tui.screens.dialog import Dialog, Verdict, literal
from drivers.errors import InputError

_MOST_RUNS = 200
#: What a run.json that was edited by hand may raise.
_UNREADABLE = (InputError, OSError, KeyError, TypeError, ValueError)


class PastCurve(Picture):
    shown: tuple[Run, Curve] | None = None

    def subject(self) -> object:
        return self.shown

    def paint(self, canvas: Canvas) -> None:
        if self.shown is not None:
            run, curve = self.shown
            paint_curve(canvas, curve.spans(), run.summary.steps, run.summary.metric, {})


class History(Dialog[Run]):
    def __init__(self, runs: Path) -> None:
        super().__init__(
            "Past runs",
            [hint("up", "choose"), hint("enter", "resume"), hint("escape", "close")],
            "large",
        )
        self._runs = runs
        self._folders: list[Path] = []
        self._list = OptionList(id="runs")
        self._verdict = Verdict()
        self._curve = PastCurve()

    def body(self) -> Iterable[Widget]:
        yield Vertical(self._list, self._verdict, self._curve)

    def on_mount(self) -> None:
        self.run_worker(self._list_runs, group="list")  # type: ignore[arg-type]

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        self._read(event.option_index, resume=False)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self._read(event.option_index, resume=True)

    async def _list_runs(self) -> None:
        rows = await asyncio.to_thread(_rows, self._runs)
        self._folders = list(rows)
        for folder in rows:
            if self._is_in_progress(folder):
                rows[folder] = f"{_name(folder)} in progress"
        self._list.set_options(map(literal, rows.values()))
        if rows:
            self._list.highlighted = 0
        else:
            self._verdict.say(f"There are no runs yet in {self._runs}.")

    def _is_in_progress(self, folder: Path) -> bool:
        return self.view.in_run and folder == self.view.edges_from

    def _read(self, place: int, *, resume: bool) -> None:
        self.run_worker(partial(self._show, self._folders[place], resume), exclusive=True)  # type: ignore[arg-type]

    async def _show(self, folder: Path, resume: bool) -> None:
        try:
            run, curve, about = await asyncio.to_thread(_load, folder)
        except _UNREADABLE as error:
            self._curve.shown = None
            self._verdict.say(
                str(error) if isinstance(error, InputError) else f"{folder}: is damaged: {error!r}",
                "bad",
            )
            return
        self._curve.shown = run, curve
        self._verdict.say("This is the run in progress." if self._is_in_progress(folder) else about)
        if resume:
            self.answer(run)


def _rows(runs: Path) -> dict[Path, str]:
    folders = sorted((path.parent for path in runs.glob(f"*/{layout.RUN}")), reverse=True)
    return {folder: _row(folder) for folder in folders[:_MOST_RUNS]}


def _name(folder: Path) -> str:
    return fitted(folder.name, 30).ljust(30)


def _row(folder: Path) -> str:
    """From run.json alone, which is quick however long the run."""
    name = _name(folder)
    try:
        run = load_run(folder)
        if not run.info.get("summary"):
            return f"{name} not closed"
        summary = run.summary
        _, error = summary.outcome(run.info["settings"]["steps"])
        return f"{name} {summary.status:11} {summary.steps:>7,} steps  {error_text(error, summary.metric)}"
    except _UNREADABLE:
        return f"{name} unreadable"


def _load(folder: Path) -> tuple[Run, Curve, str]:
    run = load_run(folder)
    summary = run.summary
    where = f"{run.info['task_name']} on {run.info['rig_name']} ({bench_text(summary.simulated)})"
    return (
        run,
        run.tally()[0].curve,
        f"{where}, step {summary.steps:,} of {run.info['settings']['steps']:,}: {summary.reason}",
    )
