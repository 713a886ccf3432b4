"""A sweep's directory: what the sweep is, and a row for each trial that has ended."""

import contextlib
import csv
import io
import json
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from controller.records.layout import as_text
from controller.records.run import whole_lines
from controller.sweeps.grid import value_text
from drivers import lock
from drivers.errors import InputError, TwinrigError
from drivers.files.refusals import cannot_write, is_held
from drivers.files.stand_ins import newer_name, read_newest, write_or_set_beside
from drivers.files.tables import check_format

FORMAT = 1
HEAD = "sweep.json"
RESULTS = "results.csv"
PLOT = "sweep.png"

FIGURES = ("initial", "final", "best", "plateau", "rig_time_s")
OUTCOME = ("status", "steps_made", "metric", *FIGURES, "reason")

Row = dict[str, Any]


class Store:
    """Trials are numbered through the points for seed 0, then for seed 1, so that more seeds only add rows."""

    def __init__(
        self, folder: Path, head: dict[str, Any], points: Sequence[dict[str, Any]]
    ) -> None:
        self._folder = folder
        self._head = {"format": FORMAT, **head}
        self._points = points
        self._columns = ["trial", "seed", *points[0], *OUTCOME]
        self.total: int = head["seeds"] * len(points)
        self.rows: dict[int, Row] = {}
        #: Whether each trial's board is tuned. Once `held`, it is as the directory began, so that its rows compare.
        self.tuned: bool = head.get("tuned", False)
        #: Another program holds results.csv, which therefore lacks some rows.
        self._behind = False

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep other sweeps out, and take up the rows that are there. Failed trials are left to be run again."""
        try:
            with lock.hold([f"sweep directory {self._folder.resolve()}"]):
                self._check_head()
                self.rows = {row["trial"]: row for row in self._read() if row["status"] != "failed"}
                yield
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"{self._folder}: a file stands in its way; choose another directory"
            ) from None
        except OSError as error:
            refused = Path(error.filename2 or error.filename or self._folder)
            raise TwinrigError(
                f"{cannot_write(refused, error, 'put that right')}, and run the sweep again"
            ) from None

    def write(self) -> None:
        """Write both files whole, with the rows in order."""
        self._folder.mkdir(parents=True, exist_ok=True)
        write_or_set_beside(self._folder / HEAD, json.dumps(self._head, indent=2) + "\n")
        self._write_results(None)

    def add(self, trial: int, outcome: Row) -> None:
        path = self._folder / RESULTS
        row = self.rows[trial] = self._row(trial, outcome)
        try:
            if self._behind or not path.exists():
                self._write_results(0.0)
                return
            with path.open("a", encoding="utf-8", newline="") as file:
                file.write(_line(row.values()))
        except OSError as error:
            if not is_held(error, path):
                raise
            # The rows are all in memory, so a later trial or the end of the sweep makes up for this.
            self._behind = True

    def _write_results(self, patience_s: float | None) -> None:
        path = self._folder / RESULTS
        lines = [
            _line(self._columns),
            *(_line(self.rows[trial].values()) for trial in sorted(self.rows)),
        ]
        refusal = write_or_set_beside(path, "".join(lines), patience_s)
        self._behind = refusal is not None
        if refusal is not None and patience_s is None:
            message = f"{cannot_write(path, refusal)}. The rows are in {newer_name(path).name}"
            logging.getLogger("twinrig").warning("%s", message)

    def _row(self, trial: int, outcome: Row) -> Row:
        seed, point = divmod(trial, len(self._points))
        return {
            "trial": trial,
            "seed": seed,
            **self._points[point],
            **{key: outcome.get(key) for key in OUTCOME},
        }

    def _check_head(self) -> None:
        path = self._folder / HEAD
        if not os.path.lexists(path):
            for name in (RESULTS, PLOT):
                if os.path.lexists(self._folder / name):
                    raise InputError(
                        f"{self._folder}: has a {name} but no {HEAD}; choose another directory"
                    )
            return
        try:
            kept = json.loads(
                read_newest(path, lambda found: found.read_text(encoding="utf-8-sig"))
            )
            found_format = int(kept["format"])
            seeds = int(kept["seeds"])
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(
                f"{path}: is damaged, or not twinrig's; choose another directory"
            ) from None
        check_format(found_format, FORMAT, str(path))
        self.tuned = self._head["tuned"] = kept.get("tuned") is True
        same = (key for key in self._head if key not in ("seeds", "tuned"))
        # Compared as text, because the order of the settings and of the nodes matters.
        if differing := [
            key for key in same if json.dumps(self._head[key]) != json.dumps(kept.get(key))
        ]:
            raise InputError(
                f"{self._folder}: holds another sweep, which differs in its {', '.join(differing)}; "
                f"choose another directory, or repeat what its {HEAD} describes"
            )
        if seeds > self._head["seeds"]:
            raise InputError(
                f"{self._folder}: holds a sweep of {seeds} seeds; give that many, or more"
            )

    def _read(self) -> Iterator[Row]:
        path = self._folder / RESULTS
        for number, line in enumerate(whole_lines(path), start=1):
            try:
                cells = dict(zip(self._columns, next(csv.reader([line])), strict=True))
                if number > 1:
                    yield self._parsed(cells)
                elif list(cells.values()) != self._columns:
                    raise ValueError
            except (ValueError, csv.Error):
                raise InputError(
                    f"{path}, line {number}: not as the sweep wrote it; undo any edit"
                ) from None

    def _parsed(self, cells: dict[str, str]) -> Row:
        trial = int(cells["trial"])
        if not 0 <= trial < self.total:
            raise ValueError
        figures = {key: float(cells[key]) if cells[key] else None for key in FIGURES}
        steps = int(cells["steps_made"]) if cells["steps_made"] else None
        return self._row(trial, {**cells, **figures, "steps_made": steps})


def _line(values: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_cell, values))
    return text.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return as_text(" ".join(value.split())) if isinstance(value, str) else value_text(value)
