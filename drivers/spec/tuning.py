"""The tuning file: what `twinrig tune` measured of a bench, and which bench that was."""

import hashlib
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from drivers.errors import InputError
from drivers.files.tables import check_format
from drivers.files.text import read_text, write_atomically
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import Correction

FORMAT = 1


class Tuning(BaseModel):
    """A figure is None, or a channel is left out, where the rig could not measure it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    #: When it was measured.
    saved: str
    #: What each device said that it was.
    devices: dict[str, str | None]
    #: A digest of the network and of which channel serves which node.
    wiring: str
    #: How each analog channel errs. With no reference, the inputs of a twin are taken to be right on average.
    channels: dict[str, Correction]
    #: The standard deviation of an input's gain against the others', once corrected.
    gain_sigma: float | None = Field(gt=0)
    #: In series with each drive. Like the meter's, these ohms take the median edge to be at mid-scale.
    series_ohms: dict[str, float]
    #: The meter's load on a node that it reads. None too if it is too light to see.
    meter_ohms: float | None = Field(gt=0)
    #: The standard deviation of one reading of a driven node.
    noise_volts: float = Field(ge=0)
    #: The peak of the mains hum on the worst floating node, and its frequency.
    hum_volts: float | None = Field(ge=0)
    hum_hz: float | None
    #: The shortest wait after a change of voltage that was enough, of those tried.
    settle_s: float | None = Field(ge=0)
    #: What the hardware or the rig file would have to cure, and what was not measured.
    advice: tuple[str, ...] = ()
    rig_time_s: float = 0.0

    def document(self) -> dict[str, Any]:
        return {"format": FORMAT, "kind": "tuning", **self.model_dump(mode="json")}

    def misfit(self, spec: RigSpec, identities: Mapping[str, str | None]) -> str:
        """Why it is not of this bench, in words. Empty if it is."""
        if self.wiring != wiring_digest(spec):
            return "the network or the wiring has changed"
        for name, identity in identities.items():
            if self.devices.get(name) != identity:
                return f"{name} was {self.devices.get(name)!r} and is now {identity!r}"
        return ""


def wiring_digest(spec: RigSpec) -> str:
    wiring = spec.wiring
    edges = sorted(sorted(pair) for pair in spec.network.pairs)
    channels = [sorted(table.items()) for table in (wiring.drive, wiring.switch, wiring.sense)]
    return hashlib.sha256(
        json.dumps([edges, sorted(wiring.outputs), channels]).encode()
    ).hexdigest()[:16]


def read_tuning(path: Path) -> Tuning:
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("kind") != "tuning":
        raise InputError(f"{path}: is not a tuning file")
    if isinstance(found := document.get("format"), int):
        check_format(found, FORMAT, str(path))
    try:
        return Tuning.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: is damaged ({first['loc'][0]}: {first['msg']})") from None


def write_tuning(path: Path, tuning: Tuning) -> None:
    write_atomically(path, json.dumps(tuning.document(), indent=1) + "\n")


def fitting_tuning(
    spec: RigSpec, identities: Mapping[str, str | None], held: Tuning | None = None
) -> Tuning | None:
    """The tuning in the rig's file, or else the one that is `held`. Raises if it no longer fits."""
    path = spec.tuning_path
    tuning = read_tuning(path) if path is not None and path.exists() else held
    if tuning is not None and (misfit := tuning.misfit(spec, identities)):
        raise InputError(f"{path or 'the tuning'}: no longer fits, because {misfit}")
    return tuning


def warn_tuning_unused(problem: Exception) -> None:
    logging.getLogger("twinrig").warning("%s. It is not used; run `twinrig tune` again", problem)
