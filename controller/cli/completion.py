"""What the Tab key offers for a task or a rig. Only names are listed: no rig is read or opened."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path


def complete_task(incomplete: str) -> list[str]:
    """Return the tasks whose names begin with what has been typed."""
    from controller.tasks.task import BUILT_IN_TASKS

    return _built_ins_and_files(BUILT_IN_TASKS, incomplete)


def complete_rig(incomplete: str) -> list[str]:
    """Return the rigs whose names begin with what has been typed."""
    from drivers.spec.rig_file import BUILT_IN_RIGS

    return _built_ins_and_files(BUILT_IN_RIGS, incomplete)


def _built_ins_and_files(built_in: Iterable[str], typed: str) -> list[str]:
    """Return the built-in names, TOML files and folders that begin with `typed`.

    If no built-in name does, return nothing. The shell then completes file names by itself, and it
    knows best how to quote them and how to go down into a folder.
    """
    names = [name for name in built_in if name.startswith(typed)]
    if not names:
        return []

    with contextlib.suppress(OSError):
        for path in sorted(Path().iterdir()):
            if path.name.startswith(".") or not path.name.startswith(typed):
                continue
            if path.is_dir():
                names.append(path.name + os.sep)
            elif path.suffix.lower() == ".toml":
                names.append(path.name)
    return names
