"""A sweep's directory: what the sweep is, and a row for each trial that has ended.

A "point" is one combination of settings, and a "trial" is one run of it, on the board of one seed.
The "head" is the content of sweep.json.
"""

import contextlib
import csv
import io
import json
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from controller.records.layout import as_text
from controller.records.reading import whole_lines
from controller.sweeps.grid import value_text
from drivers import lock
from drivers.errors import InputError, TwinrigError
from drivers.files.refusals import cannot_write, is_held
from drivers.files.stand_ins import newer_name, read_newest, write_or_set_beside
from drivers.files.tables import check_format

#: Format 2 added the column `version` to results.csv.
FORMAT = 2
HEAD = "sweep.json"
RESULTS = "results.csv"
PLOT = "sweep.png"

#: The columns that hold real numbers.
FIGURES = ("initial", "final", "best", "plateau", "rig_time_s")
#: The columns that follow the swept settings. `version` is that of the twinrig that made the trial.
OUTCOME = ("status", "steps_made", "metric", *FIGURES, "reason", "version")
#: The keys of sweep.json that may differ between a stored sweep and the call that continues it.
_MAY_DIFFER = ("format", "version", "seeds", "tuned")

Row = dict[str, Any]


class Store:
    """The files of one sweep.

    Trials are numbered through all the points for seed 0, then for seed 1, and so on. More seeds
    therefore only add rows.

    Args:
        folder: The sweep's directory, which need not exist yet.
        head: What the sweep is, for sweep.json. It must have `seeds`.
        points: The values of the swept settings, for each combination.
    """

    def __init__(
        self, folder: Path, head: dict[str, Any], points: Sequence[dict[str, Any]]
    ) -> None:
        self._folder = folder
        self._version = version("twinrig")
        self._head = {"format": FORMAT, "version": self._version, **head}
        self._points = points
        self._columns = ["trial", "seed", *points[0], *OUTCOME]
        #: How many trials the whole sweep has.
        self.total: int = head["seeds"] * len(points)
        #: The row of each trial that has ended, by its number.
        self.rows: dict[int, Row] = {}
        #: Whether each trial's board is tuned. A sweep that is continued stays as it began, so that
        #: its rows can be compared.
        self.tuned: bool = head.get("tuned", False)
        #: Whether results.csv lacks some rows, because another program was holding it.
        self._file_lacks_rows = False

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep other sweeps out of the directory, and take up the rows that are there.

        The rows of failed trials are dropped, so that those trials are run again.
        """
        try:
            with lock.hold([f"sweep directory {self._folder.resolve()}"]):
                self._take_up_head()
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
        self._write_results(may_wait=True)

    def add(self, trial: int, outcome: Row) -> None:
        """Append a trial's row to results.csv, or write the whole file if it lacks others."""
        path = self._folder / RESULTS
        row = self._row(trial, {**outcome, "version": self._version})
        self.rows[trial] = row
        try:
            if self._file_lacks_rows or not path.exists():
                self._write_results(may_wait=False)
                return
            with path.open("a", encoding="utf-8", newline="") as file:
                file.write(_line(row.values()))
        except OSError as error:
            if not is_held(error, path):
                raise
            # The rows are all in memory, so a later trial or the sweep's end will write them.
            self._file_lacks_rows = True

    def _write_results(self, *, may_wait: bool) -> None:
        """Write results.csv whole, or a file beside it if another program is holding it.

        If `may_wait`, wait a little for that program to let go, and warn if it does not.
        """
        path = self._folder / RESULTS
        lines = [_line(self._columns)]
        lines += [_line(self.rows[trial].values()) for trial in sorted(self.rows)]
        wait_s = None if may_wait else 0.0
        refusal = write_or_set_beside(path, "".join(lines), wait_s)
        self._file_lacks_rows = refusal is not None
        if refusal is not None and may_wait:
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

    def _take_up_head(self) -> None:
        """Refuse a directory that holds anything but this sweep.

        If the sweep was begun earlier, keep the `tuned` and the `version` that it began with.
        """
        path = self._folder / HEAD
        if not os.path.lexists(path):
            for name in (RESULTS, PLOT):
                if os.path.lexists(self._folder / name):
                    raise InputError(
                        f"{self._folder}: has a {name} but no {HEAD}; choose another directory"
                    )
            return

        try:
            stored = json.loads(
                read_newest(path, lambda found: found.read_text(encoding="utf-8-sig"))
            )
            found_format = int(stored["format"])
            seeds = int(stored["seeds"])
            first_version = str(stored["version"])
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(
                f"{path}: is damaged, or not twinrig's; choose another directory"
            ) from None
        check_format(found_format, FORMAT, str(path))
        self._refuse_another_sweep(stored, seeds)

        self.tuned = stored.get("tuned") is True
        self._head["tuned"] = self.tuned
        self._head["version"] = first_version

    def _refuse_another_sweep(self, stored: dict[str, Any], seeds: int) -> None:
        # The values are compared as text, because the order of the settings and nodes matters.
        differing = [
            key
            for key, value in self._head.items()
            if key not in _MAY_DIFFER and json.dumps(value) != json.dumps(stored.get(key))
        ]
        if differing:
            raise InputError(
                f"{self._folder}: holds another sweep, "
                f"which differs in its {', '.join(differing)}; "
                f"choose another directory, or repeat what its {HEAD} describes"
            )
        if seeds > self._head["seeds"]:
            raise InputError(
                f"{self._folder}: holds a sweep of {seeds} seeds; give that many, or more"
            )

    def _read(self) -> Iterator[Row]:
        """Read the rows of results.csv, of either format.

        Its own header tells the format, because a sweep may have been killed between writing
        sweep.json and results.csv.
        """
        path = self._folder / RESULTS
        format_1_columns = [column for column in self._columns if column != "version"]
        header: list[str] = []
        for number, line in enumerate(whole_lines(path), start=1):
            try:
                cells = next(csv.reader([line]))
                if number > 1:
                    yield self._parsed(dict(zip(header, cells, strict=True)))
                elif cells in (self._columns, format_1_columns):
                    header = cells
                else:
                    raise ValueError  # The first line is not the header of either format.
            except (ValueError, csv.Error):
                raise InputError(
                    f"{path}, line {number}: not as the sweep wrote it; undo any edit"
                ) from None

    def _parsed(self, cells: dict[str, str]) -> Row:
        """Return the row that these cells hold, or raise ValueError."""
        trial = int(cells["trial"])
        if not 0 <= trial < self.total:
            raise ValueError
        figures = {key: float(cells[key]) if cells[key] else None for key in FIGURES}
        steps = int(cells["steps_made"]) if cells["steps_made"] else None
        # In format 1, only the version that began a sweep could add to it.
        made_by = cells.get("version", self._head["version"])
        return self._row(trial, {**cells, **figures, "steps_made": steps, "version": made_by})


def _line(values: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_cell, values))
    return text.getvalue()


def _cell(value: Any) -> str:
    """Return a value as a cell on one line, which a spreadsheet will not take for a formula."""
    if value is None:
        return ""
    if isinstance(value, str):
        return as_text(" ".join(value.split()))
    return value_text(value)
