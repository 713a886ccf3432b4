"""Voltages fix ratios only. The scale comes from a reference resistor, a calibration or known steps."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controller.edges.digipot import CHIP_RATIO, POWER_UP_CODE, ohms_per_code, wiper_codes
from controller.edges.measurement import Measurement, each_group, rescaled
from controller.edges.measuring.measure import FINE, check_measurable, measure, misfits
from controller.edges.scale.codes import Decoded, decode
from controller.edges.scale.known_steps import measure_with_steps
from controller.edges.snapshot_file import check_writable, read_stored, to_document, write_stored
from controller.messages.progress import Progress
from controller.messages.wording import listed
from drivers.errors import InputError, TwinrigError
from drivers.files.values import plain_value
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec


def checked_reference(given: Any) -> tuple[str, float] | None:
    """An edge and its ohms, from any pair, or from a dictionary of one entry."""
    match pair := plain_value(given, under="reference"):
        case None:
            return None
        case dict() if len(pair) == 1:
            return checked_reference(*pair.items())
        case [str(edge), int(ohms) | float(ohms)]:
            return edge, ohms
    raise InputError(
        f'reference: is {given!r:.60}; give an edge and its ohms, such as ("A-B", 47000)'
    )


def checked_patience(given: Any) -> float:
    seconds = plain_value(given, under="patience")
    if not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
        raise InputError(f"patience: is {given!r:.60}; give a number of seconds, 0 or more")
    return seconds


def check_sources(
    spec: RigSpec, calibration: Path | None, reference: tuple[str, float] | None, steps: bool
) -> Measurement | None:
    """Raise unless the scale can be sought as asked. Touches nothing, and returns the calibration."""
    check_measurable(spec)
    if (calibration is not None) + (reference is not None) + steps > 1:
        raise InputError(
            "the scale has one source; give only one of calibration, reference and steps"
        )
    if reference is not None:
        spec.network.edge_index(reference[0])
        if not 1e-3 <= reference[1] <= 1e12:
            raise InputError(
                f"reference: {reference[1]:g} is not a resistance; give its ohms, such as 47000"
            )
    return None if calibration is None else read_stored(calibration, "calibration", spec)[0]


def measure_scaled(
    rig: Rig,
    calibration: Path | None,
    reference: tuple[str, float] | None,
    steps: bool,
    patience_s: float,
    progress: Progress | None,
) -> Measurement:
    at_power_up = check_sources(rig.spec, calibration, reference, steps)
    if steps:
        return measure_with_steps(rig, progress)
    if at_power_up is not None:
        return by_calibration(
            rig.spec,
            measure(rig, progress=progress, precision=FINE, patience_s=patience_s),
            at_power_up,
        )
    measurement = measure(rig, progress=progress, patience_s=patience_s)
    if reference is None:
        return measurement
    return by_reference(measurement, rig.network.edge_index(reference[0]), reference[1])


def by_reference(measurement: Measurement, edge: int, ohms: float) -> Measurement:
    """This edge is a resistor of known value, in both twins."""
    groups = measurement.groups
    name = measurement.edges[edge]
    if (groups[:, edge] < 0).all():
        return rescaled(
            measurement,
            np.ones(1),
            f"the reference {name} is cut or unmeasured, so it gives no scale",
        )
    reached = (groups == groups[:, [edge]]) & (groups >= 0)
    factors = np.where(reached, ohms / measurement.ohms[:, [edge]], 1.0)
    apart = np.array(measurement.edges)[(~reached & (groups >= 0)).any(axis=0)]
    notes = (
        [f"not compared with the reference, and so only relative: {listed(apart)}"]
        if len(apart)
        else []
    )
    sigma = float(np.nanmax(measurement.sigma_ohms[:, edge] / measurement.ohms[:, edge]))
    return rescaled(measurement, factors, *notes, scale="reference", scale_sigma=sigma)


def calibrate(rig: Rig, path: Path, progress: Progress | None) -> Measurement:
    """Measure boards that were just powered up, when every edge is at code 64, and store that."""
    check_writable(path, "calibration", rig.spec)
    measurement = measure(rig, progress=progress, precision=FINE)
    if measurement.shorted or not each_group(measurement):
        raise TwinrigError(
            f"{rig.spec.name}: {'; '.join(measurement.notes) or 'every edge is cut'}"
        )
    if (level := as_power_up(rig.spec, measurement)) is None:
        raise TwinrigError(
            f"{rig.spec.name}: its edges differ by more than chips do, so it is not as it powers up. Keep its "
            "state with `twinrig save`, then run `twinrig reset`; if that is no cure, run `twinrig doctor`"
        )
    write_stored(path, "calibration", rig.spec, to_document(level))
    return level


def as_power_up(spec: RigSpec, measurement: Measurement) -> Measurement | None:
    """Scaled as if every edge were at code 64, with chips of nominal size on average. None if that cannot be."""
    factors = np.ones(measurement.ohms.shape)
    for twin, edges in each_group(measurement):
        ohms = measurement.ohms[twin, edges]
        if ohms.max() > CHIP_RATIO * ohms.min() or misfits(measurement):
            return None
        factors[twin, edges] = (
            (POWER_UP_CODE + wiper_codes(spec)) * ohms_per_code(spec) / ohms.mean()
        )
    codes = np.where(measurement.groups >= 0, float(POWER_UP_CODE), np.nan)
    return rescaled(measurement, factors, scale="calibration", scale_sigma=0.0, codes=codes)


def by_calibration(
    spec: RigSpec, measurement: Measurement, at_power_up: Measurement, clocks: int | None = None
) -> Measurement:
    wiper = wiper_codes(spec)
    factors = np.ones(measurement.ohms.shape)
    codes = np.full(measurement.ohms.shape, np.nan)
    doubt = 0.0
    for twin, edges, decoded in decoded_groups(spec, measurement, at_power_up, clocks):
        if not decoded.whole:
            note = "the calibration puts the edges between codes, so it is of other chips; calibrate again"
            return rescaled(measurement, np.ones(1), note)
        ohms = at_power_up.ohms[twin, edges] * (decoded.codes + wiper) / (POWER_UP_CODE + wiper)
        group = measurement.groups[twin] == measurement.groups[twin, edges[0]]
        factors[twin, group] = ohms[0] / measurement.ohms[twin, edges[0]]
        codes[twin, edges], doubt = decoded.codes, max(doubt, decoded.doubt)
    if np.isnan(codes).all():
        return rescaled(
            measurement, np.ones(1), "the calibration has none of the edges that were measured"
        )
    notes = [
        "other scales fit the calibration too, and the one nearest mid-scale was taken; known steps would decide"
    ]
    sigma = doubt or FINE / math.sqrt(len(measurement.edges))
    return rescaled(
        measurement,
        factors,
        *notes[: doubt > 0],
        scale="calibration",
        scale_sigma=sigma,
        codes=codes,
    )


def decoded_groups(
    spec: RigSpec, state: Measurement, level: Measurement, clocks: int | None = None
) -> Iterator[tuple[int, Indices, Decoded]]:
    """The codes of a `state`, group by group, given the same chips measured all at one code."""
    sizes, sigmas = sizes_of(state, level)
    for twin, members in each_group(state):
        if len(edges := members[np.isfinite(sizes[twin, members])]):
            hints = None if state.codes is None else state.codes[twin, edges]
            yield (
                twin,
                edges,
                decode(sizes[twin, edges], sigmas[twin, edges], wiper_codes(spec), hints, clocks),
            )


def sizes_of(state: Measurement, level: Measurement) -> tuple[Floats, Floats]:
    """Each resistance with its own chip's size divided out, and the uncertainty of that. NaN if either is unknown."""
    ours, theirs = (np.where(m.groups >= 0, m.ohms, np.nan) for m in (state, level))
    return ours / theirs, ours / theirs * np.hypot(
        state.sigma_ohms / ours, level.sigma_ohms / theirs
    )
