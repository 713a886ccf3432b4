"""A run, read back from its directory. It may be finished, interrupted, killed or still going."""

import contextlib
import csv
import json
import logging
import math
from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.messages.wording import short_path
from controller.notebook.optional import data_frame
from controller.records import layout
from controller.records.checkpoint import Checkpoint, checkpoint_from
from controller.records.summary import Summary, Tally
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError, nearest
from drivers.files.paths import PathLike, fixed_path
from drivers.files.refusals import cannot_read
from drivers.files.stand_ins import read_newest
from drivers.files.tables import check_format
from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec, rig_from_tables
from drivers.spec.wiring import TWINS

if TYPE_CHECKING:
    import pandas

_HEAD_KEYS = {
    "status",
    "metric",
    "settings",
    "inputs",
    "outputs",
    "task",
    "task_name",
    "rig",
    "rig_name",
    "rig_folder",
}
_TABLES = ("steps", "events", "responses", "resistances")


class Run:
    """Files are read when first needed. `run["error"]` is a column of steps.csv, with NaN for empty cells."""

    def __init__(self, folder: PathLike | None, summary: Summary | None = None) -> None:
        self._folder = None if folder is None else fixed_path(folder, "run")
        if summary is not None:
            self.summary = summary

    def __repr__(self) -> str:
        return f"<Run {self._folder}: {self.summary.status} after {self.summary.steps} steps>"

    def __getitem__(self, column: str) -> Floats:
        return self.steps[column]

    def _repr_html_(self) -> str:
        from controller.notebook.displays import run_html

        if self._folder is None:
            return run_html("Run", asdict(self.summary), None, None)
        curve = self["step"], self["error"]
        early = self.summary.ended_early(self.info["settings"]["steps"])
        return run_html(
            self.info["task_name"],
            asdict(self.summary),
            short_path(self.path),
            curve,
            ended_early=early,
        )

    def to_pandas(self, table: str = "steps") -> "pandas.DataFrame":
        """The "steps", "events", "responses" or "resistances", with the columns of that file."""
        if table == "steps":
            return data_frame({**self.steps, "step": self["step"].astype(int)})
        if table == "events":
            return data_frame(self.events)
        if table == "responses":
            columns = ["step", "class", *(f"target_{node}" for node in self.info["outputs"])]
            rows = (
                (step, name, *volts)
                for step, targets in self.responses.items()
                for name, volts in zip(self.info["classes"], targets.tolist(), strict=True)
            )
            return data_frame([dict(zip(columns, row, strict=True)) for row in rows])
        if table != "resistances":
            raise InputError(f"a run has no table {table!r:.60}; {nearest(str(table), _TABLES)}")
        if (measured := self.resistances) is None:
            raise InputError(
                f"{self.path}: has no resistances; train with measure_every to record them"
            )
        ohms = {
            f"{twin}_{edge}": measured[f"{twin}_ohms"][:, number]
            for twin in TWINS
            for number, edge in enumerate(measured["edges"])
        }
        return data_frame({"step": measured["step"], "scale": measured["scale"], **ohms})

    @property
    def path(self) -> Path:
        if self._folder is None:
            raise InputError(
                "this run was made with record=False, so it has a summary and nothing else"
            )
        return self._folder

    @cached_property
    def info(self) -> dict[str, Any]:
        """run.json."""
        if not (self.path / layout.RUN).is_file():
            raise InputError(
                f"{self.path}: holds no {layout.RUN}; name the directory that `twinrig train` printed"
            )
        head = read_json(self.path / layout.RUN)
        if missing := _HEAD_KEYS - head.keys():
            raise InputError(
                f"{self.path / layout.RUN}: has no {min(missing)!r}, so it is not a twinrig run"
            )
        return head

    @cached_property
    def summary(self) -> Summary:
        if saved := self.info.get("summary"):
            return Summary(
                **{
                    field.name: saved[field.name]
                    for field in fields(Summary)
                    if field.name in saved
                }
            )
        tally, steps, time_s = self.tally()
        checkpoint = self.checkpoint
        return Summary(
            "interrupted",
            "the record was never closed: the run was killed, or is still going",
            max(steps, 0),
            self.info["metric"],
            **tally.figures(steps),  # type: ignore[arg-type]
            time_s=time_s,
            simulated=self.info["simulated"],
            inferred=self.info["settings"]["eval"] == "basis",
            counts=checkpoint.counts if checkpoint else {},
            confusion=checkpoint.confusion if checkpoint else None,
        )

    @cached_property
    def steps(self) -> dict[str, Floats]:
        columns = layout.step_columns(self.info["inputs"], self.info["outputs"])
        with contextlib.suppress(InputError):
            _ = (
                self.checkpoint
            )  # Before the rows, which a run that is still going keeps ahead of it.
        table = np.fromiter((value for row in self.rows() for value in row), float).reshape(
            -1, len(columns)
        )
        with contextlib.suppress(InputError):
            if loss := self.lost_rows(len(table) - 1):
                logging.getLogger("twinrig").warning("%s", loss)
        return dict(zip(columns, table.T, strict=True))

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        path = self.path / layout.EVENTS
        events = []
        for number, line in enumerate(whole_lines(path), start=1):
            with _reading(path, number):
                events.append(dict(json.loads(line)))
        return events

    @cached_property
    def responses(self) -> dict[int, Floats]:
        """For classification: the class targets (a row each) at the start of each epoch, by step."""
        found: dict[int, list[list[float]]] = {}
        path = self.path / layout.RESPONSES
        for number, row in enumerate(list(csv.reader(whole_lines(path)))[1:], start=2):
            with _reading(path, number):
                step, _, *volts = row
                found.setdefault(int(step), []).append(_numbers(volts, len(self.info["outputs"])))
        classes = len(self.info.get("classes", ()))
        return {
            step: np.array(rows[-classes:]) for step, rows in found.items() if len(rows) >= classes
        }

    @cached_property
    def resistances(self) -> dict[str, Any] | None:
        """With `measure_every`: `step`, `scale`, `edges`, and `free_ohms` and `clamped_ohms` with a row a step."""
        path = self.path / layout.RESISTANCES
        header, *rows = list(csv.reader(whole_lines(path))) or [[]]
        if not rows:
            return None
        edges = [name.removeprefix("free_") for name in header[2 : len(header) // 2 + 1]]
        steps = []
        scales = []
        ohms = []
        for number, row in enumerate(rows, start=2):
            with _reading(path, number):
                step, scale, *cells = row
                steps.append(int(step))
                scales.append(scale)
                ohms.append(_numbers(cells, 2 * len(edges)))
        free, clamped = np.hsplit(np.array(ohms), 2)
        return {
            "step": np.array(steps),
            "scale": scales,
            "edges": edges,
            "free_ohms": free,
            "clamped_ohms": clamped,
        }

    @cached_property
    def task(self) -> Task:
        """With the rows that it was trained on, which fix its split and the scale of its features."""
        every_row = not self.info.get("data_screened")
        return task_from_tables(
            self.info["task"], self.info["task_name"], self.path, every_row=every_row
        )

    @cached_property
    def rig(self) -> RigSpec:
        """The rig as it was when the run began or was last resumed."""
        spec = rig_from_tables(
            self.info["rig"], self.info["rig_name"], Path(self.info["rig_folder"])
        )
        tuning_file = self.info.get("tuning_file")
        return replace(spec, tuning_path=Path(tuning_file) if tuning_file else None)

    @cached_property
    def checkpoint(self) -> Checkpoint | None:
        path = self.path / layout.CHECKPOINT
        return checkpoint_from(read_json(path), path) if path.exists() else None

    def rows(self) -> Iterator[list[float]]:
        """The whole rows of steps.csv, one at a time."""
        path = self.path / layout.STEPS
        width = len(layout.step_columns(self.info["inputs"], self.info["outputs"]))
        lines = whole_lines(path)
        next(lines, None)
        for step, line in enumerate(lines):
            try:
                row = [float(cell or "nan") for cell in line.rstrip("\r\n").split(",")]
            except ValueError:
                row = []
            if len(row) != width or row[0] != step:
                raise InputError(
                    f"{path}, line {step + 2}: not the row of step {step}; undo any edit to the file"
                )
            yield row

    def lost_rows(self, last_step: int) -> str:
        """What is wrong if steps.csv ends at this step, and the checkpoint was written after a later one."""
        checkpoint = self.checkpoint
        if checkpoint is None or last_step >= checkpoint.step - bool(checkpoint.unwritten_row):
            return ""
        return (
            f"{self.path / layout.STEPS}: lacks the rows of steps {last_step + 1} to {checkpoint.step}, which the run "
            "made. Another program has shortened it, or put an older copy in its place; restore the whole file"
        )

    def tally(self) -> tuple[Tally, int, float]:
        """Its errors, its last step (-1 before row 0) and that step's time."""
        tally = Tally()
        step = -1
        time_s = 0.0
        for step, (_, time_s, error, *_) in enumerate(self.rows()):  # noqa: B007 - the last time_s is returned
            if not math.isnan(error):
                tally.add(step, error)
        return tally, step, time_s


def load_run(folder: PathLike | Run) -> Run:
    run = Run(folder.path if isinstance(folder, Run) else fixed_path(folder, "run"))
    _ = run.info
    return run


@contextlib.contextmanager
def _reading(path: Path, line: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            f"{path}, line {line}: not as twinrig wrote it; undo any edit to the file"
        ) from None


def _numbers(cells: list[str], count: int) -> list[float]:
    if len(cells) != count:
        raise ValueError
    return [float(cell or "nan") for cell in cells]


def read_json(path: Path) -> dict[str, Any]:
    """One of our own JSON files, with its format checked."""
    try:
        document = json.loads(
            read_newest(path, lambda found: found.read_text(encoding="utf-8-sig"))
        )
    except OSError as error:
        raise InputError(cannot_read(path, error, "restore it from a copy")) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read ({error}); restore it from a copy") from None
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError(f"{path}: has no format number, so twinrig did not write it")
    check_format(document["format"], layout.FORMAT, str(path))
    return document


def whole_lines(path: Path) -> Iterator[str]:
    """A file's lines, less a last one that a crash left unfinished."""
    try:
        with read_newest(
            path, lambda found: found.open(encoding="utf-8-sig", errors="replace", newline="\n")
        ) as file:
            yield from (line for line in file if line.endswith("\n"))
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None
