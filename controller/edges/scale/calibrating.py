"""Measure the chips of boards that were just powered up, when every edge is at one known code."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.edges.measurement import FREE, Measurement, compared_ohms, each_group
from controller.edges.scale.known_steps import measure_twice, measure_with_steps
from controller.edges.scale.sources import as_power_up, why_unusable
from controller.edges.snapshot_file import check_writable, to_document, write_stored
from controller.edges.steering.engine import Steering, steering_needs
from controller.edges.steering.round_trip import RoundTrip, is_at_bottom
from controller.messages.progress import Progress, part_of
from drivers.errors import TwinrigError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: Under this share of the range, a tap's error hides a chip's size. Chips that power up there are
#: calibrated at mid-scale.
_LEAST_CALIBRATED_SHARE = 0.4


def calibration_takes_clocks(spec: RigSpec) -> bool:
    """Say whether the chips power up so low that `calibrate` raises them, and brings them back."""
    board = spec.board
    return board.start_code < _LEAST_CALIBRATED_SHARE * board.taps and not steering_needs(spec)


def calibrate(rig: Rig, path: Path, progress: Progress | None) -> Measurement:
    """Measure boards that were just powered up, and store that."""
    spec = rig.spec
    check_writable(path, "calibration", spec)
    code = spec.board.start_code
    if calibration_takes_clocks(spec):
        code = spec.board.taps // 2
        measurement = _measure_raised_to(rig, code, progress)
    else:
        measurement = measure_twice(rig, progress)
    _check_usable(spec, measurement)

    at_power_up = as_power_up(spec, measurement, code)
    if at_power_up is None:
        raise _not_fresh(spec, "its edges differ by more than chips do")
    write_stored(path, "calibration", spec, to_document(at_power_up))
    return at_power_up


def _measure_raised_to(rig: Rig, code: int, progress: Progress | None) -> Measurement:
    """Raise every edge from its power-up code to this one, measure it there, and come back."""
    start_code = rig.spec.board.start_code
    first_tick = rig.ticks
    start = measure_with_steps(rig, part_of(progress, 0.0, 0.5))
    _check_usable(rig.spec, start)

    steering = Steering(rig)
    steering.assume(np.full(len(start.edges), float(start_code)))
    try:
        # Trained edges could be run into the top end stop, and would not come back.
        if not _is_at_code(steering, start, start_code):
            raise _not_fresh(rig.spec, f"its edges are not at code {start_code}")
        with RoundTrip(steering) as trip:
            for _ in range(code - start_code):
                trip.step(np.ones(len(start.edges)))
            raised = measure_twice(rig, part_of(progress, 0.5, 1.0))
    finally:
        rig.make_safe()
    return replace(raised, clocks=rig.ticks - first_tick)


def _is_at_code(steering: Steering, state: Measurement, code: int) -> bool:
    """Say whether steps found every edge near this code, or had no room because it is so low."""
    if state.codes is not None:
        return bool(np.nanmax(np.abs(state.codes - code)) < 2)
    highest = int(np.nan_to_num(compared_ohms(state)[FREE]).argmax())
    return code <= 1 and (state.sagged or is_at_bottom(steering, state, highest))


def _check_usable(spec: RigSpec, measurement: Measurement) -> None:
    if measurement.shorted or not measurement.steady or not each_group(measurement):
        raise TwinrigError(f"{spec.name}: {why_unusable(measurement)}")


def _not_fresh(spec: RigSpec, sign: str) -> TwinrigError:
    return TwinrigError(
        f"{spec.name}: {sign}, so it is not as it powers up. Keep its state with `twinrig save`, "
        "then run `twinrig reset`; if that is no cure, run `twinrig doctor`"
    )
