"""What snapshot and calibration files share: a measurement of a named network, as versioned JSON."""

import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal, Self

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

FORMAT = 1
Kind = Literal["snapshot", "calibration"]
_MADE_BY = {"snapshot": "twinrig save", "calibration": "twinrig calibrate"}
_Ohms = Annotated[float, Field(ge=1e-12, le=1e15)]


class _Twin(BaseModel):
    """Lists in edge order, with null for what is cut or unknown."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    ohms: list[_Ohms | None]
    sigma_ohms: list[_Ohms | None]
    cut: list[bool]
    groups: list[Annotated[int, Field(ge=-1, lt=2**31)]]
    codes: list[Annotated[float, Field(ge=-1e6, le=1e6)] | None]


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)

    edges: list[str] = Field(min_length=1)
    scale: Scale
    free: _Twin
    clamped: _Twin
    #: For one that a run took: after how many steps.
    step: int | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for twin in (self.free, self.clamped):
            if any(len(values) != len(self.edges) for _, values in twin):
                raise ValueError("its lists do not each have one entry for each edge")
            rows = zip(twin.ohms, twin.sigma_ohms, twin.cut, twin.groups, strict=True)
            if any(
                group >= 0 and (cut or None in (ohms, sigma)) for ohms, sigma, cut, group in rows
            ):
                raise ValueError("an edge that is in a group has no resistance")
        return self


def to_document(measurement: Measurement, step: int | None = None) -> dict[str, Any]:
    codes = (
        np.full(measurement.ohms.shape, np.nan) if measurement.codes is None else measurement.codes
    )
    twins = {
        name: {
            "ohms": nullable(measurement.ohms[twin]),
            "sigma_ohms": nullable(measurement.sigma_ohms[twin]),
            "cut": np.isinf(measurement.ohms[twin]).tolist(),
            "groups": measurement.groups[twin].tolist(),
            "codes": nullable(codes[twin]),
        }
        for twin, name in enumerate(("free", "clamped"))
    }
    return {"step": step, "scale": measurement.scale, "edges": list(measurement.edges), **twins}


def from_document(document: Any, spec: RigSpec, source: str) -> tuple[Measurement, int | None]:
    """The measurement in this rig's edge order, and its step."""
    try:
        stored = _Stored.model_validate(document)
        order = _order(Network(stored.edges), spec)
    except ValidationError as error:
        first = error.errors()[0]
        problem = ": ".join([*map(str, first["loc"][:2]), first["msg"]])
        raise InputError(f"{source}: is damaged ({problem}); use a copy of it") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

    def both(key: str, dtype: type = float) -> Any:
        return np.array(
            [getattr(twin, key) for twin in (stored.free, stored.clamped)], dtype=dtype
        )[:, order]

    groups = both("groups", np.intp)
    ohms = np.where(both("cut", bool), np.inf, np.where(groups >= 0, both("ohms"), np.nan))
    measurement = Measurement(
        spec.network.edges, ohms, both("sigma_ohms"), groups, stored.scale, codes=both("codes")
    )
    return measurement, stored.step


def write_stored(path: Path, kind: Kind, spec: RigSpec, document: dict[str, Any]) -> None:
    head = {"format": FORMAT, "kind": kind, "twinrig": version("twinrig"), "saved": timestamp()}
    whole = {**head, "rig_name": spec.name, "simulated": spec.simulated, **document}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in whole.items())
    try:
        write_atomically(path, f"{{\n{lines}\n}}\n")
    except OSError as error:
        raise RecordError(cannot_write(path, error)) from None


def read_stored(path: Path, kind: Kind, spec: RigSpec) -> tuple[Measurement, int | None]:
    document = _read_json(path)
    if document.get("kind") != kind or not isinstance(document.get("format"), int):
        raise InputError(f"{path}: is not a {kind}; name a file that `{_MADE_BY[kind]}` wrote")
    check_format(document["format"], FORMAT, str(path))
    return from_document(document, spec, str(path))


def check_writable(path: Path, kind: Kind, spec: RigSpec | None = None) -> None:
    """Raise unless such a file could be written there, in place of nothing but an earlier one of this rig."""
    check_can_write(path, kind)
    if spec is not None and path.exists() and (other := _other_rig(_read_json(path), spec)):
        cure = "check --rig, choose another name, or delete it first"
        raise InputError(
            f"{path}: holds a {kind} of {other}, so {spec.name} may not replace it; {cure}"
        )


def check_can_write(path: Path, kind: str) -> None:
    """Raise unless a JSON file of this kind could be written there, in place of nothing but another."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        raise InputError(f"{path}: is a directory; name a file, such as {path / f'{kind}.json'}")
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None
    if path.exists() and (
        not path.is_file() or (path.stat().st_size and _read_json(path).get("kind") != kind)
    ):
        raise InputError(
            f"{path}: exists and is not a {kind}; choose another name, or delete it first"
        )


def _other_rig(document: dict[str, Any], spec: RigSpec) -> str:
    """How the rig that a file was made on differs from this one. Empty if it does not, or the file is damaged."""
    if isinstance(simulated := document.get("simulated"), bool) and simulated != spec.simulated:
        return f"a {'simulated' if simulated else 'real'} bench"
    try:
        stored = Network(_Stored.model_validate(document).edges)
    except (ValidationError, InputError):
        return ""
    return "" if _places(stored).keys() == _places(spec.network).keys() else "another network"


def _read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _places(network: Network) -> dict[frozenset[str], int]:
    return {frozenset(map(str.casefold, pair)): i for i, pair in enumerate(network.pairs)}


def _order(stored: Network, spec: RigSpec) -> list[int]:
    """Where each of the rig's edges stands in the file. Order, direction and letter case do not matter."""
    theirs = _places(stored)
    ours = _places(spec.network)
    if theirs.keys() != ours.keys():
        lacks = [stored.edges[i] for ends, i in theirs.items() if ends not in ours]
        adds = [spec.network.edges[i] for ends, i in ours.items() if ends not in theirs]
        how = " and ".join(
            f"{verb} {listed(edges, 4)}"
            for verb, edges in (("lacks", lacks), ("adds", adds))
            if edges
        )
        raise InputError(
            f"is of another network: {spec.name} {how}; use the rig that it was made on"
        )
    return [theirs[ends] for ends in ours]
