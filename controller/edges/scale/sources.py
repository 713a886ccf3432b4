"""The three sources of a scale: a reference resistor, a calibration, or known steps."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controller.edges.digipot import CHIP_RATIO, ohms_per_code, wiper_codes
from controller.edges.measurement import (
    Measurement,
    compared_ohms,
    each_group,
    edge_names,
    rescaled,
    with_note,
)
from controller.edges.measuring.measure import FINE, check_measurable, measure, misfits
from controller.edges.scale.codes import Decoded, decode
from controller.edges.scale.known_steps import measure_with_steps
from controller.edges.snapshot_file import read_stored
from controller.messages.progress import Progress
from controller.messages.wording import listed
from drivers.errors import InputError
from drivers.files.values import plain_value
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec


def checked_reference(given: Any) -> tuple[str, float] | None:
    """Return an edge and its ohms from a user's pair, or from a dictionary of one entry."""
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
    """Return a user's `patience_s`, or raise `InputError` if it is not a number of seconds."""
    seconds = plain_value(given, under="patience")
    if not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
        raise InputError(f"patience: is {given!r:.60}; give a number of seconds, 0 or more")
    return seconds


def check_sources(
    spec: RigSpec, calibration: Path | None, reference: tuple[str, float] | None, steps: bool
) -> Measurement | None:
    """Raise unless the scale can be sought as asked, and return the calibration if one is named.

    The rig is not touched. The arguments are as for `measure_scaled`.
    """
    check_measurable(spec)
    sources = [calibration is not None, reference is not None, bool(steps)]
    if sources.count(True) > 1:
        raise InputError(
            "the scale has one source; give only one of calibration, reference and steps"
        )
    if reference is not None:
        edge, ohms = reference
        spec.network.edge_index(edge)  # This raises if there is no such edge.
        if not 1e-3 <= ohms <= 1e12:
            raise InputError(
                f"reference: {ohms:g} is not a resistance; give its ohms, such as 47000"
            )
    if calibration is None:
        return None
    return read_stored(calibration, "calibration", spec).measurement


def measure_scaled(
    rig: Rig,
    calibration: Path | None,
    reference: tuple[str, float] | None,
    steps: bool,
    patience_s: float,
    progress: Progress | None,
) -> Measurement:
    """Measure the edges, and take their scale from at most one source.

    Voltages show only the ratios of the resistances. The scale is the factor that turns those
    ratios into ohms.

    Args:
        rig: An open rig.
        calibration: A file that `calibrate` wrote for these chips.
        reference: An edge that is a fixed resistor, and its ohms.
        steps: Whether to find the scale by stepping some edges down and back.
        patience_s: How long refining may take, unless the scale comes from steps.
        progress: Is told how far the work has got.
    """
    # A calibration file holds a measurement of the same chips at power-up.
    at_power_up = check_sources(rig.spec, calibration, reference, steps)
    if steps:
        return measure_with_steps(rig, progress)
    if at_power_up is not None:
        # The scale is the one that puts every edge on a whole code, which takes a fine measurement.
        measurement = measure(rig, progress=progress, precision=FINE, patience_s=patience_s)
        return by_calibration(rig.spec, measurement, at_power_up)
    measurement = measure(rig, progress=progress, patience_s=patience_s)
    if reference is None:
        return measurement
    edge, ohms = reference
    return by_reference(measurement, rig.network.edge_index(edge), ohms)


def by_reference(measurement: Measurement, edge: int, ohms: float) -> Measurement:
    """Return the measurement in ohms, given that this edge has that resistance in both twins."""
    groups = measurement.groups
    if (groups[:, edge] < 0).all():
        note = f"the reference {measurement.edges[edge]} is cut or unmeasured, so it gives no scale"
        return with_note(measurement, note)

    with_reference = (groups == groups[:, [edge]]) & (groups >= 0)
    apart = edge_names(measurement, (~with_reference & (groups >= 0)).any(axis=0))
    if apart:
        note = f"not compared with the reference, and so only relative: {listed(apart)}"
        measurement = with_note(measurement, note)

    factors = np.where(with_reference, ohms / measurement.ohms[:, [edge]], 1.0)
    doubt = float(np.nanmax(measurement.sigma_ohms[:, edge] / measurement.ohms[:, edge]))
    return rescaled(measurement, factors, scale="reference", scale_sigma=doubt)


def why_unusable(measurement: Measurement) -> str:
    """Say what is wrong with a measurement that is not worth storing."""
    if measurement.notes:
        return "; ".join(measurement.notes)
    return "every edge is cut"


def as_power_up(
    spec: RigSpec, measurement: Measurement, code: int | None = None
) -> Measurement | None:
    """Return the measurement in ohms if every edge may be at its power-up code, or else None.

    The chips are taken to be of nominal size on average. `code` is where the edges all are, if they
    have been raised since.
    """
    if code is None:
        code = spec.board.start_code
    nominal_ohms = (code + wiper_codes(spec)) * ohms_per_code(spec)
    factors = np.ones(measurement.ohms.shape)
    for twin, edges in each_group(measurement):
        ohms = measurement.ohms[twin, edges]
        if ohms.max() > CHIP_RATIO * ohms.min() or misfits(measurement):
            return None
        factors[twin, edges] = nominal_ohms / ohms.mean()
    codes = np.where(measurement.groups >= 0, float(code), np.nan)
    return rescaled(measurement, factors, scale="calibration", scale_sigma=0.0, codes=codes)


def by_calibration(
    spec: RigSpec, measurement: Measurement, at_power_up: Measurement, clocks: int | None = None
) -> Measurement:
    """Return the measurement on the scale that puts its edges on whole codes, or else with a note.

    Args:
        spec: The rig's description.
        measurement: The edges, on a relative scale.
        at_power_up: The same chips in ohms, with every edge at one known code.
        clocks: How many clocks have been sent since power-up, if that is known.
    """
    known_code = float(spec.board.start_code)
    if at_power_up.codes is not None and np.isfinite(at_power_up.codes).any():
        known_code = float(np.nanmax(at_power_up.codes))
    wiper = wiper_codes(spec)
    factors = np.ones(measurement.ohms.shape)
    codes = np.full(measurement.ohms.shape, np.nan)
    doubt = 0.0
    for twin, edges, decoded in decoded_groups(spec, measurement, at_power_up, clocks):
        if not decoded.whole:
            note = "the calibration puts the edges between codes, so it is of other chips"
            return with_note(measurement, f"{note}; calibrate again")
        # The codes are not rounded, so any one edge gives the factor for its whole group.
        first = edges[0]
        code_ohms = at_power_up.ohms[twin, first] / (known_code + wiper)
        group = measurement.groups[twin] == measurement.groups[twin, first]
        factors[twin, group] = (
            code_ohms * (decoded.codes[0] + wiper) / measurement.ohms[twin, first]
        )
        codes[twin, edges] = decoded.codes
        doubt = max(doubt, decoded.doubt)
    if np.isnan(codes).all():
        return with_note(measurement, "the calibration has none of the edges that were measured")

    if doubt > 0:
        note = (
            "other scales fit the calibration too, and the one nearest mid-scale was taken; "
            "known steps would decide"
        )
        measurement = with_note(measurement, note)
    else:
        doubt = FINE / math.sqrt(len(measurement.edges))
    return rescaled(measurement, factors, scale="calibration", scale_sigma=doubt, codes=codes)


def decoded_groups(
    spec: RigSpec, state: Measurement, at_one_code: Measurement, clocks: int | None = None
) -> Iterator[tuple[int, Indices, Decoded]]:
    """Yield the twin, the edge numbers and the codes of each group in a state.

    Args:
        spec: The rig's description.
        state: The edges whose codes are wanted.
        at_one_code: The same chips, measured with all of them at one code.
        clocks: How many clocks have been sent since power-up, if that is known.
    """
    sizes, sigmas = sizes_of(state, at_one_code)
    for twin, group in each_group(state):
        edges = group[np.isfinite(sizes[twin, group])]
        if len(edges):
            hints = None if state.codes is None else state.codes[twin, edges]
            yield twin, edges, decode(spec, sizes[twin, edges], sigmas[twin, edges], hints, clocks)


def sizes_of(state: Measurement, at_one_code: Measurement) -> tuple[Floats, Floats]:
    """Return each resistance with its own chip's tolerance divided out, and the sigma of that.

    Both arrays are by `[twin, edge]`, with NaN for an edge that either measurement lacks.
    """
    ohms = compared_ohms(state)
    chip_ohms = compared_ohms(at_one_code)
    sizes = ohms / chip_ohms
    doubts = np.hypot(state.sigma_ohms / ohms, at_one_code.sigma_ohms / chip_ohms)
    return sizes, sizes * doubts
