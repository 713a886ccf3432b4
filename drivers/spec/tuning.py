"""The tuning file: what `twinrig tune` measured of a bench, and which bench that was."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from drivers.errors import InputError
from drivers.files.tables import check_format
from drivers.files.text import read_text, write_atomically
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import Correction

#: The newest format of tuning file that this twinrig reads, and the one that it writes.
FORMAT = 1
#: The hexadecimal digits kept of the wiring's digest, which are ample to show any change.
_DIGEST_DIGITS = 16
#: A correction in the rig file is doubted if its channel was measured to be this far from it.
_WRITTEN_VOLTS = 0.03


class Tuning(BaseModel):
    """What tuning measured of a bench.

    Where the rig could not measure a figure, that figure is None or its channel is left out.
    Resistances take the median edge to be at mid-scale.

    Args:
        saved: When the bench was measured.
        devices: What each device said that it was.
        wiring: A digest of the network, and of which channel serves which node.
        channels: How each analog channel errs. With no reference, the inputs of a twin are taken
            to be right on average.
        gain_sigma: The standard deviation of an input's gain against the others', once corrected.
        series_ohms: The resistance in series with each drive.
        meter_ohms: The meter's load on a node that it reads. None too if it is too light to see.
        noise_volts: The standard deviation of one reading of a driven node.
        hum_volts: The peak of the mains hum on the worst floating node.
        hum_hz: The frequency of that hum.
        settle_s: The shortest wait after a change of voltage that was enough, of those tried.
        advice: What the hardware or the rig file would have to cure, and what was not measured.
        rig_time_s: How long the tuning took, by the rig's clock.
        coupling_ohms: The resistance that joins the twins at each end of each edge, as passive
            summing resistors do. None too if it is too high to see.
        settles_slowly: Whether the rig file's wait was too short. `settle_s` is then used instead.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    saved: str
    devices: dict[str, str | None]
    wiring: str
    channels: dict[str, Correction]
    gain_sigma: float | None = Field(gt=0)
    series_ohms: dict[str, float]
    meter_ohms: float | None = Field(gt=0)
    noise_volts: float = Field(ge=0)
    hum_volts: float | None = Field(ge=0)
    hum_hz: float | None
    settle_s: float | None = Field(ge=0)
    advice: tuple[str, ...] = ()
    rig_time_s: float = 0.0
    coupling_ohms: float | None = Field(None, gt=0)
    settles_slowly: bool = False

    def document(self) -> dict[str, Any]:
        """Return what the tuning file holds, as JSON values."""
        return {"format": FORMAT, "kind": "tuning", **self.model_dump(mode="json")}

    def misfit(self, spec: RigSpec, identities: Mapping[str, str | None]) -> str:
        """Say in words why this tuning does not fit a bench. The answer is empty if it fits.

        Args:
            spec: The bench's rig file.
            identities: What each of its devices now says that it is.
        """
        if self.wiring != wiring_digest(spec):
            return "the network or the wiring has changed"
        for name, identity in identities.items():
            if self.devices.get(name) != identity:
                return f"{name} was {self.devices.get(name)!r} and is now {identity!r}"
        return ""


def wiring_digest(spec: RigSpec) -> str:
    """Return a digest of the edges and their channels, in whatever order the file lists them."""
    wiring = spec.wiring
    edges = sorted(sorted(pair) for pair in spec.network.pairs)
    channels = [sorted(table.items()) for table in (wiring.drive, wiring.switch, wiring.sense)]
    description = json.dumps([edges, sorted(wiring.outputs), channels])
    return hashlib.sha256(description.encode()).hexdigest()[:_DIGEST_DIGITS]


def read_tuning(path: Path) -> Tuning:
    """Read a tuning file, and refuse one that is damaged or in a newer format."""
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("kind") != "tuning":
        raise InputError(f"{path}: is not a tuning file")

    written_format = document.get("format")
    if isinstance(written_format, int):
        check_format(written_format, FORMAT, str(path))
    try:
        return Tuning.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        key = problem["loc"][0]
        raise InputError(f"{path}: is damaged ({key}: {problem['msg']})") from None


def write_tuning(path: Path, tuning: Tuning) -> None:
    """Save the tuning as JSON, replacing any earlier file in one move."""
    write_atomically(path, json.dumps(tuning.document(), indent=1) + "\n")


def fitting_tuning(
    spec: RigSpec, identities: Mapping[str, str | None], held: Tuning | None = None
) -> Tuning | None:
    """Return the rig's tuning if it has one, and raise if that no longer fits the bench.

    Args:
        spec: The rig file, which says where the tuning file is.
        identities: What each device now says that it is.
        held: A tuning in memory, which serves if there is no tuning file.
    """
    path = spec.tuning_path
    tuning = held
    if path is not None and path.exists():
        tuning = read_tuning(path)
    if tuning is None:
        return None

    misfit = tuning.misfit(spec, identities)
    if misfit:
        raise InputError(f"{path or 'the tuning'}: no longer fits, because {misfit}")
    return tuning


def contradicted_corrections(spec: RigSpec, tuning: Tuning) -> Iterator[str]:
    """Yield a sentence on each correction in the rig file that the tuning found to be wrong."""
    widest_volts = max(-spec.limits.min_volts, spec.limits.max_volts)
    for channel, written in spec.wiring.corrections.items():
        seen = tuning.channels.get(channel, written)
        by_gain_volts = abs(seen.gain - written.gain) * widest_volts
        by_offset_volts = abs(seen.offset_volts - written.offset_volts)
        if by_gain_volts + by_offset_volts > _WRITTEN_VOLTS:
            yield (
                f"{channel} keeps its entry in [wiring.corrections], but was measured at "
                f"gain = {seen.gain:.4f} and offset_volts = {seen.offset_volts:.4f}. "
                "Check the entry, or remove it."
            )


def warn_of_contradictions(spec: RigSpec, tuning: Tuning | None) -> None:
    """Tell the user of each entry in the rig file that is used although the tuning belies it."""
    if tuning is not None:
        for sentence in contradicted_corrections(spec, tuning):
            logging.getLogger("twinrig").warning("%s", sentence)


def warn_tuning_unused(problem: Exception) -> None:
    """Tell the user that the rig goes on untuned because of this problem."""
    logging.getLogger("twinrig").warning("%s. It is not used; run `twinrig tune` again", problem)
