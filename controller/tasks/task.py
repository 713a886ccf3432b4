"""A task: a checked task file together with its data."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.tasks.data.dataset import Dataset, MissingColumnError, read_dataset
from controller.tasks.data.frames import IN_MEMORY, MemoryTable, as_source
from controller.tasks.outputs import nodes_of, output_nodes
from controller.tasks.tables import (
    FORMAT,
    TABLES,
    AllosteryTable,
    ClassificationTable,
    RegressionTable,
    TaskTable,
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


@dataclass(frozen=True)
class Task:
    #: The built-in name or the path, as messages show it.
    name: str
    #: What the path of its data starts from.
    folder: Path
    table: TaskTable
    data: Dataset | None

    @property
    def kind(self) -> str:
        return self.table.kind

    @property
    def metric(self) -> str:
        return "error_rate" if self.table.classifies else "mse"

    @property
    def inputs(self) -> list[str]:
        return list(self.table.inputs)

    @property
    def outputs(self) -> list[str]:
        """Each is a node, or a pair such as "H-B"."""
        return self.table.output_names()

    @property
    def output_nodes(self) -> list[str]:
        return output_nodes(self.outputs)

    @property
    def default_rig(self) -> str:
        return "sim-divider" if self.name == "divider" else "sim16"

    def document(self) -> dict[str, Any]:
        """The tables of its file, with every default filled in."""
        tables = self.table.model_dump(mode="json", exclude_none=True)
        return {"format": FORMAT, "kind": self.kind, **tables}

    def replace(self, **changes: Any) -> "Task":
        """The same task with some of its file's keys changed, checked afresh."""
        kept = (
            {"data": MemoryTable(self.data.text)}
            if self.data is not None and self.data.path is None
            else {}
        )
        return task_from_tables({**self.document(), **kept, **changes}, self.name, self.folder)

    def save(self, path: str | os.PathLike[str], comment: str = "") -> None:
        """Write it as a task file, with a copy of its data beside it unless they are there already."""
        import tomli_w

        path = user_path(path)
        tables = {key: value for key, value in self.document().items() if value != []}
        heading = "".join(
            f"# {''.join(filter(str.isprintable, line))}\n" for line in comment.splitlines()
        )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if self.data is not None:
                tables["data"] = self.data.copy_into(path.parent, self.data.copy_name).name
            write_atomically(path, heading + tomli_w.dumps(tables))
        except OSError as error:
            raise InputError(cannot_write(path, error)) from None


def load_task(task: "str | os.PathLike[str] | Mapping[str, Any] | Task") -> Task:
    """Load a built-in task, a TOML file, or a dictionary with the keys of one."""
    if isinstance(task, Task):
        return task
    if isinstance(task, Mapping):
        return task_from_tables(task, "task", working_folder())
    name, path = find_toml(task, "task", BUILT_IN_TASKS, TASKS_FOLDER)
    return task_from_tables(read_toml(path), name, path.resolve().parent)


def task_from_tables(
    tables: Mapping[str, Any], name: str, folder: Path, *, every_row: bool = False
) -> Task:
    """`every_row` is as for `read_dataset`."""
    tables, in_memory = _without_table_in_memory(tables, name)
    tables = plain_value(tables, name)
    folded = fold_keys(tables, f"{name}: ")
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
    try:
        _check_roles(table)
        if isinstance(table, AllosteryTable):
            return Task(name, folder, table, None)
        return Task(
            name,
            folder,
            table,
            _read_data(table, in_memory or path_from(folder, table.data), every_row),
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _without_table_in_memory(
    tables: Mapping[str, Any], name: str
) -> tuple[Mapping[str, Any], MemoryTable | None]:
    """Data that were given in place of a file's name are taken out, and checked apart from the keys."""
    for key, value in tables.items():
        may_be_table = fold(str(key)) == "data" and not isinstance(value, str | int | float | None)
        if may_be_table and isinstance(source := as_source(value, f"{name}: data"), MemoryTable):
            return {**tables, key: IN_MEMORY}, source
    return tables, None


def _check_roles(table: TaskTable) -> None:
    seen: dict[str, str] = {}
    for role, names in (("inputs", table.inputs), (table.output_key, table.output_names())):
        for name in names:
            try:
                nodes = [name] if role == "inputs" else nodes_of(name)
            except InputError as error:
                raise InputError(f"{role}: {error}") from None
            for node in nodes:
                if other := seen.get(fold(node)):
                    raise InputError(
                        f"{role}.{name}: node {node} is already under {other}; give each node one role"
                    )
                seen[fold(node)] = role


def _read_data(
    table: RegressionTable | ClassificationTable, origin: Path | MemoryTable, every_row: bool
) -> Dataset:
    keys = {
        source: f"inputs.{node}" for node, source in table.inputs.items() if isinstance(source, str)
    }
    if not keys:
        raise InputError(
            "inputs: none is a column of the data; name one, or make this an allostery task"
        )
    keys |= {
        source: f"targets.{node}"
        for node, source in table.stated_targets().items()
        if isinstance(source, str)
    }
    try:
        data = read_dataset(
            origin, list(keys), table.label_column(), table.sheet, every_row=every_row
        )
    except MissingColumnError as error:
        hint = (
            ". A fixed voltage takes no quotes"
            if re.fullmatch(r"[+-]?[\d.,]+", error.column)
            else ""
        )
        raise InputError(f"{keys.get(error.column, 'label')}: {error}{hint}") from None
    except InputError as error:
        raise InputError(f"data: {error}") from None

    try:
        table.check_data(data)
    except InputError as error:
        # Rows that were left out may be the cause, and their warning would otherwise never be shown.
        raise InputError(". Note: ".join([str(error), *data.warnings])) from None
    return data
