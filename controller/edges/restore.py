"""Write a measured state back, with no write port.

Every edge is first run into the top end stop. That one move tells us every code, brings the twins
together, and lets each chip's size be measured, which turns the snapshot's ratios into codes. From
there the edges are counted down, waiting at the stop for as long as their parity needs.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.edges.digipot import (
    CHIP_RATIO,
    TAP_SIGMA_CODES,
    TOP_CODE,
    ohms_per_code,
    wiper_codes,
)
from controller.edges.measurement import Measurement, each_group
from controller.edges.measuring.measure import FINE, HIGH_QUANTILE, fault_in, least_ohms, measure
from controller.edges.measuring.unmeasured import uncertain_edges
from controller.edges.restoration import Restoration
from controller.edges.scale.known_steps import measure_with_steps
from controller.edges.scale.sources import decoded_groups, sizes_of
from controller.edges.snapshot_file import check_writable, to_document, write_stored
from controller.edges.steering.engine import Steering, steering_needs
from controller.edges.steering.walks import clocks_to, walk, walk_to_top
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import HardwareError, InputError, TwinrigError
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

MOST_CLOCKS = 400
_CORRECTIONS = 2
_CHECK_PATIENCE_S = 8.0
#: An edge is within one code of where it was if it is measured to be under this far: two, less a tap's own error.
_WITHIN_ONE_CODE = 1.75
#: If this many codes from steps scatter by over this much, the scale is in doubt by this share.
_FEWEST_STEPPED, _UNEVEN_CODES, _UNEVEN_DOUBT = 6, 0.7, 2 / TOP_CODE


def save(
    rig: Rig, path: Path, *, clock: bool = True, progress: Progress | None = None
) -> Measurement:
    check_writable(path, "snapshot", rig.spec)
    state = (
        measure_with_steps(rig, progress)
        if clock
        else measure(rig, progress=progress, precision=FINE)
    )
    rig.recovery.check_not_wiped()
    _check_worth_keeping(rig.spec, state)
    write_stored(path, "snapshot", rig.spec, to_document(state))
    return state


def align(rig: Rig, progress: Progress | None = None) -> Restoration:
    """Bring each edge of the clamped twin to the code that it has in the free twin."""
    if needs := steering_needs(rig.spec):
        raise InputError(
            f"{rig.spec.name}: steering the edges takes {needs}; add what is missing under [wiring]"
        )
    ticks = rig.ticks
    state = measure_with_steps(rig, part_of(progress, 0.0, 0.45))
    _check_worth_keeping(rig.spec, state)
    return replace(restore(rig, state, part_of(progress, 0.45, 1.0)), clocks=rig.ticks - ticks)


def restore(rig: Rig, snapshot: Measurement, progress: Progress | None = None) -> Restoration:
    """Put both twins at the codes that the free twin had in the snapshot. The rig is left safe."""
    if (snapshot.groups[0] < 0).all():
        raise InputError("the snapshot holds no resistance of the free twin; save it again")
    if needs := steering_needs(rig.spec):
        now = measure(rig, progress=progress)
        return _compared(
            rig.spec, snapshot, now, f"no clock was sent: steering the edges takes {needs}"
        )
    start = measure(rig, progress=part_of(progress, 0.0, 0.15), precision=0.05, patience_s=0.0)
    if fault := fault_in(start):
        raise HardwareError(f"{rig.spec.name}: no clock was sent, because {fault}")
    try:
        return _steered(rig, snapshot, start, progress)
    except BaseException as error:
        error.add_note("The edges were left on their way. Restore again to finish.")
        raise
    finally:
        rig.make_safe()


def _steered(
    rig: Rig, snapshot: Measurement, start: Measurement, progress: Progress | None
) -> Restoration:
    spec = rig.spec
    ticks = rig.ticks
    steering = Steering(rig)
    steering.assume_at_least(least_ohms(spec, start.ohms))
    walk_to_top(steering, part_of(progress, 0.15, 0.3))
    top, notes = _top(
        measure(rig, progress=part_of(progress, 0.3, 0.55, "measuring the chips"), precision=FINE)
    )
    goal, goal_doubt = _goal(spec, snapshot, top, notes)
    codes = np.full(len(goal), TOP_CODE)
    reachable = np.nan_to_num(goal, nan=TOP_CODE).clip(0, TOP_CODE).astype(np.intp)
    before = np.inf
    high_code = max(float(np.quantile(reachable, HIGH_QUANTILE, method="lower")) / 2, 1.0)
    for attempt in range(1 + _CORRECTIONS):
        stage = part_of(progress, 1 - 0.45 / 8**attempt, 1 - 0.45 / 8 ** (attempt + 1))
        codes = walk(
            steering, codes, reachable, MOST_CLOCKS - (rig.ticks - ticks), part_of(stage, 0.0, 0.4)
        )
        now, found = _check(rig, top, codes, high_code, part_of(stage, 0.4, 1.0, "checking"))
        # An edge that the twins disagree on, or that never reached the top, is not cured by more clocks.
        sound = (found[0] == found[1]) & _reached(top)[0]
        codes = np.where(sound, found[0], codes).clip(0, TOP_CODE).astype(np.intp)
        codes_left = np.abs(codes - reachable).sum()
        if not 0 < codes_left < before or clocks_to(codes, reachable) > MOST_CLOCKS - (
            rig.ticks - ticks
        ):
            break
        before = codes_left
    part_of(progress, 0.0, 1.0)("checking", 1.0)
    if (unchecked := np.isnan(found).any(axis=0) & np.isfinite(goal)).any():
        notes.append(f"stepped by count, but could not be checked: {_names(snapshot, unchecked)}")
    left = np.where(np.isinf(now.ohms) & ~np.isinf(snapshot.ohms[0]), np.inf, found - goal)
    return _result(spec, snapshot, goal, left, goal_doubt, rig.ticks - ticks, notes)


def _check(
    rig: Rig, top: Measurement, counted: Indices, high_code: float, progress: Progress
) -> tuple[Measurement, Floats]:
    """A measurement, and the codes by it. A miss stands only if a second, more careful one shows it too."""
    told = part_of(progress, 0.0, 0.7)
    first = measure(
        rig, progress=told, precision=2 * FINE, patience_s=_CHECK_PATIENCE_S, high_code=high_code
    )
    rough = _codes_found(rig.spec, first, top, counted)
    if not (np.abs(rough - counted) > 0).any():
        return first, rough
    second = measure(rig, progress=part_of(progress, 0.7, 1.0), precision=FINE, high_code=high_code)
    found = _codes_found(rig.spec, second, top, counted)
    confirmed = (found - counted) * (rough - counted) > 0
    return second, np.where(confirmed | (found == counted), found, np.nan)


def _top(measured: Measurement) -> tuple[Measurement, list[str]]:
    """An edge that is far lower than its fellows did not get to the top. Its chip is taken as typical, ± 100 %."""
    ohms = measured.ohms.copy()
    sigmas = measured.sigma_ohms.copy()
    for twin, edges in each_group(measured):
        typical = np.quantile(ohms[twin, edges], 0.5, method="higher")
        low = edges[ohms[twin, edges] * CHIP_RATIO < typical]
        ohms[twin, low] = sigmas[twin, low] = typical
    failed = (ohms > measured.ohms).any(axis=0)
    notes = [
        f"did not follow the clock to the top: {_names(measured, failed)}; run `twinrig doctor`"
    ]
    return replace(measured, ohms=ohms, sigma_ohms=sigmas), notes if failed.any() else []


def _reached(top: Measurement) -> NDArray[np.bool_]:
    return top.sigma_ohms < top.ohms


def _goal(
    spec: RigSpec, snapshot: Measurement, top: Measurement, notes: list[str]
) -> tuple[Floats, Floats]:
    """The code for each edge, and how many codes from that it may have been."""
    codes = np.full(snapshot.ohms.shape, np.nan)
    whole = True
    doubt = 0.0
    scale_doubts = np.zeros(codes.shape)
    for twin, edges, decoded in decoded_groups(spec, snapshot, top):
        codes[twin, edges] = decoded.codes
        uneven = _shows_uneven_taps(snapshot, edges, decoded.codes)
        scale_doubts[twin, edges] = (
            0.0 if decoded.other_chips else max(decoded.doubt, uneven * _UNEVEN_DOUBT)
        )
        whole = whole and decoded.whole
        doubt = max(doubt, decoded.doubt)
    apart = np.abs(codes[0] - codes[1]) > 0.9 + 4 * _sigma_codes(spec, snapshot, codes)
    # On a few other chips, each twin can fall on whole codes by chance, but hardly on the same ones.
    stepped_alike = (
        snapshot.codes is not None
        and np.nanmax(np.abs(np.diff(snapshot.codes, axis=0)), initial=0.0) < 2
    )
    if not whole or (apart.mean() > 0.5 and stepped_alike):
        notes.append(
            "the snapshot's resistances fall between the codes of these chips, so the nearest were taken"
        )
    elif doubt > 2 / TOP_CODE:
        notes.append(
            "the snapshot fixes ratios and no scale, so the network answers as it did but its codes may differ"
        )
    elif apart.any():
        offsets = [
            f"{snapshot.edges[e]} by {codes[1, e] - codes[0, e]:+.0f}"
            for e in np.flatnonzero(apart)
        ]
        notes.append(
            f"the clamped twin had drifted from the free one, and was brought to it: {listed(offsets)}"
        )
    goal = np.rint(codes[0]) + 0.0
    sizes, sigmas = sizes_of(snapshot, top)
    shares = np.hypot(scale_doubts[0], 4 * sigmas[0] / sizes[0])
    return goal, np.abs(codes[0] - goal) + (codes[0] + wiper_codes(spec)) * shares


def _shows_uneven_taps(snapshot: Measurement, edges: Indices, codes: Floats) -> bool:
    """On such chips the codes that steps gave scatter widely, and a wrong scale can fit whole codes by chance."""
    if snapshot.codes is None:
        return False
    misses = snapshot.codes[:, edges] - codes
    misses = misses[np.isfinite(misses)]
    return len(misses) >= _FEWEST_STEPPED and bool(misses.std() > _UNEVEN_CODES)


def _sigma_codes(spec: RigSpec, state: Measurement, codes: Floats) -> Floats:
    return ((codes + wiper_codes(spec)) * state.sigma_ohms / state.ohms).max(axis=0)


def _codes_found(spec: RigSpec, now: Measurement, top: Measurement, counted: Indices) -> Floats:
    """Each edge's code as measured. The count stands wherever the measurement cannot tell it wrong."""
    wiper = wiper_codes(spec)
    sizes, sigmas = sizes_of(now, top)
    found = np.full(sizes.shape, np.nan)
    for twin, group in each_group(now):
        if len(edges := group[np.isfinite(sizes[twin, group])]):
            scales = (counted[edges] + wiper) / sizes[twin, edges]
            doubts = np.hypot(
                sigmas[twin, edges] / sizes[twin, edges], TAP_SIGMA_CODES / (counted[edges] + wiper)
            )
            # The median by weight, which an edge that is off its count cannot pull.
            order = scales.argsort()
            weight = np.cumsum(
                1 / np.maximum(doubts, np.quantile(doubts, 0.5, method="lower"))[order] ** 2
            )
            middle = order[weight.searchsorted(weight[-1] / 2)]
            measured = scales[middle] * sizes[twin, edges] - wiper
            misses = np.abs(measured - counted[edges])
            # Chips that are less linear than usual show it in the misses of most edges.
            allowed = np.maximum(
                4 * (measured + wiper) * np.hypot(doubts, doubts[middle]),
                min(4 * np.median(misses), 1.2),
            )
            agrees = misses < allowed
            agrees &= _reached(top)[twin, edges]
            found[twin, edges] = np.where(agrees, counted[edges], np.rint(measured))
    return found


def _compared(spec: RigSpec, snapshot: Measurement, now: Measurement, note: str) -> Restoration:
    """All that a rig with too few drives can do: say how far it is from the snapshot, in nominal codes."""
    left = np.where(np.isinf(now.ohms) & ~np.isinf(snapshot.ohms), np.inf, np.nan)
    doubt = np.zeros(left.shape)
    for twin, group in each_group(now):
        if len(edges := group[snapshot.groups[twin, group] >= 0]):
            then = snapshot.ohms[twin, edges]
            ohms = now.ohms[twin, edges]
            left[twin, edges] = (
                np.rint((ohms * np.median(then / ohms) - then) / ohms_per_code(spec)) + 0.0
            )
            sigma_ohms = np.hypot(
                snapshot.sigma_ohms[twin, edges], now.sigma_ohms[twin, edges] * then / ohms
            )
            doubt[twin, edges] = 4 * sigma_ohms / ohms_per_code(spec)
    goal = np.where(np.isfinite(left[0]), np.rint(snapshot.ohms[0] / ohms_per_code(spec)), np.nan)
    notes = [note, "only ratios were compared, and the codes are nominal", *now.notes]
    if (unsure := (left != 0) & (np.abs(left) < doubt)).any():
        notes.append(f"could not be checked: {_names(snapshot, unsure.any(axis=0))}")
    return _result(
        spec, snapshot, goal, np.where(unsure, np.nan, left), np.zeros(len(goal)), 0, notes
    )


def _result(
    spec: RigSpec,
    snapshot: Measurement,
    goal: Floats,
    left: Floats,
    goal_doubt: Floats,
    clocks: int,
    notes: list[str],
) -> Restoration:
    if (unknown := np.isnan(goal) & ~np.isinf(snapshot.ohms[0]) & ~np.isinf(left[0])).any():
        notes.append(f"not restored, for want of a measurement: {_names(snapshot, unknown)}")
    if (cut := np.isinf(snapshot.ohms[0])).any():
        notes.append(f"cut when the snapshot was taken, and so left out: {_names(snapshot, cut)}")
    misses = np.nan_to_num(np.abs(left)).max(axis=0)
    doubtful = np.isin(snapshot.edges, uncertain_edges(spec, snapshot)) | (
        misses + goal_doubt > _WITHIN_ONE_CODE
    )
    unsure = tuple(
        snapshot.edges[edge] for edge in np.flatnonzero((doubtful & (misses <= 1)) | unknown)
    )
    if (doubtful := doubtful & (misses <= 1) & ~unknown).any():
        notes.append(
            f"the snapshot was unsure of {_names(snapshot, doubtful)}, which may be more than a code off"
        )
    ok = not unsure and not (misses > 1).any()
    return Restoration(snapshot.edges, goal, left, ok, clocks, tuple(notes), unsure)


def _check_worth_keeping(spec: RigSpec, state: Measurement) -> None:
    if fault_in(state) or (state.groups[0] < 0).all():
        raise TwinrigError(
            f"{spec.name}: its state cannot be taken: {'; '.join(state.notes) or 'every edge is cut'}"
        )


def _names(state: Measurement, chosen: ArrayLike) -> str:
    return listed(state.edges[edge] for edge in np.flatnonzero(chosen))
