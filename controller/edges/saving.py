"""Take a snapshot of the edges, and judge whether it could be restored to within one code."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.edges.comparing import SIGMAS
from controller.edges.digipot import TAP_SIGMA_CODES, ohms_per_code
from controller.edges.measurement import (
    FREE,
    Measurement,
    compared_ohms,
    each_group,
    edge_names,
    with_note,
)
from controller.edges.measuring.coupling import read_leaks
from controller.edges.measuring.drive_sets import DriveSetPlanner
from controller.edges.scale.known_steps import Steps, measure_twice, step_and_measure
from controller.edges.scale.sources import why_unusable
from controller.edges.snapshot_file import to_document, write_stored
from controller.edges.steering.engine import steering_needs
from controller.messages.progress import Progress
from controller.messages.wording import listed
from drivers.errors import TwinrigError
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: Twins that differ by more than this are two codes apart, and a restore would move one that far.
_APART_CODES = 1.5
#: The median size of a normal error, in sigmas.
_MEDIAN_SIGMAS = 0.6745
#: It takes this many edges to tell how well the twins' chips are matched.
_FEWEST_MATCHED = 6
#: Twins are apart if they differ by this many times the usual mismatch of their chips.
_MISMATCH_SIGMAS = 8
#: A floating node may follow the other twin by this share, which bends no edge by a code.
_MOST_LEAK = 0.01
#: Ratios alone fix the codes only among this many edges. This and the next were found by trial.
_FEWEST_FOR_RATIOS = 12
#: This many of them must be middling. High and low edges fall near whole codes at many scales.
_FEWEST_MIDDLING = 7
#: The shares of the highest edge between which an edge is middling.
_MIDDLING_SHARES = (0.1, 0.55)


def take_snapshot(rig: Rig, *, clock: bool = True, progress: Progress | None = None) -> Measurement:
    """Measure the edges for `store_snapshot`, and say in the result whether they can come back.

    With `clock`, steps find their scale, and show that every chip follows the clock.
    """
    spec = rig.spec
    steps = None
    if clock:
        state, steps = step_and_measure(rig, progress)
    else:
        state = measure_twice(rig, progress)
    check_worth_keeping(spec, state)

    reason = _why_not_restorable(spec, state, steps, clock=clock)
    if not reason and _has_unknown_coupling(rig):
        reason = (
            "the twins are coupled, which bends every ratio. Run `twinrig tune`, and save again"
        )
    if not reason:
        return replace(state, restorable=True)
    note = f"this snapshot may not come back to within one code, because {reason}"
    return with_note(replace(with_doubts_kept(state, steps), restorable=False), note)


def store_snapshot(spec: RigSpec, path: Path, state: Measurement) -> None:
    """Write what `take_snapshot` gave to a file."""
    write_stored(path, "snapshot", spec, to_document(state))


def check_worth_keeping(spec: RigSpec, state: Measurement) -> None:
    """Raise if the readings show a short, or no edge at all."""
    if state.shorted or (state.groups[FREE] < 0).all():
        raise TwinrigError(f"{spec.name}: its state cannot be taken: {why_unusable(state)}")


def with_doubts_kept(state: Measurement, steps: Steps | None) -> Measurement:
    """Return the state with nothing in it that a later restore would trust too far."""
    if not state.steady:
        # Bad readings can spoil any edge, so none is given as known to better than a twentieth.
        return replace(state, sigma_ohms=np.maximum(state.sigma_ohms, state.ohms / 20))
    if steps is not None and state.codes is not None:
        return replace(state, codes=np.where(steps.slipped, np.nan, state.codes))
    return state


def _why_not_restorable(
    spec: RigSpec, state: Measurement, steps: Steps | None, *, clock: bool
) -> str:
    """Say why a restore might miss and what to do about that, or return "" if it should not."""
    cure = "Before you reset, run `twinrig doctor`, mend what it finds, and save again"
    if not state.steady:
        return f"its readings are unsteady or unexplained. {cure}"
    if needs := steering_needs(spec):
        return f"steering the edges takes {needs}. It can be compared with the boards as it is"
    if clock and steps is None:
        return f"no steps could be measured. {cure}"

    if 2 * len(state.unverified) > len(state.edges):
        return f"the last readings could not confirm it. {cure}"
    if steps is not None:
        unmoved = np.isnan(steps.codes) & ~np.isinf(state.ohms)
        left_off = np.isin(state.edges, list(state.off_by_codes))
        if names := edge_names(state, (unmoved | steps.slipped | left_off).any(axis=0)):
            return f"{listed(names)} could not be seen to follow every clock. {cure}"
    if names := edge_names(state, _twins_apart(spec, state, steps)):
        return (
            f"the twins seem to be on different codes at {listed(names)}, and both would get the "
            "free twin's. Run `twinrig align`, and save again. If that is no cure, the chips' taps "
            "are uneven"
        )
    unmeasured = edge_names(state, np.isnan(state.ohms).any(axis=0))
    if names := unmeasured + state.uncertain:
        advice = "Run `twinrig tune`" if clock else "Allow the clock"
        return f"{listed(names)} could not be measured well enough. {advice}, and save again"
    if steps is None and not _ratios_fix_codes(spec, state):
        return (
            "it has only ratios, which fit more than one set of codes. The network will answer as "
            "it did; to keep its codes too, save it with the clock"
        )
    return ""


def _has_unknown_coupling(rig: Rig) -> bool:
    """Say whether one twin's voltages reach the other, on a bench whose tuning does not say so.

    No reading with the twins driven alike can show that, so they are driven differently.
    """
    if rig.spec.wiring.needs_operator or (rig.tuning is not None and rig.tuning.coupling_ohms):
        return False
    leaking = []
    try:
        for drive_set in DriveSetPlanner(rig.spec).around_each_node():
            rig.connect(both=[rig.network.nodes[node] for node in drive_set.driven])
            leaks = read_leaks(rig, drive_set)
            leaking.append((leaks.shares - SIGMAS * leaks.sigmas > _MOST_LEAK).any())
    finally:
        rig.make_safe()
    return any(leaking)


def _ratios_fix_codes(spec: RigSpec, state: Measurement) -> bool:
    """Say whether just one scale should put these ratios on whole codes, once the chips are known.

    Twice any codes are whole codes too. That is ruled out only by some edge being in the upper half
    of the range, as it is in a network that was trained from there.
    """
    if spec.board.start_code < spec.board.taps // 2:
        return False
    lowest_share, highest_share = _MIDDLING_SHARES
    for twin, edges in each_group(state):
        shares = state.ohms[twin, edges] / state.ohms[twin, edges].max()
        middling = (shares > lowest_share) & (shares < highest_share)
        if len(edges) < _FEWEST_FOR_RATIOS or np.count_nonzero(middling) < _FEWEST_MIDDLING:
            return False
    return True


def _twins_apart(spec: RigSpec, state: Measurement, steps: Steps | None) -> Mask:
    """Return the edges whose twins are seen to be two codes or more apart."""
    ohms = compared_ohms(state)
    if steps is None:
        sizes = ohms[FREE] / np.nanmax(ohms[FREE]) * spec.board.top_code
        return _apart_by_resistance(state, sizes)

    # Each twin's steps give its own code, whatever its chip's size. The taps at both ends of those
    # steps are in it, and most edges show how uneven the taps are.
    free_codes, clamped_codes = steps.codes
    offsets = np.abs(clamped_codes - free_codes)
    leverage = np.hypot(*np.hypot(steps.leverage, steps.leverage - 1))
    tap_sigma = np.clip(_usual_size(offsets / leverage), TAP_SIGMA_CODES / 2, TAP_SIGMA_CODES)
    sigma_codes = np.hypot(tap_sigma * leverage, np.hypot(*steps.sigma_codes))
    by_steps = offsets > np.maximum(SIGMAS * sigma_codes, _APART_CODES)
    return by_steps | _apart_by_resistance(state, ohms[FREE] / ohms_per_code(spec))


def _apart_by_resistance(state: Measurement, sizes: Floats) -> Mask:
    """Return the edges whose twins differ by far more than most do. `sizes` are in codes."""
    ohms = compared_ohms(state)
    free_ohms, clamped_ohms = ohms
    ratios = clamped_ohms / free_ohms
    if np.count_nonzero(np.isfinite(ratios)) < _FEWEST_MATCHED or len(each_group(state)) > 2:
        return np.zeros(len(sizes), dtype=bool)

    mismatches = np.abs(ratios / np.nanmedian(ratios) - 1)
    noise = SIGMAS * np.hypot(*(state.sigma_ohms / ohms))
    allowed = np.hypot(_MISMATCH_SIGMAS * _usual_size(mismatches), noise)
    return (mismatches > allowed) & (mismatches * sizes > _APART_CODES)


def _usual_size(errors: Floats) -> float:
    """Return the sigma of errors whose sizes these are, whatever a few wild ones may be."""
    return float(np.nanmedian(errors)) / _MEDIAN_SIGMAS
