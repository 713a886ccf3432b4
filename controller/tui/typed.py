"""Read what an operator types. Each function raises an InputError that can be shown under the field."""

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

_MINUS = r"\s*[-–—−]\s*"
#: A node or a pair of nodes, before its value.
_NAME = re.compile(rf"(\w+(?:{_MINUS}\w+)*)\s*=")
_PAIR = re.compile(r"(\w+)\s*=([^=]*?)(?=[,;\s]*(?:\b\w+\s*=|$))")


def number(text: str, what: str) -> float:
    try:
        value = float(text.strip().rstrip("Vv").replace(",", ".") if text.count(",") <= 1 else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what}: {text.strip()!r:.40} is not a number; write one such as 0.5")
    return value


def whole_number(text: str, what: str) -> int:
    digits = re.sub(r"[,_ ]", "", text)
    if not re.fullmatch(r"[0-9]{1,12}", digits):
        raise InputError(
            f"{what}: {text.strip()!r:.40} is not a whole number; write one such as 300"
        )
    return int(digits)


def path(text: str) -> Path:
    if not text.strip() or "\0" in text:
        raise InputError("name a file")
    return Path(os.path.expanduser(text.strip()))  # noqa: PTH111 - Path's can raise


def exists(file: Path) -> bool:
    try:
        return file.exists()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; choose another name") from None


def existing_file(text: str) -> str:
    if not exists(file := path(text)):
        raise InputError(f"{file}: no such file")
    return str(file)


def pairs(text: str, what: str) -> dict[str, str]:
    """`A=5, B=0` as a dictionary. The commas may be left out."""
    before, *parts = _NAME.split(text)
    if before.strip() or not parts:
        raise InputError(f"{what}: write each as node=volts, such as A=5, B=0")
    found: dict[str, str] = {}
    for written, value in zip(parts[::2], parts[1::2], strict=True):
        node = re.sub(_MINUS, "-", written)
        if node.casefold() in map(str.casefold, found):
            raise InputError(f"{what}: node {node} is given twice; remove one")
        found[node] = value.strip(",; ")
        if not found[node]:
            raise InputError(f"{what}.{node}: has no value yet; give it one")
    return found


def node_volts(text: str, spec: RigSpec, what: str) -> dict[str, float]:
    volts = {
        spec.network.node(node): number(value, f"{what}.{node}")
        for node, value in pairs(text, what).items()
    }
    check_volts(spec, what, volts, None)
    return volts


def target_volts(text: str, spec: RigSpec) -> dict[str, float]:
    """As `node_volts`, but a name may be a pair of nodes."""
    written = pairs(text, "targets").items()
    volts = {
        output_named(spec.network, name): number(value, f"targets.{name}")
        for name, value in written
    }
    check_volts(spec, "targets", volts, None)
    return volts


def nudged(text: str, cursor: int, by_volts: float, spec: RigSpec) -> tuple[str, int]:
    """The text with the voltage at the cursor moved, as far as the limits allow, and the cursor's new place."""
    matches = list(_PAIR.finditer(text))
    if not matches:
        raise InputError("inputs: write each as node=volts, such as A=5, B=0")
    match = next((match for match in reversed(matches) if match.start() <= cursor), matches[0])
    volts = round(number(match[2], f"inputs.{match[1]}") + by_volts, 6)
    head = (
        f"{text[: match.start(2)]}{min(max(volts, spec.limits.min_volts), spec.limits.max_volts):g}"
    )
    return head + text[match.end(2) :], len(head)


def pairs_text(values: Mapping[str, Any]) -> str:
    def word(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(word, value))
        return value if isinstance(value, str) else f"{value:.12g}"

    return ", ".join(f"{node}={word(value)}" for node, value in values.items())


class Fields(NamedTuple):
    """The task form. With no data it is allostery; with data, regression; with a label too, classification."""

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
        table = task.document()
        targets = (
            pairs_text(table["targets"]) if "targets" in table else ", ".join(table["outputs"])
        )
        data = "" if task.data is None else str(task.data.path)
        settings = f"{table['eta']:g}", str(table["steps"])
        words = (table.get(key, "") for key in ("label", "positive", "method"))
        return cls(pairs_text(table["inputs"]), targets, *settings, data, *words)

    def task(self, base: Task | None = None) -> Task:
        """Keys that the form has no field for are kept from `base`."""
        data = self.data.strip()
        label = self.label.strip()
        if label and not data:
            raise InputError("label: it is a column of the data; name a data file too, or clear it")
        if self.positive.strip() and not label:
            raise InputError(
                "positive: it is one of the classes; name their column under Label, or clear it"
            )
        kind = "classification" if label else "regression" if data else "allostery"
        kept = base.document() if base is not None and base.kind == kind else {}
        tables = {
            key: kept[key]
            for key in TABLES[kind].model_fields
            if key in kept and key != "expected_error"
        }
        tables |= {"kind": kind, "inputs": self._sources(self.inputs, "inputs")}
        if label:
            tables |= {
                "label": label,
                "outputs": re.sub(_MINUS, "-", self.targets).replace(",", " ").split(),
            }
        else:
            tables["targets"] = self._sources(self.targets, "targets")
        tables |= {"eta": number(self.eta, "eta"), "steps": whole_number(self.steps, "steps")}
        if tables["eta"] != kept.get("eta"):
            tables.pop("eta_schedule", None)
        for key, word in (
            ("data", data),
            ("positive", self.positive.strip()),
            ("method", self.method.strip()),
        ):
            tables.pop(key, None)
            tables |= {key: word} if word else {}
        return task_from_tables(tables, "form", working_folder())

    def _sources(self, text: str, what: str) -> dict[str, float | str | list[float]]:
        sources: dict[str, float | str | list[float]] = {}
        for node, value in pairs(text, what).items():
            try:
                words = re.sub(r"\s+[Vv]\b", "", value).split() or [value]
                volts = [number(word.rstrip(","), f"{what}.{node}") for word in words]
                sources[node] = volts[0] if len(volts) == 1 else volts
            except InputError:
                if not self.data.strip():
                    raise
                sources[node] = value
        return sources
