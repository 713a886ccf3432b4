"""The past runs: a list of them, the curve of one, and the way to resume it."""

import asyncio
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from textual.containers import Vertical
from textual.widget import Widget
from textual.widgets import OptionList

from controller.messages.wording import bench_text
from controller.records import layout
from controller.records.curve import Curve
from controller.records.run import Run, load_run
from controller.records.summary import Summary
from controller.tui.canvas import Canvas, fitted
from controller.tui.keys import hint
from controller.tui.panels.picture import Picture
from controller.tui.panels.plot import paint_errors
from controller.tui.screens.dialog import Dialog, Verdict, literal
from drivers.errors import InputError

#: Only this many of the newest runs are listed, since each costs the reading of a file.
_MOST_RUNS = 200
#: The width of the column of names, which holds a date, a time and the name of a task.
_NAME_CELLS = 30
#: The errors that a run.json which was edited by hand may cause.
_UNREADABLE = (InputError, OSError, KeyError, TypeError, ValueError)


class _PastRun(NamedTuple):
    """A run that has been read whole."""

    run: Run
    summary: Summary
    curve: Curve
    description: str


class PastCurve(Picture):
    """The error curve of the past run that is `shown`."""

    shown: _PastRun | None = None

    def subject(self) -> object:
        """Return the run that is shown."""
        return self.shown

    def paint(self, canvas: Canvas) -> None:
        """Draw the curve, if there is one."""
        if self.shown is not None:
            summary = self.shown.summary
            paint_errors(canvas, self.shown.curve.spans(), summary.steps, summary, {})


class History(Dialog[Run]):
    """The list of the runs in the folder `runs`. Its result is the run to resume."""

    def __init__(self, runs: Path) -> None:
        hints = [hint("up", "choose"), hint("enter", "resume"), hint("escape", "close")]
        super().__init__("Past runs", hints, "large")
        self._runs = runs
        self._folders: list[Path] = []
        self._list = OptionList(id="runs")
        self._verdict = Verdict()
        self._curve = PastCurve()

    def body(self) -> Iterable[Widget]:
        """Lay out the list, a line about the highlighted run, and its curve."""
        yield Vertical(self._list, self._verdict, self._curve)

    def on_mount(self) -> None:
        """Fill the list in the background, in its own group so that `_start_showing` spares it."""
        self.run_worker(self._list_runs, group="list")  # type: ignore[arg-type]

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        """Show the highlighted run."""
        self._start_showing(event.option_index, resume=False)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        """Close with the chosen run, if it can be read."""
        self._start_showing(event.option_index, resume=True)

    async def _list_runs(self) -> None:
        rows = await asyncio.to_thread(_read_rows, self._runs)
        self._folders = list(rows)
        for folder in rows:
            if self._is_in_progress(folder):
                rows[folder] = f"{_padded_name(folder)} in progress"
        self._list.set_options(map(literal, rows.values()))
        if rows:
            self._list.highlighted = 0
        else:
            self._verdict.say(f"There are no runs yet in {self._runs}.")

    def _is_in_progress(self, folder: Path) -> bool:
        return self.view.in_run and folder == self.view.edges_from

    def _start_showing(self, place: int, *, resume: bool) -> None:
        """Begin to read the run at this place in the list, and give up reading any other."""
        show = partial(self._show, self._folders[place], resume)
        self.run_worker(show, exclusive=True)  # type: ignore[arg-type]

    async def _show(self, folder: Path, resume: bool) -> None:
        """Read a run and show it. With `resume`, then close with it."""
        try:
            past = await asyncio.to_thread(_read_whole, folder)
        except _UNREADABLE as error:
            self._curve.shown = None
            if isinstance(error, InputError):
                self._verdict.say(str(error), "bad")
            else:
                self._verdict.say(f"{folder}: is damaged: {error!r}", "bad")
            return

        self._curve.shown = past
        if self._is_in_progress(folder):
            self._verdict.say("This is the run in progress.")
        else:
            self._verdict.say(past.description)
        if resume:
            self.answer(past.run)


def _read_rows(runs: Path) -> dict[Path, str]:
    """Return the list's row for each run's folder, the newest first."""
    folders = sorted((path.parent for path in runs.glob(f"*/{layout.RUN}")), reverse=True)
    return {folder: _read_row(folder) for folder in folders[:_MOST_RUNS]}


def _padded_name(folder: Path) -> str:
    return fitted(folder.name, _NAME_CELLS).ljust(_NAME_CELLS)


def _read_row(folder: Path) -> str:
    """Describe a run from its run.json alone, which is quick however long the run is."""
    name = _padded_name(folder)
    try:
        run = load_run(folder)
        if not run.info.get("summary"):
            return f"{name} not closed"
        summary = run.summary
        _, error = summary.outcome(run.info["settings"]["steps"])
        outcome = summary.error_text(error)
        return f"{name} {summary.status:11} {summary.steps:>7,} steps  {outcome}"
    except _UNREADABLE:
        return f"{name} unreadable"


def _read_whole(folder: Path) -> _PastRun:
    run = load_run(folder)
    summary = run.compared_summary
    what = f"{run.info['task_name']} on {run.info['rig_name']} ({bench_text(summary.simulated)})"
    curve = run.tally().errors.curve
    how_far = f"step {summary.steps:,} of {run.info['settings']['steps']:,}"
    return _PastRun(run, summary, curve, f"{what}, {how_far}: {summary.reason}")
