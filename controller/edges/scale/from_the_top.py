"""Find codes with the help of a measurement of the same chips at the top end stop."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.edges.comparing import SIGMAS, common_shift, compare
from controller.edges.digipot import CHIP_RATIO, TAP_SIGMA_CODES, wiper_codes
from controller.edges.measurement import FREE, Measurement, each_group
from controller.edges.scale.codes import hint_slack
from controller.edges.scale.sources import decoded_groups, sizes_of
from controller.messages.wording import listed
from drivers.ports import Floats, Indices, Mask
from drivers.spec.rig_file import RigSpec

#: If the codes that steps gave scatter by more than this, the chips' taps are uneven.
_UNEVEN_CODES = 0.7
#: It takes this many such codes to judge their scatter.
_FEWEST_STEPPED = 6
#: Twins are on different codes if they differ by this much, beyond their uncertainty.
_TWINS_APART_CODES = 0.9
#: Codes are alike if the one at this quantile is at least half of the highest.
_LOW_QUANTILE = 0.2
#: However uneven the taps are, they excuse no miss of more than this.
_MOST_TAP_MISS_CODES = 1.2


class Goal(NamedTuple):
    """The codes that a snapshot asks for."""

    #: The whole code for each edge, or NaN where the snapshot gives none.
    codes: Floats
    #: How many codes from that the edge may really have been.
    error_codes: Floats
    notes: list[str]


def with_stragglers_replaced(at_top: Measurement) -> Measurement:
    """Return a measurement at the top, allowing for edges that are too low to have got there.

    The chip of such an edge is taken to be typical, with an uncertainty of 100 %.
    """
    ohms = at_top.ohms.copy()
    sigma_ohms = at_top.sigma_ohms.copy()
    for twin, edges in each_group(at_top):
        typical_ohms = np.quantile(ohms[twin, edges], 0.5, method="higher")
        stragglers = edges[ohms[twin, edges] * CHIP_RATIO < typical_ohms]
        ohms[twin, stragglers] = typical_ohms
        sigma_ohms[twin, stragglers] = typical_ohms
    return replace(at_top, ohms=ohms, sigma_ohms=sigma_ohms)


def seen_at_top(top: Measurement) -> Mask:
    """Say, by `[twin, edge]`, whether an edge was measured at the top, and was not a straggler."""
    return top.sigma_ohms < top.ohms


def goal_of(spec: RigSpec, snapshot: Measurement, top: Measurement) -> Goal:
    """Return the codes at which the chips measured in `top` match the snapshot's free twin."""
    codes = np.full(snapshot.ohms.shape, np.nan)
    scale_doubts = np.zeros(codes.shape)
    groups = list(decoded_groups(spec, snapshot, top))
    for twin, edges, decoded in groups:
        codes[twin, edges] = decoded.codes
        if decoded.other_chips:
            continue  # No scale is the right one, so none can be wrong.
        scale_doubts[twin, edges] = decoded.doubt
        if _shows_uneven_taps(snapshot, twin, edges, decoded.codes):
            scale_doubts[twin, edges] = max(decoded.doubt, 2 / spec.board.top_code)

    whole = all(decoded.whole for _, _, decoded in groups)
    doubt = max((decoded.doubt for _, _, decoded in groups), default=0.0)
    notes = _notes_on_goal(spec, snapshot, codes, whole, doubt)

    goal = np.rint(codes[FREE]) + 0.0  # Adding 0 turns a negative zero into a plain one.
    sizes, sigmas = sizes_of(snapshot, top)
    error_shares = np.hypot(scale_doubts[FREE], SIGMAS * sigmas[FREE] / sizes[FREE])
    error_codes = np.abs(codes[FREE] - goal) + (codes[FREE] + wiper_codes(spec)) * error_shares
    return Goal(goal, error_codes, notes)


def _notes_on_goal(
    spec: RigSpec, snapshot: Measurement, codes: Floats, whole: bool, doubt: float
) -> list[str]:
    """Return at most one note, on how a restored board will differ from the snapshot.

    Args:
        spec: The rig's description.
        snapshot: The saved edges.
        codes: The snapshot's codes on these chips, by `[twin, edge]`, not rounded.
        whole: Whether all of them fall on whole codes.
        doubt: How far off their scale may be, as a share.
    """
    free_codes, clamped_codes = codes
    offsets = clamped_codes - free_codes
    sigma_codes = ((codes + wiper_codes(spec)) * snapshot.sigma_ohms / snapshot.ohms).max(axis=0)
    apart = np.abs(offsets) > _TWINS_APART_CODES + SIGMAS * sigma_codes

    # On a few other chips, each twin can fall on whole codes by chance, but hardly the same ones.
    if not whole or (apart.mean() > 0.5 and _twins_stepped_alike(snapshot)):
        return [
            "the snapshot's resistances fall between the codes of these chips, so the nearest were "
            "taken"
        ]
    if doubt > 2 / spec.board.top_code:
        return [
            "the snapshot fixes ratios and no scale, so the network answers as it did but its "
            "codes may differ"
        ]
    if apart.any():
        drifts = listed(
            f"{snapshot.edges[edge]} by {offsets[edge]:+.0f}" for edge in np.flatnonzero(apart)
        )
        return [f"the clamped twin had drifted from the free one, and was brought to it: {drifts}"]
    return []


def _twins_stepped_alike(snapshot: Measurement) -> bool:
    """Say whether the codes stored in the snapshot put its twins within two codes of each other."""
    if snapshot.codes is None:
        return False
    return bool(np.nanmax(np.abs(np.diff(snapshot.codes, axis=0)), initial=0.0) < 2)


def _shows_uneven_taps(snapshot: Measurement, twin: int, edges: Indices, codes: Floats) -> bool:
    """Say whether the codes that steps gave scatter widely about these decoded ones.

    That happens on chips with uneven taps, where a wrong scale can fit whole codes by chance.
    """
    if snapshot.codes is None:
        return False
    hints = snapshot.codes[twin, edges]
    misses = (hints - codes)[np.isfinite(hints)] / hint_slack(hints)
    return len(misses) >= _FEWEST_STEPPED and bool(misses.std() > _UNEVEN_CODES)


def are_alike(codes: Indices) -> bool:
    """Say whether most codes are so near the highest that a common miss would keep their ratios."""
    return bool(len(codes) and 2 * np.quantile(codes, _LOW_QUANTILE) >= codes.max())


def codes_found(spec: RigSpec, now: Measurement, top: Measurement, counted: Indices) -> Floats:
    """Return each edge's whole code as measured `now`, by `[twin, edge]`, or NaN if it is unseen.

    `counted` is each edge's code by the count of its steps from the top. The count sets the scale,
    and stands wherever the measurement cannot show it to be wrong.
    """
    wiper = wiper_codes(spec)
    code_ohms = top.ohms / (spec.board.top_code + wiper)
    # Edges that went down together may all have missed a clock. Those at the top then show it.
    waiting = (counted == spec.board.top_code) & seen_at_top(top).all(axis=0)
    anchors = waiting if waiting.any() and are_alike(counted[~waiting]) else None
    change = compare(
        top,
        now,
        anchors=anchors,
        expected_ohms=code_ohms * (counted + wiper),
        expected_sigma_ohms=code_ohms * TAP_SIGMA_CODES,
    )
    with np.errstate(invalid="ignore"):
        misses = change.moved_ohms / code_ohms
        by_noise = SIGMAS * change.sigma_ohms / code_ohms
    if np.isnan(misses).all():
        return misses

    sizes = np.broadcast_to(counted + wiper, misses.shape)
    misses += common_shift(misses, by_noise / SIGMAS, sizes)

    # Chips that are less linear than usual show it in the misses of most edges.
    by_taps = min(SIGMAS * np.nanmedian(np.abs(misses)), _MOST_TAP_MISS_CODES)
    agrees = (np.abs(misses) < np.maximum(by_noise, by_taps)) & seen_at_top(top)
    return np.where(agrees, counted, np.rint(counted + misses))
