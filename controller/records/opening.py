"""Make a new run directory, or open an old one to go on with it."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

from controller.records import layout
from controller.records.checkpoint import Checkpoint
from controller.records.run import Run, whole_lines
from controller.records.writer import DirectoryRecord, timestamp, unwritable
from controller.tasks.task import Task
from drivers import lock
from drivers.errors import InputError
from drivers.files.refusals import is_held, patiently
from drivers.files.stand_ins import write_or_set_beside
from drivers.rig.rig import Rig


def hold_folder(folder: Path) -> contextlib.ExitStack:
    """Keep every other process from writing this run, until the result is closed."""
    held = contextlib.ExitStack()
    held.enter_context(lock.hold([f"run directory {folder.resolve()}"]))
    return held


def new_record(
    out: Path | None,
    runs: Path,
    rig: Rig,
    task: Task,
    checkpoint: Checkpoint,
    about: Mapping[str, Any],
    note: Callable[[str], None],
) -> DirectoryRecord:
    """run.json comes after the data and the checkpoint, so any directory that has one can be resumed."""
    try:
        folder = (out or layout.claim_folder(task.name, runs)).absolute()
        with hold_folder(folder) as held:
            layout.check_vacant(folder)
            folder.mkdir(parents=True, exist_ok=True)
            document = task.document()
            if task.data is not None:
                document["data"] = task.data.copy_into(folder, layout.DATA).name
            write_or_set_beside(folder / layout.CHECKPOINT, checkpoint.text())
            head = {
                "format": layout.FORMAT,
                "twinrig": version("twinrig"),
                "status": "running",
                "started": timestamp(),
                "seed": checkpoint.settings["seed"],
                "metric": task.metric,
                "summary": None,
                **about,
                "task_name": task.name,
                "task": document,
                "data_screened": True,
                **_describe_rig(rig),
            }
            return DirectoryRecord(folder, head, held, note)
    except OSError as error:
        if error.filename and is_held(error, refused := Path(error.filename2 or error.filename)):
            raise unwritable(refused, error) from None
        raise InputError(
            f"{out or runs}: cannot hold a run ({error.strerror}); choose another place"
        ) from None


def reopened_record(
    run: Run,
    held: contextlib.ExitStack,
    rig: Rig,
    about: Mapping[str, Any],
    note: Callable[[str], None],
) -> DirectoryRecord:
    head = run.info | _describe_rig(rig)
    head |= {"status": "running", "summary": None, "fingerprint": None, **about}
    resistances_to = run.resistances["step"][-1] if run.resistances else -1
    return DirectoryRecord(
        run.path, head, held, note, max(run.responses, default=-1), resistances_to
    )


def check_appendable(run: Run) -> None:
    """Raise now, and not after the network has been probed, if a spreadsheet has one of the files open."""
    for name in layout.APPENDED:
        if (run.path / name).exists():
            with _mending(run.path / name):
                pass


def drop_torn_lines(run: Run) -> list[str]:
    """Cut off each last line that a crash left unfinished, and name the files that had one."""
    return [
        name
        for name in layout.APPENDED
        if (run.path / name).exists() and _drop_torn_line(run.path / name)
    ]


def finish_last_row(run: Run) -> None:
    """A step that the board made, and steps.csv would not take, waits in the checkpoint."""
    checkpoint = run.checkpoint
    path = run.path / layout.STEPS
    if (
        checkpoint
        and checkpoint.unwritten_row
        and path.exists()
        and run.tally()[1] == checkpoint.step - 1
    ):
        _append(path, checkpoint.unwritten_row)


def replace_lost_rows(run: Run, *, force: bool) -> str:
    """Rows that the record once had become rows with no voltages, but only by force. Return what was lost."""
    _, last_step, time_s = run.tally()
    if not (loss := run.lost_rows(last_step)):
        return ""
    if not force:
        raise InputError(f"{loss}, or use --force to go on with empty rows in their place")
    assert run.checkpoint is not None
    columns = layout.step_columns(run.info["inputs"], run.info["outputs"])
    header = "" if next(whole_lines(run.path / layout.STEPS), None) else ",".join(columns) + "\n"
    steps = range(last_step + 1, run.checkpoint.step + 1)
    _append(
        run.path / layout.STEPS,
        header + "".join(f"{n},{time_s:.6f}{',' * (len(columns) - 2)}\n" for n in steps),
    )
    return f"the rows of steps {steps[0]} to {steps[-1]} had been lost from {layout.STEPS}, and are now empty"


def _append(path: Path, rows: str) -> None:
    _drop_torn_line(path)
    with _mending(path) as file:
        file.write(rows.encode())


def _drop_torn_line(path: Path) -> bool:
    with _mending(path) as file:
        size = file.seek(0, os.SEEK_END)
        start = file.seek(max(size - 2**22, 0))
        end = start + file.read().rfind(b"\n") + 1
        file.truncate(end)
    return end < size


@contextlib.contextmanager
def _mending(path: Path) -> Iterator[BinaryIO]:
    try:
        with patiently(lambda: path.open("a+b"), path) as file:
            yield file
    except OSError as error:
        raise unwritable(path, error) from None


def _describe_rig(rig: Rig) -> dict[str, Any]:
    spec = rig.spec
    return {
        "simulated": spec.simulated,
        "devices": rig.identities,
        "rig_name": spec.name,
        "rig_folder": str(spec.folder),
        "rig": spec.document(),
        "tuning_file": spec.tuning_path and str(spec.tuning_path),
        "tuning": rig.tuning and rig.tuning.document(),
    }
