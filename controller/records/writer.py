"""Write a run directory. Each line goes straight to the operating system, so a kill loses none.

A file is "held" or "refused" while another program, such as a spreadsheet, has it open.
"""

import contextlib
import csv
import io
import json
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

from controller.messages.events import Event
from controller.records import layout
from controller.records.appending import AppendedFile
from controller.records.checkpoint import Checkpoint
from drivers.errors import TwinrigError
from drivers.files.refusals import cannot_write, is_held, retry_while_held
from drivers.files.replacing import discard
from drivers.files.stand_ins import newer_name, write_or_set_beside
from drivers.ports import Floats
from drivers.spec.wiring import TWINS

#: A file that holds back disk space from the start, so that a record can be closed on a full disk.
_RESERVE = ".reserve"
#: The space for the last row and the last events. Room for the two JSON files is added to it.
_RESERVE_BYTES = 2**16
#: How long a step waits for checkpoint.json if another program holds it. The boards wait too.
_CHECKPOINT_WAIT_S = 0.2


class RecordError(TwinrigError):
    """The run directory cannot be written."""

    exit_status = 3


def timestamp() -> str:
    """Return the local date and time, in the form in which a record gives them."""
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


class Record(Protocol):
    """Where a run writes what it does."""

    @property
    def folder(self) -> Path | None:
        """The run's directory, or None if nothing is written."""

    def step(
        self, step: int, time_s: float, error: float | None, values: Sequence[float] | None
    ) -> None:
        """Append a row to steps.csv.

        Args:
            step: The step's number.
            time_s: The run's time by the rig's clock.
            error: The test error after the step, or None if the network was not tested.
            values: The rest of the row, in the order of `layout.step_columns`. None for row 0, and
                for a step that the supervisor did not see.
        """

    def event(self, event: Event, time_s: float) -> None:
        """Append an event, which happened at this time of the run, to events.jsonl."""

    def responses(self, step: int, classes: Sequence[str], volts: Floats) -> None:
        """Append the target `volts` (a row for each class), unless this step has them already."""

    def resistances(self, step: int, scale: str, edges: Sequence[str], ohms: Floats) -> None:
        """Append a measurement of the edges, unless this step has one already.

        Args:
            step: The step after which the edges were measured.
            scale: What fixed the measurement's scale.
            edges: The edges' names.
            ohms: A row for each twin. A cut edge is infinite, and an unmeasured one is NaN.
        """

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        """Put all the rows on the disk, and then replace checkpoint.json."""

    def close(self, checkpoint: Checkpoint | None, **changes: Any) -> None:
        """Write the last checkpoint, if there is one, and make these `changes` to run.json."""


class NoRecord:
    """A `Record` that writes nothing, for a trial whose only result is its summary."""

    folder = None

    def _discard(self, *arguments: Any, **keywords: Any) -> None: ...

    step = event = responses = resistances = checkpoint = close = _discard


class DirectoryRecord:
    """A `Record` that appends to the files of a run directory. `Record` explains its methods.

    Args:
        folder: The directory, which must hold a checkpoint already.
        head: The contents of run.json.
        held: The lock on the directory. The record takes it over, and releases it when it closes.
        note: Is told what other programs do to the files, for the run's events.
        responses_to: The last step that responses.csv has already, or -1.
        resistances_to: The last step that resistances.csv has already, or -1.
    """

    def __init__(
        self,
        folder: Path,
        head: dict[str, Any],
        held: contextlib.ExitStack,
        note: Callable[[str], None],
        responses_to: int = -1,
        resistances_to: int = -1,
    ) -> None:
        self.folder = folder
        self._head = head
        self._held = held
        self._note = note
        #: The files that were refused when last written, so that each is warned of once.
        self._refused: set[str] = set()
        self._responses_to = responses_to
        self._resistances_to = resistances_to
        #: A row that could not be written. The checkpoint carries it, and `resume` appends it.
        self._unwritten_row: str | None = None
        self._files: dict[str, AppendedFile] = {}

        # A row is formatted in one operation, because that happens on every step.
        columns = layout.step_columns(head["inputs"], head["outputs"])
        step_time_error = b"%d,%.6f,%b"
        value_count = len(columns) - 3  # The columns after the step, the time and the error.
        self._full_row_format = step_time_error + b",%.9g" * value_count + b"\n"
        self._bare_row_format = step_time_error + b"," * value_count + b"\n"

        self.update()
        self._steps = self._open(layout.STEPS, columns)
        self._events = self._open(layout.EVENTS, ())
        self._reserve_space()
        # Until here, a failure leaves it to the caller to close the files and release the lock.
        self._held = held.pop_all()

    def step(
        self, step: int, time_s: float, error: float | None, values: Sequence[float] | None
    ) -> None:
        """Append a row to steps.csv. If that fails, keep the row for the checkpoint."""
        error_cell = b"" if error is None else b"%r" % error
        if values is None:
            row = self._bare_row_format % (step, time_s, error_cell)
        else:
            row = self._full_row_format % (step, time_s, error_cell, *values)
        try:
            self._append(self._steps, row, layout.STEPS)
        except RecordError:
            self._unwritten_row = row.decode()
            raise

    def event(self, event: Event, time_s: float) -> None:
        """Append an event to events.jsonl."""
        document = {
            "kind": event.kind,
            "step": event.step,
            "time_s": round(time_s, 6),
            "at": timestamp(),
            "message": event.message,
            **event.details,
        }
        self._append(self._events, json.dumps(document).encode() + b"\n", layout.EVENTS)

    def responses(self, step: int, classes: Sequence[str], volts: Floats) -> None:
        """Append a row for each class to responses.csv."""
        if step <= self._responses_to:
            return
        self._responses_to = step
        rows = [
            [step, layout.as_text(name), *targets]
            for name, targets in zip(classes, volts.tolist(), strict=True)
        ]
        file = self._open(layout.RESPONSES, layout.response_columns(self._head["outputs"]))
        self._append(file, _csv(rows), layout.RESPONSES)

    def resistances(self, step: int, scale: str, edges: Sequence[str], ohms: Floats) -> None:
        """Append a row to resistances.csv. A cut edge is `inf`, and an unmeasured one is empty."""
        if step <= self._resistances_to:
            return
        self._resistances_to = step
        header = ["step", "scale"]
        for twin in TWINS:
            header += [f"{twin}_{edge}" for edge in edges]
        cells = ["" if math.isnan(value) else f"{value:.6g}" for value in ohms.ravel().tolist()]
        file = self._open(layout.RESISTANCES, header)
        self._append(file, _csv([[step, scale, *cells]]), layout.RESISTANCES)

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        """Put all the rows on the disk, and then replace checkpoint.json.

        In that order, the checkpoint is never ahead of the rows, even if the computer loses power.
        """
        self._sync_all()
        # The steps are not kept waiting again for a file that was refused last time.
        was_refused = layout.CHECKPOINT in self._refused
        wait_s = 0.0 if was_refused else _CHECKPOINT_WAIT_S
        self._write_checkpoint(checkpoint, wait_s)

    def update(self, **changes: Any) -> None:
        """Change keys of run.json."""
        self._head |= changes
        with self._writing(layout.RUN) as path:
            self._write_json(path, json.dumps(self._head, indent=1) + "\n", wait_s=None)

    def close(self, checkpoint: Checkpoint | None, **changes: Any) -> None:
        """Put the rows on the disk, write the checkpoint, change run.json, and release the lock.

        Each of these is tried, whatever becomes of the others. If the rows cannot be kept, run.json
        says that the run failed.
        """
        # The stack calls its callbacks in reverse order, so run.json is written last.
        with self._held, contextlib.ExitStack() as afterwards:
            discard(self.folder / _RESERVE)
            afterwards.callback(lambda: self.update(**changes))
            if checkpoint is not None:
                afterwards.callback(self._write_checkpoint, checkpoint, wait_s=None)
            try:
                self._sync_all()
            except RecordError as error:
                if changes.get("status") != "failed":
                    failed = {"status": "failed", "reason": str(error)}
                    changes |= {"status": "failed", "summary": changes["summary"] | failed}
                raise

    def _reserve_space(self) -> None:
        """Write the reserve file, which is deleted to make room if the disk fills up."""
        with self._writing(_RESERVE) as path:
            json_files = (self.folder / layout.RUN, self.folder / layout.CHECKPOINT)
            size = _RESERVE_BYTES + sum(file.stat().st_size for file in json_files)
            # Random bytes take up their space even on a disk that compresses its files.
            retry_while_held(lambda: path.write_bytes(os.urandom(size)), path)

    def _sync_all(self) -> None:
        for name, file in self._files.items():
            with self._writing(name):
                file.sync()

    def _write_checkpoint(self, checkpoint: Checkpoint, wait_s: float | None) -> None:
        """Write checkpoint.json. If it and its stand-in are both held, only warn."""
        text = checkpoint.model_copy(update={"unwritten_row": self._unwritten_row}).text()
        with self._writing(layout.CHECKPOINT) as path:
            try:
                self._write_json(path, text, wait_s)
            except OSError as error:
                if not is_held(error, path):
                    raise
                self._warn_once(
                    path, error, "This checkpoint was missed, and the rows are kept all the same"
                )

    def _write_json(self, path: Path, text: str, wait_s: float | None) -> None:
        """Replace a file, or write a stand-in beside it if another program goes on holding it.

        `wait_s` is how long to wait for that program, or None for the usual time.
        """
        refusal = write_or_set_beside(path, text, wait_s)
        if refusal is not None:
            self._warn_once(path, refusal, f"Until then {newer_name(path).name} stands in for it")
        else:
            self._refused.discard(path.name)

    def _warn_once(self, path: Path, error: OSError, outcome: str) -> None:
        if path.name not in self._refused:
            self._refused.add(path.name)
            self._warn(f"{cannot_write(path, error)}. {outcome}")

    def _warn(self, message: str) -> None:
        logging.getLogger("twinrig").warning("%s", message)
        self._note(message)

    def _open(self, name: str, header: Sequence[str]) -> AppendedFile:
        """Return a growing file. On first use, open it, and give it its header if it is empty."""
        if name not in self._files:
            with self._writing(name) as path:
                file = AppendedFile(path, self._warn)
            self._files[name] = file
            self._held.callback(file.close)
            if header and file.size == 0:
                self._append(file, _csv([header]), name)
        return self._files[name]

    def _append(self, file: AppendedFile, line: bytes, name: str) -> None:
        """Write all of a line, or raise a `RecordError` that gives the file's `name`."""
        written = 0
        try:
            while written < len(line):
                written += file.write(line[written:])
            file.check_if_due()
        except OSError as error:
            # On a full disk, giving up the reserve makes room for this line. Then the run stops.
            path = self.folder / name
            discard(self.folder / _RESERVE)
            with contextlib.suppress(OSError):
                if not is_held(error, path):  # More room is no help if the file is held.
                    while written < len(line):
                        written += file.write(line[written:])
            raise unwritable(path, error) from None

    @contextlib.contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        """Yield the path of a file of the run, and turn any failure into a `RecordError`."""
        try:
            yield self.folder / name
        except OSError as error:
            raise unwritable(self.folder / name, error) from None


def unwritable(path: Path, error: OSError) -> RecordError:
    """Return the error to raise when a file of a run cannot be written."""
    if isinstance(error, FileNotFoundError):
        cure = "the run's directory was moved or deleted, or its drive has gone"
    else:
        cure = "check the file and its disk"
    return RecordError(cannot_write(path, error, cure))


def _csv(rows: Sequence[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
