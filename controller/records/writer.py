"""Writes a run directory. Each line goes straight to the operating system, so a kill loses none."""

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
from drivers.files.refusals import cannot_write, is_held, patiently
from drivers.files.replacing import discard
from drivers.files.stand_ins import newer_name, write_or_set_beside
from drivers.ports import Floats
from drivers.spec.wiring import TWINS

# Space held back from the start, so that on a full disk the record can still be closed.
_RESERVE = ".reserve"
_RESERVE_BYTES = 2**16
#: How long a step waits for a checkpoint's file that another program holds.
_CHECKPOINT_PATIENCE_S = 0.2


class RecordError(TwinrigError):
    """The run directory cannot be written."""

    exit_status = 3


def timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


class Record(Protocol):
    """Where a run writes what it does."""

    @property
    def folder(self) -> Path | None: ...

    def step(
        self, step: int, time_s: float, error: float | None, values: Sequence[float] | None
    ) -> None: ...

    def event(self, event: Event, time_s: float) -> None: ...

    def responses(self, step: int, classes: Sequence[str], volts: Floats) -> None: ...

    def resistances(self, step: int, scale: str, edges: Sequence[str], ohms: Floats) -> None: ...

    def checkpoint(self, checkpoint: Checkpoint) -> None: ...

    def close(self, checkpoint: Checkpoint | None, **changes: Any) -> None: ...


class NoRecord:
    """For trials whose only result is their summary."""

    folder = None

    def _discard(self, *arguments: Any, **keywords: Any) -> None: ...

    step = event = responses = resistances = checkpoint = close = _discard


class DirectoryRecord:
    def __init__(
        self,
        folder: Path,
        head: dict[str, Any],
        held: contextlib.ExitStack,
        note: Callable[[str], None],
        responses_to: int = -1,
        resistances_to: int = -1,
    ) -> None:
        """Open a directory for appending. `head` is its run.json. The record takes over what is `held`.

        `note` is given what other programs did to its files, for the run's events.
        """
        self.folder = folder
        self._head = head
        self._held = held
        self._note = note
        #: The files that were refused when last written, so that each is warned of once.
        self._refused: set[str] = set()
        self._responses_to = responses_to
        self._resistances_to = resistances_to
        #: A row that the disk may not have taken. The checkpoint carries it, and `resume` appends it.
        self._unwritten: str | None = None
        self._files: dict[str, AppendedFile] = {}
        columns = layout.step_columns(head["inputs"], head["outputs"])
        self._row = b"%d,%.6f,%b" + b",%.9g" * (len(columns) - 3) + b"\n"
        self._bare_row = b"%d,%.6f,%b" + b"," * (len(columns) - 3) + b"\n"
        self.update()
        self._steps = self._open(layout.STEPS, columns)
        self._events = self._open(layout.EVENTS, ())
        with self._writing(_RESERVE) as path:
            spare = sum((folder / name).stat().st_size for name in (layout.RUN, layout.CHECKPOINT))
            patiently(lambda: path.write_bytes(os.urandom(_RESERVE_BYTES + spare)), path)
        self._held = held.pop_all()

    def step(
        self, step: int, time_s: float, error: float | None, values: Sequence[float] | None
    ) -> None:
        """Append a row. It has no `values` if it is row 0, or a step that the supervisor did not see."""
        cell = b"" if error is None else b"%r" % error
        row = (
            self._bare_row % (step, time_s, cell)
            if values is None
            else self._row % (step, time_s, cell, *values)
        )
        try:
            self._append(layout.STEPS, self._steps, row)
        except RecordError:
            self._unwritten = row.decode()
            raise

    def event(self, event: Event, time_s: float) -> None:
        line = {
            "kind": event.kind,
            "step": event.step,
            "time_s": round(time_s, 6),
            "at": timestamp(),
        }
        text = json.dumps({**line, "message": event.message, **event.details})
        self._append(layout.EVENTS, self._events, text.encode() + b"\n")

    def responses(self, step: int, classes: Sequence[str], volts: Floats) -> None:
        if step > self._responses_to:
            self._responses_to = step
            rows = [
                [step, layout.as_text(name), *row]
                for name, row in zip(classes, volts.tolist(), strict=True)
            ]
            header = ["step", "class", *(f"target_{node}" for node in self._head["outputs"])]
            self._append(layout.RESPONSES, self._open(layout.RESPONSES, header), _csv(rows))

    def resistances(self, step: int, scale: str, edges: Sequence[str], ohms: Floats) -> None:
        """Append both twins' edges. A cut one is `inf`, and one that could not be measured is empty."""
        if step > self._resistances_to:
            self._resistances_to = step
            cells = ["" if math.isnan(value) else f"{value:.6g}" for value in ohms.ravel().tolist()]
            header = ["step", "scale", *(f"{twin}_{edge}" for twin in TWINS for edge in edges)]
            self._append(
                layout.RESISTANCES,
                self._open(layout.RESISTANCES, header),
                _csv([[step, scale, *cells]]),
            )

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        # The rows first: a checkpoint must never be ahead of them, even if the computer loses power.
        for name in self._files:
            self._sync(name)
        # The steps are not kept waiting again for a file that was refused last time.
        self._write_checkpoint(
            checkpoint, 0.0 if layout.CHECKPOINT in self._refused else _CHECKPOINT_PATIENCE_S
        )

    def update(self, **changes: Any) -> None:
        """Change keys of run.json."""
        self._head |= changes
        with self._writing(layout.RUN) as path:
            self._write_json(path, json.dumps(self._head, indent=1) + "\n", None)

    def close(self, checkpoint: Checkpoint | None, **changes: Any) -> None:
        """Every part is tried, whatever becomes of the others. Rows that could not be kept make it a failed run."""
        with self._held, contextlib.ExitStack() as then:
            discard(self.folder / _RESERVE)
            then.callback(lambda: self.update(**changes))
            if checkpoint is not None:
                then.callback(self._write_checkpoint, checkpoint, None)
            try:
                for name in self._files:
                    self._sync(name)
            except RecordError as error:
                if changes.get("status") != "failed":
                    failed = {"status": "failed", "reason": str(error)}
                    changes |= {"status": "failed", "summary": changes["summary"] | failed}
                raise

    def _sync(self, name: str) -> None:
        with self._writing(name):
            self._files[name].sync()

    def _write_checkpoint(self, checkpoint: Checkpoint, patience_s: float | None) -> None:
        text = checkpoint.model_copy(update={"unwritten_row": self._unwritten}).text()
        with self._writing(layout.CHECKPOINT) as path:
            try:
                self._write_json(path, text, patience_s)
            except OSError as error:
                if not is_held(error, path):
                    raise
                self._warn_once(
                    path, error, "This checkpoint was missed, and the rows are kept all the same"
                )

    def _write_json(self, path: Path, text: str, patience_s: float | None) -> None:
        if refusal := write_or_set_beside(path, text, patience_s):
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
        if name not in self._files:
            with self._writing(name) as path:
                file = self._files[name] = AppendedFile(path, self._warn)
            self._held.callback(file.close)
            if header and file.size == 0:
                self._append(name, file, _csv([header]))
        return self._files[name]

    def _append(self, name: str, file: AppendedFile, line: bytes) -> None:
        written = 0
        try:
            while written < len(line):
                written += file.write(line[written:])
            file.check_if_due()
        except OSError as error:
            # If the disk is full, giving up the reserve keeps this finished step. Then the run stops.
            discard(self.folder / _RESERVE)
            with contextlib.suppress(OSError):
                while written < len(line) and not is_held(error, self.folder / name):
                    written += file.write(line[written:])
            raise unwritable(self.folder / name, error) from None

    @contextlib.contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        try:
            yield self.folder / name
        except OSError as error:
            raise unwritable(self.folder / name, error) from None


def unwritable(path: Path, error: OSError) -> RecordError:
    gone = isinstance(error, FileNotFoundError)
    cure = (
        "the run's directory was moved or deleted, or its drive has gone"
        if gone
        else "check the file and its disk"
    )
    return RecordError(cannot_write(path, error, cure))


def _csv(rows: Sequence[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
