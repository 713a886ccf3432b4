"""The names in a run directory. docs/runs.md describes each file."""

import os
import re
import time
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError

FORMAT = 1

#: Where a run goes if it is given no directory.
RUNS = Path("runs")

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


def step_columns(inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
    roles = [f"{role}_{node}" for role in ("free", "target", "clamp") for node in outputs]
    return [
        "step",
        "time_s",
        "error",
        *(f"input_{node}" for node in inputs),
        *roles,
        "eta",
        "swing",
    ]


def check_vacant(folder: Path) -> None:
    """Raise unless a new run could be written there."""
    if any(
        os.path.lexists(folder / name)
        for name in (RUN, STEPS, EVENTS, RESPONSES, RESISTANCES, SNAPSHOT)
    ):
        raise InputError(
            f"{folder}: already holds a run; choose another directory, or go on with `twinrig resume`"
        )
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"{folder}: {existing} is not a directory that can be written to; choose another place"
        )


def claim_folder(task_name: str, runs: Path = RUNS) -> Path:
    """Make a new directory under `runs`, named for the time and the task."""
    stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w-]+", "_", Path(task_name).stem)[:40]
    number = 1
    runs.mkdir(parents=True, exist_ok=True)
    while True:
        folder = runs / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            number += 1
        else:
            return folder


def as_text(cell: str) -> str:
    """A user's name as a CSV cell that a spreadsheet will show and not evaluate."""
    formula = cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r")
    return f"'{cell}" if formula and not re.fullmatch(r"[+-]?\d*\.?\d+", cell) else cell
