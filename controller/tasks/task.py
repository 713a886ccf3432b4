"""A task: a checked task file together with its data."""

import contextlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller.tasks.data.dataset import Dataset, MissingColumnError, read_dataset
from controller.tasks.data.frames import IN_MEMORY, MemoryTable, as_source
from controller.tasks.outputs import nodes_of, output_nodes
from controller.tasks.split import Split
from controller.tasks.tables import (
    FORMAT,
    TABLES,
    AllosteryTable,
    ClassificationTable,
    RegressionTable,
    TaskTable,
    named_columns,
)
from drivers.errors import InputError, nearest
from drivers.files.names import fold
from drivers.files.paths import path_from, user_path, working_folder
from drivers.files.refusals import cannot_write
from drivers.files.tables import check_format, check_table, find_toml, fold_keys, read_toml
from drivers.files.text import write_atomically
from drivers.files.values import plain_value

BUILT_IN_TASKS = ("divider", "allostery", "regression", "iris")
TASKS_FOLDER = Path(__file__).with_name("builtin")

#: The key by which a saved task names the table that its data were copied from. Loading uses it up,
#: so neither a `Task` nor a run holds it.
_COPIED_FROM = "copied_from"

#: A column's name that looks like this was probably meant as a voltage.
_LOOKS_LIKE_VOLTS = re.compile(r"[+-]?[\d.,]+")


@dataclass(frozen=True)
class Task:
    """What a network is to learn. Make one with `load_task`.

    Args:
        name: The built-in name or the path, as messages show it.
        folder: The folder that the path of the task's data starts from.
        table: The checked keys of the task's file.
        data: The rows of data, or None for an allostery task.
        given_split: A split that overrides the file's. Only the trials of a plan have one.
    """

    name: str
    folder: Path
    table: TaskTable
    data: Dataset | None
    given_split: Split | None = None

    @property
    def kind(self) -> str:
        """The kind of task: "allostery", "regression" or "classification"."""
        return self.table.kind

    @property
    def metric(self) -> str:
        """What the task's error is: "error_rate" for classification, and otherwise "mse"."""
        return "error_rate" if self.table.classifies else "mse"

    @property
    def scaled(self) -> bool:
        """Whether the task has `scale = true`, so that its columns are in their own units."""
        return bool(getattr(self.table, "scale", None))

    @property
    def teaches_scores(self) -> bool:
        """Whether the task is a classification with `teach = "scores"`."""
        return getattr(self.table, "teach", None) == "scores"

    @property
    def inputs(self) -> list[str]:
        """The nodes that are driven in both twins."""
        return list(self.table.inputs)

    @property
    def outputs(self) -> list[str]:
        """The outputs, each of which is a node or a pair such as "H-B"."""
        return self.table.output_names()

    @property
    def output_nodes(self) -> list[str]:
        """All the nodes that the outputs are read from, with two for each pair."""
        return output_nodes(self.outputs)

    @property
    def default_rig(self) -> str:
        """The built-in rig that runs this task if no other is given."""
        if self.name == "divider":
            return "sim-divider"
        return "sim16"

    def split(self, seed: int = 0) -> Split:
        """Return the places of the training rows and of the test rows among the task's data.

        Args:
            seed: The run's seed. It counts only if the task has neither `split_seed` nor `scale`.

        Raises:
            InputError: The task has no data.
        """
        if self.data is None or isinstance(self.table, AllosteryTable):
            raise InputError(f"{self.name}: an allostery task has no rows to split")
        if self.given_split is not None:
            return self.given_split
        return self.table.split(self.data, seed)

    def document(self) -> dict[str, Any]:
        """Return the keys of the task's file, with every default filled in."""
        tables = self.table.model_dump(mode="json", exclude_none=True)
        return {"format": FORMAT, "kind": self.kind, **tables}

    def replace(self, **changes: Any) -> "Task":
        """Return the same task with some of its file's keys changed, and checked afresh.

        Args:
            **changes: Keys of a task file and their new values, such as `eta=0.1`.

        Raises:
            InputError: The changed task is not valid.
        """
        tables = self.document()
        if self.data is not None and self.data.path is None:
            tables["data"] = self.data.memory or MemoryTable(self.data.text)
        return task_from_tables(tables | changes, self.name, self.folder)

    def save(self, path: str | os.PathLike[str], comment: str = "") -> None:
        """Write a task file, and a copy of the data beside it unless they are there already.

        Args:
            path: The file to write. Its folder is made if need be.
            comment: Text to put at the top of the file, as comments.

        Raises:
            InputError: A file cannot be written.
        """
        import tomli_w

        path = user_path(path)
        tables = {key: value for key, value in self.document().items() if value != []}
        heading = _as_toml_comment(comment)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if self.data is not None:
                copy = self.data.copy_into(path.parent, self.data.copy_name)
                tables["data"] = copy.name
                tables |= _origin_keys(self.data.path, copy)
            write_atomically(path, heading + tomli_w.dumps(tables))
        except OSError as error:
            raise InputError(cannot_write(path, error)) from None


def load_task(task: "str | os.PathLike[str] | Mapping[str, Any] | Task") -> Task:
    """Load a task and its data, and check them.

    Args:
        task: The name of a built-in task, the path of a TOML file, or a dictionary with the keys of
            such a file. A `Task` is returned as it is.

    Raises:
        InputError: The task or its data cannot be read, or are not valid.
    """
    if isinstance(task, Task):
        return task
    if isinstance(task, Mapping):
        return _loaded(task, "task", working_folder())
    name, path = find_toml(task, "task", BUILT_IN_TASKS, TASKS_FOLDER)
    return _loaded(read_toml(path), name, path.resolve().parent)


def task_from_tables(
    tables: Mapping[str, Any], name: str, folder: Path, *, every_row: bool = False
) -> Task:
    """Check the keys of a task file, and read the data that they name.

    Args:
        tables: The keys. In place of a file's name, `data` may hold a table in memory.
        name: What messages call the task.
        folder: The folder that the path of the data starts from.
        every_row: Whether summaries and overloads count as examples, as for `read_dataset`.
    """
    tables, in_memory = _without_table_in_memory(tables, name)
    table = _checked_table(plain_value(tables, name), name)
    try:
        _check_roles(table)
        if isinstance(table, AllosteryTable):
            return Task(name, folder, table, None)
        origin: Path | MemoryTable | None = in_memory
        if origin is None:
            origin = path_from(folder, table.data)
        return Task(name, folder, table, _read_data(table, origin, every_row))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _origin_keys(original: Path | None, copy: Path) -> dict[str, str]:
    """Return the key that leads from a copy of the data to the user's own file, if there is one."""
    if original is None or original.parent == TASKS_FOLDER.resolve():
        return {}
    try:
        relative = os.path.relpath(original.resolve(), copy.parent.resolve())
    except ValueError:  # The two are on different drives.
        return {}
    if relative == copy.name or not relative.isprintable():
        return {}
    return {_COPIED_FROM: Path(relative).as_posix()}


def _loaded(tables: Mapping[str, Any], name: str, folder: Path) -> Task:
    """Return the task of a file's keys. Its messages name the user's own table, and not a copy."""
    keys = dict(tables)
    copied_from = keys.pop(_COPIED_FROM, None)
    task = task_from_tables(keys, name, folder)
    if copied_from is None:
        return task
    if not isinstance(copied_from, str):
        raise InputError(f"{name}: {_COPIED_FROM}: is not a file's name in quotes; remove it")
    if task.data is None or isinstance(task.table, AllosteryTable):
        return task

    original = Path(os.path.normpath(path_from(folder, copied_from)))
    with contextlib.suppress(InputError, OSError):
        if not original.is_file():
            return task  # The plan was moved away from the table, as it may be.
        data = _read_data(task.table, original, every_row=False)
        if data.text == task.data.text:
            return replace(task, data=data)
    warning = (
        f"{original}: differs from the task's copy, {task.data.source}, and the copy is used; "
        f"plan again to use your table as it is now, or remove {_COPIED_FROM} from {name}"
    )
    return replace(task, data=replace(task.data, warnings=(warning, *task.data.warnings)))


def _as_toml_comment(text: str) -> str:
    """Put a # before each line, and leave out the characters that cannot be printed."""
    comment = ""
    for line in text.splitlines():
        printable = "".join(filter(str.isprintable, line))
        comment += f"# {printable}\n"
    return comment


def _without_table_in_memory(
    tables: Mapping[str, Any], name: str
) -> tuple[Mapping[str, Any], MemoryTable | None]:
    """Take out any table that stands in place of a file's name. Return the keys and that table."""
    for key, value in tables.items():
        if fold(str(key)) == "data" and not isinstance(value, str | int | float | None):
            source = as_source(value, f"{name}: data")
            if isinstance(source, MemoryTable):
                return {**tables, key: IN_MEMORY}, source
    return tables, None


def _checked_table(tables: Mapping[str, Any], name: str) -> TaskTable:
    """Find which kind of task these keys describe, and check them as that kind's."""
    folded = fold_keys(tables, f"{name}: ")
    # A newer format may have other kinds and keys, so it is refused before they are looked at.
    if isinstance(folded.get("format"), int):
        check_format(folded["format"], FORMAT, name)
    if "network" in folded and "kind" not in folded:
        raise InputError(f"{name}: is a rig file, not a task; give it with --rig, and name a task")
    if "kind" not in folded:
        raise InputError(f"{name}: kind: is missing; add one of {', '.join(TABLES)}")

    kind = fold(str(folded["kind"]))
    if kind not in TABLES:
        raise InputError(
            f"{name}: kind: {folded['kind']!r:.60} is not known; {nearest(kind, TABLES)}"
        )
    table: TaskTable = check_table(TABLES[kind], tables, name)
    check_format(table.format, FORMAT, name)
    return table


def _check_roles(table: TaskTable) -> None:
    """Raise if any node is named twice among the inputs and the outputs."""
    roles: dict[str, str] = {}

    def assign(node: str, role: str, written: str) -> None:
        """Give the node its role. `written` is the input or output that names the node."""
        if fold(node) in roles:
            raise InputError(
                f"{role}.{written}: node {node} is already under {roles[fold(node)]}; "
                "give each node one role"
            )
        roles[fold(node)] = role

    for node in table.inputs:
        assign(node, "inputs", node)
    for output in table.output_names():
        try:
            nodes = nodes_of(output)
        except InputError as error:
            raise InputError(f"{table.output_key}: {error}") from None
        for node in nodes:
            assign(node, table.output_key, output)


def _read_data(
    table: RegressionTable | ClassificationTable, origin: Path | MemoryTable, every_row: bool
) -> Dataset:
    """Read the columns that the task names, and check that their rows will do for it."""
    used = _keys_by_column(table)
    keys = dict.fromkeys(table.left_out or (), "left_out") | used
    try:
        data = read_dataset(
            origin, list(keys), table.label_column(), table.sheet, every_row=every_row
        )
    except MissingColumnError as error:
        message = f"{keys.get(error.column, 'label')}: {error}"
        if _LOOKS_LIKE_VOLTS.fullmatch(error.column):
            message += ". A fixed voltage takes no quotes"
        raise InputError(message) from None
    except InputError as error:
        raise InputError(f"data: {error}") from None
    data = replace(data, columns={column: data.columns[column] for column in used})

    try:
        table.check_data(data)
    except InputError as error:
        # Rows that were left out may be the cause, and their warning would otherwise not be shown.
        raise InputError(". Note: ".join([str(error), *data.warnings])) from None
    return data


def _keys_by_column(table: RegressionTable | ClassificationTable) -> dict[str, str]:
    """Return the key of the task file, such as "inputs.A", that names each column of numbers."""
    keys = {column: f"inputs.{node}" for node, column in named_columns(table.inputs).items()}
    if not keys:
        raise InputError(
            "inputs: none is a column of the data; name one, or make this an allostery task"
        )
    for output, column in named_columns(table.stated_targets()).items():
        keys[column] = f"targets.{output}"
    return keys
