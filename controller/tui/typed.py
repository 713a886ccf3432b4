"""Read what an operator types.

A mistake raises an InputError that can be shown under the field. Where a function takes `what`,
that is the name of the field, with which the error begins.
"""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from controller.tasks.checks import check_volts
from controller.tasks.outputs import output_named
from controller.tasks.tables import TABLES
from controller.tasks.task import Task, task_from_tables
from drivers.errors import InputError
from drivers.files.paths import working_folder
from drivers.spec.rig_file import RigSpec

#: The sign between the two nodes of a pair: any kind of dash, with any spaces around it.
_MINUS = r"\s*[-–—−]\s*"
#: A node or a pair of nodes, before its value.
_NAME = re.compile(rf"(\w+(?:{_MINUS}\w+)*)\s*=")
#: One node=value, up to the separators before the next.
_ASSIGNMENT = re.compile(r"(?P<node>\w+)\s*=(?P<value>[^=]*?)(?=[,;\s]*(?:\b\w+\s*=|$))")
#: A nudged voltage is rounded to microvolts, which hides the error of adding tenths.
_NUDGE_DECIMALS = 6


def number(text: str, what: str) -> float:
    """Read a finite number, which may have a decimal comma and may end in V."""
    digits = text.strip().rstrip("Vv").replace(",", ".")
    try:
        value = float(digits)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what}: {text.strip()!r:.40} is not a number; write one such as 0.5")
    return value


def whole_number(text: str, what: str) -> int:
    """Read a count, whose digits may be grouped with commas, underscores or spaces."""
    digits = re.sub(r"[,_ ]", "", text)
    if not re.fullmatch(r"[0-9]{1,12}", digits):
        raise InputError(
            f"{what}: {text.strip()!r:.40} is not a whole number; write one such as 300"
        )
    return int(digits)


def path(text: str) -> Path:
    """Read a file's name, in which ~ stands for the home folder."""
    if not text.strip() or "\0" in text:
        raise InputError("name a file")
    return Path(os.path.expanduser(text.strip()))  # noqa: PTH111 - Path.expanduser can raise


def exists(file: Path) -> bool:
    """Say whether a file exists. A name that the system refuses raises an InputError."""
    try:
        return file.exists()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; choose another name") from None


def existing_file(text: str) -> str:
    """Read the name of a file that must exist."""
    file = path(text)
    if not exists(file):
        raise InputError(f"{file}: no such file")
    return str(file)


def assignments(text: str, what: str) -> dict[str, str]:
    """Split text such as `A=5, B=0` into each name and its value. The commas may be left out."""
    # Splitting gives any text before the first name, and then names and values in turn.
    parts = _NAME.split(text)
    stray_text = parts[0].strip()
    names = parts[1::2]
    values = parts[2::2]
    if stray_text or not names:
        raise InputError(f"{what}: write each as node=volts, such as A=5, B=0")

    found: dict[str, str] = {}
    for name, value in zip(names, values, strict=True):
        node = re.sub(_MINUS, "-", name)
        if node.casefold() in map(str.casefold, found):
            raise InputError(f"{what}: node {node} is given twice; remove one")
        found[node] = value.strip(",; ")
        if not found[node]:
            raise InputError(f"{what}.{node}: has no value yet; give it one")
    return found


def node_volts(text: str, spec: RigSpec, what: str) -> dict[str, float]:
    """Read a voltage for each of some nodes, and check them against the rig's limits."""
    volts = {
        spec.network.node(node): number(value, f"{what}.{node}")
        for node, value in assignments(text, what).items()
    }
    check_volts(spec, what, volts, None)
    return volts


def target_volts(text: str, spec: RigSpec) -> dict[str, float]:
    """Read targets as `node_volts` reads voltages, except that a name may be a pair of nodes."""
    volts = {
        output_named(spec.network, name): number(value, f"targets.{name}")
        for name, value in assignments(text, "targets").items()
    }
    check_volts(spec, "targets", volts, None)
    return volts


def nudged(text: str, cursor: int, by_volts: float, spec: RigSpec) -> tuple[str, int]:
    """Move the voltage at the cursor by `by_volts`, as far as the rig's limits allow.

    Returns:
        The new text, and the cursor's new place, which is at the end of that voltage.
    """
    matches = list(_ASSIGNMENT.finditer(text))
    if not matches:
        raise InputError("inputs: write each as node=volts, such as A=5, B=0")
    chosen = matches[0]
    for match in matches:
        if match.start() <= cursor:
            chosen = match

    volts = number(chosen["value"], f"inputs.{chosen['node']}")
    volts = round(volts + by_volts, _NUDGE_DECIMALS)
    volts = min(max(volts, spec.limits.min_volts), spec.limits.max_volts)
    start, end = chosen.span("value")
    head = f"{text[:start]}{volts:g}"
    return head + text[end:], len(head)


def assignments_text(values: Mapping[str, Any]) -> str:
    """Write values as an operator would type them, such as `A=5, B=0`."""
    return ", ".join(f"{node}={_value_text(value)}" for node, value in values.items())


def _value_text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_value_text, value))
    if isinstance(value, str):
        return value
    return f"{value:.12g}"


class Fields(NamedTuple):
    """The text in each field of the task form.

    With no data the task is allostery. With data it is regression, and with a label as well it is
    classification.
    """

    inputs: str = ""
    targets: str = ""
    eta: str = "0.5"
    steps: str = "300"
    data: str = ""
    label: str = ""
    positive: str = ""
    method: str = ""

    @classmethod
    def of(cls, task: Task) -> "Fields":
        """Fill in the form from a task."""
        table = task.document()
        if "targets" in table:
            targets = assignments_text(table["targets"])
        else:
            targets = ", ".join(table["outputs"])
        return cls(
            inputs=assignments_text(table["inputs"]),
            targets=targets,
            eta=f"{table['eta']:g}",
            steps=str(table["steps"]),
            data="" if task.data is None else str(task.data.path),
            label=table.get("label", ""),
            positive=table.get("positive", ""),
            method=table.get("method", ""),
        )

    def task(self, base: Task | None = None) -> Task:
        """Make the task that the form describes. Keys that have no field are kept from `base`."""
        kind = self._kind()
        tables = _kept_from(base, kind)
        base_eta = tables.get("eta")

        tables["kind"] = kind
        tables["inputs"] = self._sources(self.inputs, "inputs")
        if kind == "classification":
            tables["label"] = self.label.strip()
            tables["outputs"] = re.sub(_MINUS, "-", self.targets).replace(",", " ").split()
        else:
            tables["targets"] = self._sources(self.targets, "targets")
        tables["eta"] = number(self.eta, "eta")
        tables["steps"] = whole_number(self.steps, "steps")
        if tables["eta"] != base_eta:
            tables.pop("eta_schedule", None)  # A schedule would override the eta that was typed.

        optional = {"data": self.data, "positive": self.positive, "method": self.method}
        for key, text in optional.items():
            tables.pop(key, None)
            if text.strip():
                tables[key] = text.strip()
        return task_from_tables(tables, "form", working_folder())

    def _kind(self) -> str:
        """Work out the kind of task from which fields are filled in."""
        data = self.data.strip()
        label = self.label.strip()
        if label and not data:
            raise InputError("label: it is a column of the data; name a data file too, or clear it")
        if self.positive.strip() and not label:
            raise InputError(
                "positive: it is one of the classes; name their column under Label, or clear it"
            )
        if label:
            return "classification"
        if data:
            return "regression"
        return "allostery"

    def _sources(self, text: str, what: str) -> dict[str, float | str | list[float]]:
        """Read what each node is given: a voltage, several voltages, or a column of the data."""
        sources: dict[str, float | str | list[float]] = {}
        for node, value in assignments(text, what).items():
            try:
                sources[node] = _voltages(value, f"{what}.{node}")
            except InputError:
                if not self.data.strip():
                    raise
                sources[node] = value  # It is no number, so it names a column.
        return sources


def _kept_from(base: Task | None, kind: str) -> dict[str, Any]:
    """Return the keys of `base` that an edited task of this kind starts from."""
    if base is None or base.kind != kind:
        return {}
    document = base.document()
    # The error that was expected of the old task says nothing of the edited one.
    keys = [key for key in TABLES[kind].model_fields if key != "expected_error"]
    return {key: document[key] for key in keys if key in document}


def _voltages(text: str, what: str) -> float | list[float]:
    """Read one voltage, or a list of them with spaces between."""
    words = re.sub(r"\s+[Vv]\b", "", text).split()
    if not words:
        words = [text]
    volts = [number(word.rstrip(","), what) for word in words]
    if len(volts) == 1:
        return volts[0]
    return volts
