"""A run, read back from its directory. It may be finished, interrupted, killed or still going."""

import contextlib
import csv
import itertools
import json
import logging
import math
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from controller.messages.wording import short_path
from controller.notebook.optional import data_frame
from controller.records import layout
from controller.records.checkpoint import Checkpoint, checkpoint_from
from controller.records.comparison import Comparison, Predictions
from controller.records.reading import numbers, parsing_line, read_json, whole_lines
from controller.records.summary import Summary, Tally
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError, nearest
from drivers.files.paths import PathLike, fixed_path
from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec, rig_from_tables
from drivers.spec.wiring import TWINS

if TYPE_CHECKING:
    import pandas

#: A run.json that lacks any of these keys was not written by twinrig.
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


class RowsTally(NamedTuple):
    """What the rows of steps.csv add up to."""

    errors: Tally
    #: The step of the last row, or -1 if there is none.
    last_step: int
    #: The time of the last row.
    time_s: float


class Run:
    """The record of a run. Each of its files is read when it is first needed.

    `run["error"]` is a column of steps.csv, with NaN for its empty cells.

    Args:
        folder: The run's directory, or None for a run that was not recorded.
        summary: The run's summary, if it is known already. By default it is read from the files.
    """

    def __init__(self, folder: PathLike | None, summary: Summary | None = None) -> None:
        self._folder = None if folder is None else fixed_path(folder, "run")
        if summary is not None:
            self.summary = summary

    def __repr__(self) -> str:
        return f"<Run {self._folder}: {self.summary.status} after {self.summary.steps} steps>"

    def __getitem__(self, column: str) -> Floats:
        return self.steps[column]

    def _repr_html_(self) -> str:
        from controller.records.display import run_html

        if self._folder is None:
            return run_html("Run", self.summary, None, None)
        return run_html(
            self.info["task_name"],
            self.compared_summary,
            short_path(self.path),
            (self["step"], self["error"]),
            ended_early=self.summary.ended_early(self.info["settings"]["steps"]),
        )

    @property
    def path(self) -> Path:
        """The run's directory."""
        if self._folder is None:
            raise InputError(
                "this run was made with record=False, so it has a summary and nothing else"
            )
        return self._folder

    @cached_property
    def info(self) -> dict[str, Any]:
        """The contents of run.json."""
        path = self.path / layout.RUN
        if not path.is_file():
            raise InputError(
                f"{self.path}: holds no {layout.RUN}; "
                "name the directory that `twinrig train` printed"
            )
        head = read_json(path)
        missing = _HEAD_KEYS - head.keys()
        if missing:
            raise InputError(f"{path}: has no {min(missing)!r}, so it is not a twinrig run")
        return head

    @cached_property
    def summary(self) -> Summary:
        """The run's summary. If the record was never closed, it is worked out from the rows."""
        saved = self.info.get("summary")
        if not saved:
            return self._summary_from_rows()
        names = [field.name for field in fields(Summary)]
        return Summary(**{name: saved[name] for name in names if name in saved})

    @property
    def compared_summary(self) -> Summary:
        """The summary, with its baseline even if the run was killed or is of an earlier release."""
        summary = self.summary
        if summary.baseline is None and self._comparison is not None:
            return self._comparison.added_to(summary, self._tested_outputs())
        return summary

    @cached_property
    def predictions(self) -> list[Predictions]:
        """For each output of a regression, the true and the predicted values of the test rows.

        The list is empty for other tasks, and if the run's data can no longer be read.
        """
        if self.info["metric"] != "mse" or self._comparison is None:
            return []
        return self._comparison.predictions(self.summary, self._tested_outputs())

    @cached_property
    def steps(self) -> dict[str, Floats]:
        """The columns of steps.csv by name, with NaN for empty cells."""
        columns = self._step_columns()
        # The checkpoint is read before the rows. Otherwise a run that is still going could write a
        # later one in between, and rows would seem to be lost.
        with contextlib.suppress(InputError):
            _ = self.checkpoint
        cells = itertools.chain.from_iterable(self.rows())
        table = np.fromiter(cells, float).reshape(-1, len(columns))

        with contextlib.suppress(InputError):
            loss = self.lost_rows(len(table) - 1)
            if loss:
                logging.getLogger("twinrig").warning("%s", loss)
        return dict(zip(columns, table.T, strict=True))

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """The events of events.jsonl, in order."""
        path = self.path / layout.EVENTS
        events = []
        for number, line in enumerate(whole_lines(path), start=1):
            with parsing_line(path, number):
                events.append(dict(json.loads(line)))
        return events

    @cached_property
    def responses(self) -> dict[int, Floats]:
        """A classifier's target voltages, by the step at which each pass through the rows began.

        Each array has a row for each class, and a column for each output.
        """
        path = self.path / layout.RESPONSES
        rows = list(csv.reader(whole_lines(path)))[1:]
        by_step: dict[int, list[list[float]]] = {}
        for number, row in enumerate(rows, start=2):
            with parsing_line(path, number):
                step, _class_name = row[:2]
                volts = numbers(row[2:], len(self.info["outputs"]))
                by_step.setdefault(int(step), []).append(volts)

        # A crash may leave a step with too few rows, and resuming then writes them all again. So
        # take each step's last full set.
        classes = len(self.info.get("classes", ()))
        return {
            step: np.array(targets[-classes:])
            for step, targets in by_step.items()
            if len(targets) >= classes
        }

    @cached_property
    def resistances(self) -> dict[str, Any] | None:
        """The resistances that `measure_every` recorded, or None if there are none.

        The keys are `step` and `scale`, with an entry for each measurement; `edges`; and
        `free_ohms` and `clamped_ohms`, with a row for each measurement and a column for each edge.
        """
        path = self.path / layout.RESISTANCES
        table = list(csv.reader(whole_lines(path)))
        if len(table) < 2:
            return None
        header = table[0]
        rows = table[1:]
        ohms_columns = header[2:]  # The free twin's edges come first, and then the clamped twin's.
        edges = [name.removeprefix("free_") for name in ohms_columns[: len(ohms_columns) // 2]]

        steps = []
        scales = []
        ohms = []
        for number, row in enumerate(rows, start=2):
            with parsing_line(path, number):
                step, scale = row[:2]
                steps.append(int(step))
                scales.append(scale)
                ohms.append(numbers(row[2:], 2 * len(edges)))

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
        """The run's task, with the very rows that it was trained on.

        Those rows fix the split of the data, and the scale of the features.
        """
        # An older run, with no `data_screened`, took even summary and overload rows for examples.
        every_row = not self.info.get("data_screened")
        return task_from_tables(
            self.info["task"], self.info["task_name"], self.path, every_row=every_row
        )

    @cached_property
    def rig(self) -> RigSpec:
        """The rig as it was when the run began or was last resumed."""
        folder = Path(self.info["rig_folder"])
        spec = rig_from_tables(self.info["rig"], self.info["rig_name"], folder)
        tuning_file = self.info.get("tuning_file")
        return replace(spec, tuning_path=Path(tuning_file) if tuning_file else None)

    @cached_property
    def checkpoint(self) -> Checkpoint | None:
        """The private state for `resume` and `infer`, or None if its file is missing."""
        path = self.path / layout.CHECKPOINT
        if not path.exists():
            return None
        return checkpoint_from(read_json(path), path)

    def to_pandas(self, table: str = "steps") -> "pandas.DataFrame":
        """Return one of the run's tables as a pandas DataFrame.

        Args:
            table: "steps", "events", "responses", "resistances" or "predictions".

        Raises:
            InputError: The run has no such table.
        """
        if table == "steps":
            return data_frame({**self.steps, "step": self["step"].astype(int)})
        if table == "events":
            return data_frame(self.events)
        if table == "responses":
            return data_frame(self._response_rows())
        if table == "resistances":
            return data_frame(self._resistance_columns())
        if table == "predictions":
            return data_frame(self._prediction_columns())
        cure = nearest(str(table), ("steps", "events", "responses", "resistances", "predictions"))
        raise InputError(f"a run has no table {table!r:.60}; {cure}")

    def rows(self) -> Iterator[list[float]]:
        """Yield the whole rows of steps.csv one at a time, with NaN for empty cells.

        Raises:
            InputError: A row is damaged or out of order.
        """
        path = self.path / layout.STEPS
        width = len(self._step_columns())
        lines = whole_lines(path)
        next(lines, None)  # The header.
        for step, line in enumerate(lines):
            try:
                row = numbers(line.rstrip("\r\n").split(","), width)
            except ValueError:
                row = []
            if not row or row[0] != step:
                raise InputError(
                    f"{path}, line {step + 2}: not the row of step {step}; "
                    "undo any edit to the file"
                )
            yield row

    def lost_rows(self, last_step: int) -> str:
        """Describe the rows that steps.csv lacks, going by the checkpoint. Return "" for none.

        Args:
            last_step: The step of the last row that steps.csv has.
        """
        checkpoint = self.checkpoint
        if checkpoint is None:
            return ""
        last_written = checkpoint.step
        if checkpoint.unwritten_row:
            # Writing the last row failed, so the checkpoint keeps it. That row is not lost.
            last_written -= 1
        if last_step >= last_written:
            return ""
        return (
            f"{self.path / layout.STEPS}: lacks the rows of steps {last_step + 1} to "
            f"{checkpoint.step}, which the run made. Another program has shortened it, "
            "or put an older copy in its place; restore the whole file"
        )

    def tally(self) -> RowsTally:
        """Read through steps.csv, and return its errors, its last step and that step's time."""
        errors = Tally()
        step = -1
        time_s = 0.0
        for step, row in enumerate(self.rows()):
            _, time_s, error = row[:3]
            if not math.isnan(error):
                errors.add(step, error)
        return RowsTally(errors, step, time_s)

    @cached_property
    def _comparison(self) -> Comparison | None:
        """The comparison with a baseline. None if the run has no data, or none that can be read."""
        with contextlib.suppress(InputError):
            if "data" in self.info["task"]:
                return Comparison(self.task, self.rig.limits, self.info["settings"]["seed"])
        return None

    def _tested_outputs(self) -> dict[int, Floats]:
        with contextlib.suppress(InputError):
            if self.checkpoint is not None:
                return self.checkpoint.tested_outputs()
        return {}

    def _prediction_columns(self) -> dict[str, Any]:
        if not self.predictions:
            _ = self.task  # This raises if the cause is that the data cannot be read.
            raise InputError(f"{self.path}: has no predictions, which only a regression records")
        columns = {}
        for values in self.predictions:
            for kind in ("true", "untrained", "trained", "baseline"):
                if getattr(values, kind) is not None:
                    columns[f"{kind}_{values.column or values.output}"] = getattr(values, kind)
        return columns

    def _step_columns(self) -> list[str]:
        return layout.step_columns(self.info["inputs"], self.info["outputs"])

    def _summary_from_rows(self) -> Summary:
        found = self.tally()
        checkpoint = self.checkpoint
        return Summary(
            status="interrupted",
            reason="the record was never closed: the run was killed, or is still going",
            steps=max(found.last_step, 0),
            metric=self.info["metric"],
            **found.errors.figures(found.last_step),
            time_s=found.time_s,
            simulated=self.info["simulated"],
            inferred=self.info["settings"]["eval"] == "basis",
            counts=checkpoint.counts if checkpoint else {},
            confusion=checkpoint.confusion if checkpoint else None,
        )

    def _response_rows(self) -> list[dict[str, Any]]:
        columns = layout.response_columns(self.info["outputs"])
        rows = []
        for step, targets in self.responses.items():
            for name, volts in zip(self.info["classes"], targets.tolist(), strict=True):
                rows.append(dict(zip(columns, [step, name, *volts], strict=True)))
        return rows

    def _resistance_columns(self) -> dict[str, Any]:
        measured = self.resistances
        if measured is None:
            raise InputError(
                f"{self.path}: has no resistances; train with measure_every to record them"
            )
        columns = {"step": measured["step"], "scale": measured["scale"]}
        for twin in TWINS:
            for place, edge in enumerate(measured["edges"]):
                columns[f"{twin}_{edge}"] = measured[f"{twin}_ohms"][:, place]
        return columns


def load_run(folder: PathLike | Run) -> Run:
    """Read a run from its directory. The run may be finished, stopped or still going.

    Args:
        folder: The run's directory, or a `Run` whose files are to be read afresh.

    Raises:
        InputError: The directory holds no run.
    """
    if isinstance(folder, Run):
        folder = folder.path
    run = Run(fixed_path(folder, "run"))
    _ = run.info  # Reading run.json now refuses a directory that holds no run.
    return run
