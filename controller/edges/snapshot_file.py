"""Snapshot and calibration files. Each holds a measurement of a network, as versioned JSON."""

import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from controller.edges.measurement import Measurement, Scale, nullable
from controller.messages.wording import listed
from controller.records.writer import RecordError, timestamp
from drivers.errors import InputError
from drivers.files.refusals import cannot_write
from drivers.files.tables import check_format
from drivers.files.text import read_text, write_atomically
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS

#: The version of the files' format. A file in a newer one is refused.
FORMAT = 1
Kind = Literal["snapshot", "calibration"]
_MADE_BY = {"snapshot": "twinrig save", "calibration": "twinrig calibrate"}
_Ohms = Annotated[float, Field(ge=1e-12, le=1e15)]


class Stored(NamedTuple):
    """What a file holds."""

    #: The measurement, with its edges in the order of the rig that it was read for.
    measurement: Measurement
    #: If a training run took the measurement, the number of steps that it had made.
    step: int | None


class _Twin(BaseModel):
    """One twin in a file. Each list is in edge order, with null for what is cut or unknown."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    ohms: list[_Ohms | None]
    sigma_ohms: list[_Ohms | None]
    cut: list[bool]
    groups: list[Annotated[int, Field(ge=-1, lt=2**31)]]
    codes: list[Annotated[float, Field(ge=-1e6, le=1e6)] | None]


class _Contents(BaseModel):
    """The keys of a file that hold the measurement."""

    model_config = ConfigDict(defer_build=True)

    edges: list[str] = Field(min_length=1)
    scale: Scale
    free: _Twin
    clamped: _Twin
    step: int | None = None

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        for twin in (self.free, self.clamped):
            if any(len(values) != len(self.edges) for _, values in twin):
                raise ValueError("its lists do not each have one entry for each edge")
            rows = zip(twin.ohms, twin.sigma_ohms, twin.cut, twin.groups, strict=True)
            for ohms, sigma, cut, group in rows:
                if group >= 0 and (cut or ohms is None or sigma is None):
                    raise ValueError("an edge that is in a group has no resistance")
        return self


def to_document(measurement: Measurement, step: int | None = None) -> dict[str, Any]:
    """Return a measurement as JSON values. `step` is the step of a run at which it was taken."""
    codes = measurement.codes
    if codes is None:
        codes = np.full(measurement.ohms.shape, np.nan)
    twins: dict[str, Any] = {
        name: {
            "ohms": nullable(measurement.ohms[twin]),
            "sigma_ohms": nullable(measurement.sigma_ohms[twin]),
            "cut": np.isinf(measurement.ohms[twin]).tolist(),
            "groups": measurement.groups[twin].tolist(),
            "codes": nullable(codes[twin]),
        }
        for twin, name in enumerate(TWINS)
    }
    return {"step": step, "scale": measurement.scale, "edges": list(measurement.edges), **twins}


def from_document(document: Any, spec: RigSpec, source: str) -> Stored:
    """Check what `to_document` gave, and return it for this rig. Errors name the `source`."""
    try:
        contents = _Contents.model_validate(document)
        order = _order_in_file(Network(contents.edges), spec)
    except ValidationError as error:
        first = error.errors()[0]
        problem = ": ".join([*map(str, first["loc"][:2]), first["msg"]])
        raise InputError(f"{source}: is damaged ({problem}); use a copy of it") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

    def both_twins(key: str, dtype: type = float) -> Any:
        rows = [getattr(contents.free, key), getattr(contents.clamped, key)]
        return np.array(rows, dtype=dtype)[:, order]

    groups = both_twins("groups", np.intp)
    ohms = np.where(groups >= 0, both_twins("ohms"), np.nan)
    measurement = Measurement(
        edges=spec.network.edges,
        ohms=np.where(both_twins("cut", bool), np.inf, ohms),
        sigma_ohms=both_twins("sigma_ohms"),
        groups=groups,
        scale=contents.scale,
        codes=both_twins("codes"),
    )
    return Stored(measurement, contents.step)


def write_stored(path: Path, kind: Kind, spec: RigSpec, document: dict[str, Any]) -> None:
    """Write what `to_document` gave to a file, after a heading that says where it came from."""
    head = {"format": FORMAT, "kind": kind, "twinrig": version("twinrig"), "saved": timestamp()}
    whole = {**head, "rig_name": spec.name, "simulated": spec.simulated, **document}
    # Each key gets one line, so that the heading can be read above the long lists.
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in whole.items())
    try:
        write_atomically(path, f"{{\n{lines}\n}}\n")
    except OSError as error:
        raise RecordError(cannot_write(path, error)) from None


def read_stored(path: Path, kind: Kind, spec: RigSpec) -> Stored:
    """Read a file of this kind, and raise `InputError` unless it is sound and of this network."""
    document = _read_json(path)
    if document.get("kind") != kind or not isinstance(document.get("format"), int):
        raise InputError(f"{path}: is not a {kind}; name a file that `{_MADE_BY[kind]}` wrote")
    check_format(document["format"], FORMAT, str(path))
    return from_document(document, spec, str(path))


def check_writable(path: Path, kind: Kind, spec: RigSpec | None = None) -> None:
    """Raise as `check_can_write` does, and also if a file there is of a rig other than `spec`."""
    check_can_write(path, kind)
    if spec is None or not path.exists():
        return
    if other := _other_rig(_read_json(path), spec):
        raise InputError(
            f"{path}: holds a {kind} of {other}, so {spec.name} may not replace it; "
            "check --rig, choose another name, or delete it first"
        )


def check_can_write(path: Path, kind: str) -> None:
    """Raise unless a JSON file of this kind can be written there, replacing no other kind."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        raise InputError(f"{path}: is a directory; name a file, such as {path / f'{kind}.json'}")
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None
    if path.exists() and not _is_replaceable(path, kind):
        raise InputError(
            f"{path}: exists and is not a {kind}; choose another name, or delete it first"
        )


def _is_replaceable(path: Path, kind: str) -> bool:
    if not path.is_file():
        return False
    return path.stat().st_size == 0 or _read_json(path).get("kind") == kind


def _other_rig(document: dict[str, Any], spec: RigSpec) -> str:
    """Say what other rig a file was made on. Return "" for this rig, or a damaged file."""
    simulated = document.get("simulated")
    if isinstance(simulated, bool) and simulated != spec.simulated:
        return "a simulated bench" if simulated else "a real bench"
    try:
        network = Network(_Contents.model_validate(document).edges)
    except (ValidationError, InputError):
        return ""
    if _numbers_by_ends(network).keys() != _numbers_by_ends(spec.network).keys():
        return "another network"
    return ""


def _read_json(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, or an empty one if the file holds anything else."""
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _numbers_by_ends(network: Network) -> dict[frozenset[str], int]:
    """Return each edge's number under a key that ignores the edge's direction and letter case."""
    return {frozenset(map(str.casefold, pair)): edge for edge, pair in enumerate(network.pairs)}


def _order_in_file(stored: Network, spec: RigSpec) -> list[int]:
    """Return where each of the rig's edges stands in the file, or raise if the networks differ."""
    in_file = _numbers_by_ends(stored)
    in_rig = _numbers_by_ends(spec.network)
    lacks = [stored.edges[edge] for ends, edge in in_file.items() if ends not in in_rig]
    adds = [spec.network.edges[edge] for ends, edge in in_rig.items() if ends not in in_file]
    differences = []
    if lacks:
        differences.append(f"lacks {listed(lacks, 4)}")
    if adds:
        differences.append(f"adds {listed(adds, 4)}")
    if differences:
        how = " and ".join(differences)
        raise InputError(
            f"is of another network: {spec.name} {how}; use the rig that it was made on"
        )
    return [in_file[ends] for ends in in_rig]
