"""Make a new run directory, or open an old one to go on with it."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

from controller.records import layout
from controller.records.checkpoint import Checkpoint
from controller.records.reading import whole_lines
from controller.records.run import Run
from controller.records.writer import DirectoryRecord, timestamp, unwritable
from controller.tasks.task import Task
from drivers import lock
from drivers.errors import InputError
from drivers.files.refusals import is_held, retry_while_held
from drivers.files.stand_ins import write_or_set_beside
from drivers.rig.rig import Rig

#: A "torn" line is a last one that a crash left unfinished. It is looked for in this much of a
#: file's end, which is far longer than any line.
_TAIL_BYTES = 2**22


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
    """Make a run's directory, and return its open record.

    run.json is written after the data and the checkpoint, so that any directory that has one can be
    resumed.

    Args:
        out: The directory, or None for a new one under `runs`.
        runs: The folder for runs that are given no directory.
        rig: The open rig, which run.json describes.
        task: The task. Its data are copied into the directory.
        checkpoint: The run's state before row 0.
        about: Further keys for run.json.
        note: Is told what other programs do to the run's files.
    """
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
            if task.data is not None and task.data.class_values is not None:
                head["class_values"] = task.data.class_values._asdict()
            return DirectoryRecord(folder, head, held, note)
    except OSError as error:
        if error.filename:  # If another program has a file open, the place is not to blame.
            refused = Path(error.filename2 or error.filename)
            if is_held(error, refused):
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
    """Return the open record of a run that is being resumed.

    Args:
        run: The run, as it was left.
        held: What `hold_folder` returned for the run's directory. The record takes it over.
        rig: The open rig, whose description replaces the one in run.json.
        about: Further keys for run.json.
        note: Is told what other programs do to the run's files.
    """
    head = run.info | _describe_rig(rig)
    head |= {"status": "running", "summary": None, "fingerprint": None, **about}

    resistances_to = -1
    if run.resistances is not None:
        resistances_to = run.resistances["step"][-1]
    responses_to = max(run.responses, default=-1)
    return DirectoryRecord(run.path, head, held, note, responses_to, resistances_to)


def check_appendable(run: Run) -> None:
    """Raise if another program, such as a spreadsheet, holds one of the run's growing files.

    It is better to find that out before the network has been probed.
    """
    for path in _appended_files(run):
        with _open_to_mend(path):
            pass  # Opening the file is the test.


def drop_torn_lines(run: Run) -> list[str]:
    """Cut off each last line that a crash left unfinished, and name the files that had one."""
    mended = []
    for path in _appended_files(run):
        if _drop_torn_line(path):
            mended.append(path.name)
    return mended


def finish_last_row(run: Run) -> None:
    """Append the last row from the checkpoint, which keeps it if writing steps.csv failed."""
    checkpoint = run.checkpoint
    path = run.path / layout.STEPS
    if checkpoint is None or not checkpoint.unwritten_row:
        return
    lacks_only_that_row = path.exists() and run.tally().last_step == checkpoint.step - 1
    if lacks_only_that_row:
        _append(path, checkpoint.unwritten_row)


def replace_lost_rows(run: Run, *, force: bool) -> str:
    """Put a row with no voltages in the place of each that has been lost from the end of steps.csv.

    Returns:
        A sentence that says which rows were lost, or "" if none were.

    Raises:
        InputError: Rows are lost, and `force` was not given.
    """
    found = run.tally()
    loss = run.lost_rows(found.last_step)
    if not loss:
        return ""
    if not force:
        raise InputError(f"{loss}, or use --force to go on with empty rows in their place")

    assert run.checkpoint is not None
    path = run.path / layout.STEPS
    columns = layout.step_columns(run.info["inputs"], run.info["outputs"])
    lines = []
    if next(whole_lines(path), None) is None:  # Even the header is lost.
        lines.append(",".join(columns) + "\n")
    lost_steps = range(found.last_step + 1, run.checkpoint.step + 1)
    empty_cells = "," * (len(columns) - 2)  # Only the step and the time are filled in.
    lines += [f"{step},{found.time_s:.6f}{empty_cells}\n" for step in lost_steps]
    _append(path, "".join(lines))
    return (
        f"the rows of steps {lost_steps[0]} to {lost_steps[-1]} had been lost from {layout.STEPS}, "
        "and are now empty"
    )


def _appended_files(run: Run) -> list[Path]:
    return [run.path / name for name in layout.APPENDED if (run.path / name).exists()]


def _append(path: Path, rows: str) -> None:
    _drop_torn_line(path)
    with _open_to_mend(path) as file:
        file.write(rows.encode())


def _drop_torn_line(path: Path) -> bool:
    """Cut a file off after its last line feed, and say whether that removed anything."""
    with _open_to_mend(path) as file:
        size = file.seek(0, os.SEEK_END)
        tail_start = file.seek(max(size - _TAIL_BYTES, 0))
        end_of_lines = tail_start + file.read().rfind(b"\n") + 1
        file.truncate(end_of_lines)
    return end_of_lines < size


@contextlib.contextmanager
def _open_to_mend(path: Path) -> Iterator[BinaryIO]:
    """Open a file to read and append, and turn any failure into a `RecordError`."""
    try:
        with retry_while_held(lambda: path.open("a+b"), path) as file:
            yield file
    except OSError as error:
        raise unwritable(path, error) from None


def _describe_rig(rig: Rig) -> dict[str, Any]:
    """Return the keys of run.json that describe the rig."""
    spec = rig.spec
    return {
        "simulated": spec.simulated,
        "devices": rig.identities,
        "rig_name": spec.name,
        "rig_folder": str(spec.folder),
        "rig": spec.document(),
        "tuning_file": str(spec.tuning_path) if spec.tuning_path else None,
        "tuning": rig.tuning.document() if rig.tuning else None,
    }
