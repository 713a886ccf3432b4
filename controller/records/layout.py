"""The names in a run directory. docs/runs.md describes each file."""

import os
import re
import time
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError

#: The version of the files' format, which run.json and checkpoint.json record.
FORMAT = 1

#: Where a run goes if it is given no directory.
RUNS = Path("runs")
#: Stands for the directory of such a run, in the checks that are made before it has a name.
ANY_NEW_RUN = RUNS / "new"

RUN = "run.json"
STEPS = "steps.csv"
EVENTS = "events.jsonl"
RESPONSES = "responses.csv"
RESISTANCES = "resistances.csv"
SNAPSHOT = "snapshot.json"
#: What was on the boards when `resume` wrote the snapshot over it. Numbered from 1.
DISPLACED = "displaced-{}.json"
CHECKPOINT = "checkpoint.json"
DATA = "data.csv"
#: The files that grow a line at a time.
APPENDED = (STEPS, EVENTS, RESPONSES, RESISTANCES)

#: A directory that has any of these files holds a run.
_SIGNS_OF_A_RUN = (RUN, *APPENDED, SNAPSHOT)
#: A task's name is cut to this many characters in a directory's name, to keep paths short.
_LONGEST_TASK_NAME = 40


def step_columns(inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """Return the header of steps.csv for a task with these inputs and outputs."""
    columns = ["step", "time_s", "error"]
    columns += [f"input_{node}" for node in inputs]
    for role in ("free", "target", "clamp"):
        columns += [f"{role}_{node}" for node in outputs]
    return [*columns, "eta", "swing"]


def response_columns(outputs: Sequence[str]) -> list[str]:
    """Return the header of responses.csv for a task with these outputs."""
    return ["step", "class", *(f"target_{node}" for node in outputs)]


def check_vacant(folder: Path) -> None:
    """Raise unless a new run could be written in this folder, which need not exist yet."""
    if any(os.path.lexists(folder / name) for name in _SIGNS_OF_A_RUN):
        raise InputError(
            f"{folder}: already holds a run; "
            "choose another directory, or go on with `twinrig resume`"
        )

    absolute = folder.absolute()
    # The folder will be made in the nearest of its parents that exists, if it does not itself.
    existing = next(path for path in (absolute, *absolute.parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"{folder}: {existing} is not a directory that can be written to; choose another place"
        )


def claim_folder(task_name: str, runs: Path = RUNS) -> Path:
    """Make and return a new directory under `runs`, named for the time and the task."""
    safe_name = re.sub(r"[^\w-]+", "_", Path(task_name).stem)
    stem = time.strftime("%Y%m%d-%H%M%S-") + safe_name[:_LONGEST_TASK_NAME]
    runs.mkdir(parents=True, exist_ok=True)

    folder = runs / stem
    number = 1
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            number += 1
            folder = runs / f"{stem}-{number}"
        else:
            return folder


def as_text(cell: str) -> str:
    """Return a user's text as a CSV cell that a spreadsheet will show and not evaluate."""
    like_formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    if like_formula and not re.fullmatch(r"[+-]?\d*\.?\d+", cell):  # A signed number is harmless.
        return f"'{cell}"
    return cell
