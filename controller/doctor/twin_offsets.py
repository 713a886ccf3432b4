"""Find edges whose twins are on different codes, and not merely on chips of different sizes.

An edge's "offset" is the logarithm of its clamped resistance over its free one. Each twin is
measured on a scale of its own, so the offsets of a group share an unknown constant.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Finding
from controller.doctor.stepping.changes import Response, mean_of_twins
from controller.edges.comparing import doubts_of
from controller.edges.digipot import TAP_SIGMA_CODES
from controller.edges.measurement import Measurement, shares_of_highest
from drivers.ports import Floats, Indices

#: The spread of the ratio of two twin chips, if each is within 2 % of their common size.
_TWIN_SPREAD = 0.012
#: That spread for chips that are as well matched as any.
_LEAST_TWIN_SPREAD = 0.007
#: An offset is reported at this many standard deviations, so that chance seldom names an edge.
_SIGMAS = 4.7
#: It takes this many edges to show that chips are better than usual, and half as many for worse.
_ENOUGH_TO_JUDGE_SPREAD = 12
#: A median is about this much less certain than a mean. The limits allow for that in the constant.
_MEDIAN_PENALTY = 1.3
#: Where no steps have shown the codes, the highest edge is taken to be at this share of the taps.
_LEAST_HIGHEST_SHARE = 3 / 8
#: An edge under this share of the highest may be at code 0.
_MAYBE_CODE_0 = 0.02
#: The spread of the offset at code 0, where one wiper can be 2.5 times its twin.
_WIPER_SPREAD = 0.4
#: Twins that differ by this share of the highest edge may be near opposite end stops.
_FAR_SHARE = 0.25
#: This many edges that are apart at once are taken to have one cause.
_MANY = 3


def twins_apart(
    state: Measurement, names: list[str], response: Response | None, taps: int
) -> Iterator[Finding]:
    """Yield a finding for each edge whose twins differ by more than chips do.

    Args:
        state: The base of the response, or the measurement from before any step.
        names: The name by which to report each edge, or "" to leave it out.
        response: How the edges answered steps, if they were stepped.
        taps: How many taps the chips have.
    """
    codes = _least_codes(state, response, taps)
    tap_sigma = TAP_SIGMA_CODES if response is None else response.tap_sigma
    for edges in _compared_in_both_twins(state, fewest=2):
        # At a low code the tap counts for more than the chip's size, and at code 0 only the wiper.
        tap_doubts = np.minimum(1.5 * tap_sigma / np.maximum(codes[edges], 0.1), _WIPER_SPREAD)
        sigmas = np.hypot(np.hypot(*doubts_of(state)[:, edges]), tap_doubts)

        offsets = _offsets(state, edges)
        stepped_codes = None if response is None else response.codes[:, edges]
        common, guessed = _common_offset(offsets, sigmas, stepped_codes)
        offsets -= common
        chip_sigma = _chip_spread(offsets, sigmas) * np.sqrt(1 + _MEDIAN_PENALTY / len(edges))
        limits = _SIGMAS * np.hypot(sigmas, chip_sigma)

        for place in np.flatnonzero(np.expm1(np.abs(offsets)) > limits):
            alternative = ""
            if guessed:
                # That happens only with two edges, either of which may be the faulty one.
                alternative = f" (or else {state.edges[edges[1 - place]]} is off the other way)"
            if name := names[edges[place]]:
                yield _finding(name, offsets[place], alternative)


def twins_drawing_apart(
    response: Response, lower: Measurement, steps: Indices, names: list[str]
) -> Iterator[Finding]:
    """Yield a finding for each edge whose offset changes as both of its twins step down.

    A few codes between the twins are a larger share of a lower edge. A difference in the chips'
    sizes stays the same share, and so plays no part.

    Args:
        response: How the edges answered steps.
        lower: A measurement with the high edges far below the response's base.
        steps: The steps that each edge made from that base.
        names: The name by which to report each edge, or "" to leave it out.
    """
    base = response.base
    codes = mean_of_twins(response.codes)
    sound = (response.gains == 1).all(axis=0) & (lower.groups >= 0).all(axis=0)
    for group in _compared_in_both_twins(base, fewest=3):
        edges = group[sound[group]]
        if len(edges) < 3 or (np.ptp(lower.groups[:, edges], axis=1) > 0).any():
            continue  # Too few are left, or they no longer share a scale.

        moved = steps[edges] != 0
        codes_before = codes[edges]
        codes_after = codes_before + steps[edges]
        # An edge that moved has met two taps in each twin.
        tap_doubts = np.sqrt(2) * response.tap_sigma * np.hypot(1 / codes_before, 1 / codes_after)
        reading_doubts = [*doubts_of(base)[:, edges], *doubts_of(lower)[:, edges]]
        sigmas = np.linalg.norm([*reading_doubts, np.where(moved, tap_doubts, 0.0)], axis=0)

        changes = _offsets(lower, edges) - _offsets(base, edges)
        changes -= _common_offset(changes, sigmas, None)[0]
        common_sigma = _MEDIAN_PENALTY * np.median(sigmas) / np.sqrt(len(edges))
        limits = _SIGMAS * np.hypot(sigmas, common_sigma)
        for place in np.flatnonzero((np.abs(changes) > limits) & moved):
            if name := names[edges[place]]:
                offset_at_base = changes[place] * codes_after[place] / -steps[edges[place]]
                yield _finding(name, offset_at_base)


def far_apart(state: Measurement, findings: list[Finding]) -> bool:
    """Say whether the twin offsets among these findings are too many or too large to step with."""
    names = [found.where for found in findings if found.kind == "twin_offset"]
    if len(names) >= _MANY:
        return True
    for edges in _compared_in_both_twins(state, fewest=_MANY):
        free, clamped = state.ohms[:, edges]
        clamped = clamped / np.median(clamped / free)
        if names and np.abs(clamped - free).max() > _FAR_SHARE * max(free.max(), clamped.max()):
            return True
    return False


def with_common_cause(findings: list[Finding], edge_count: int) -> list[Finding]:
    """Return the findings, with many twin offsets put down to one cause."""
    offsets = [found for found in findings if found.kind == "twin_offset"]
    if len(offsets) < _MANY:
        return findings
    others = [found for found in findings if found.kind != "twin_offset"]
    advice = (
        f"The twins of {len(offsets)} edges are apart at once, which points to one cause, such as "
        "a dip in the supply that sent some chips to their power-up code. "
        "Run `twinrig align`, and check the supply and its capacitors."
    )
    if 2 * len(offsets) > edge_count:
        # Each edge is judged against most of the others, so it is not known which ones are right.
        return [*others, Finding("twin_offset", "rig", advice)]
    return [*others, *(replace(found, advice=advice) for found in offsets)]


def _offsets(state: Measurement, edges: Indices) -> Floats:
    return np.log(state.clamped_ohms[edges] / state.free_ohms[edges])


def _least_codes(state: Measurement, response: Response | None, taps: int) -> Floats:
    """Return a low estimate of each edge's code in this state, since low codes excuse more."""
    shares = shares_of_highest(state)
    codes = np.where(
        (shares < _MAYBE_CODE_0) | state.sagged, 0.0, shares * _LEAST_HIGHEST_SHARE * taps
    )
    if response is None:
        return codes
    stepped_codes = 0.9 * mean_of_twins(response.codes)
    if state is not response.base:
        stepped_codes = stepped_codes - response.made
    return np.where((mean_of_twins(response.gains) == 1) & (codes > 0), stepped_codes, codes)


def _finding(name: str, offset: float, alternative: str = "") -> Finding:
    side = "above" if offset > 0 else "below"
    return finding("twin_offset", name, apart=abs(np.expm1(offset)), side=side, doubt=alternative)


def _compared_in_both_twins(state: Measurement, fewest: int) -> Iterator[Indices]:
    """Yield each set of at least `fewest` edges that share a group in both twins."""
    groups = state.groups.T  # [edge, twin]
    for pair in np.unique(groups[(groups >= 0).all(axis=1)], axis=0):
        edges = np.flatnonzero((groups == pair).all(axis=1))
        if len(edges) >= fewest:
            yield edges


def _common_offset(offsets: Floats, sigmas: Floats, codes: Floats | None) -> tuple[float, bool]:
    """Return the part of the offsets that is only the twins' scales, and whether it was guessed.

    Each edge gets a vote from every edge whose offset agrees with its own. The result is the median
    over the winner's voters. `codes` are those that steps showed, by `[twin, edge]`.
    """
    pair_sigmas = np.hypot(np.hypot(sigmas, sigmas[:, None]), 2 * _TWIN_SPREAD)
    agree = np.abs(offsets - offsets[:, None]) < 3 * pair_sigmas  # [edge, edge]
    votes = agree.sum(axis=1)
    leaders = np.flatnonzero(votes == votes.max())

    guessed = False
    if 2 * votes.max() > len(offsets):
        tie_break = sigmas
    elif codes is not None and np.isfinite(codes[:, leaders]).all():
        # With no majority, as on a divider, only the codes can say which edges are right.
        free_codes, clamped_codes = codes
        tie_break = np.abs(clamped_codes - free_codes)
    else:
        tie_break = offsets
        guessed = len(offsets) == 2
    winner = leaders[np.argsort(tie_break[leaders])[0]]

    voters = agree[winner]
    weights = 1 / np.hypot(sigmas[voters], _TWIN_SPREAD)
    common = np.quantile(offsets[voters], 0.5, weights=weights, method="inverted_cdf")
    return float(common), guessed


def _chip_spread(offsets: Floats, sigmas: Floats) -> float:
    """Return the usual spread of twin chips, unless enough edges show it to be better or worse."""
    # The two that are furthest apart may be faulty. Leaving them out understates the spread.
    well_measured = np.sort(np.abs(offsets[sigmas < _TWIN_SPREAD]))[:-2]
    # After a brown-out there are more, which stand far out from the rest.
    usual = max(float(np.median(np.abs(offsets))), _TWIN_SPREAD)
    well_measured = well_measured[well_measured < _SIGMAS * usual]
    if len(well_measured) < _ENOUGH_TO_JUDGE_SPREAD // 2:
        return _TWIN_SPREAD
    seen = 1.25 * float(np.sqrt(np.mean(well_measured**2)))

    # Either way, the result stays nearer to the usual spread than the one that was seen.
    if len(well_measured) >= _ENOUGH_TO_JUDGE_SPREAD and 2 * seen < _TWIN_SPREAD:
        return max(2 * seen, _LEAST_TWIN_SPREAD)
    return max(0.8 * seen, _TWIN_SPREAD)
