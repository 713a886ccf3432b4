"""Edges whose twins are on different codes, as against twins whose chips merely differ in size."""

from collections.abc import Iterator

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Finding
from controller.doctor.stepping.changes import Response, over_twins, spread, typical
from controller.edges.digipot import TAP_SIGMA_CODES
from controller.edges.measurement import Measurement, shares_of_highest
from drivers.ports import Floats, Indices

#: The spread of the ratio of twin chips: if they are as well matched as any, and if each is within 2 %.
_LEAST_TWIN_SPREAD, _TWIN_SPREAD = 0.007, 0.012
_SIGMAS = 4.7
_ENOUGH_TO_JUDGE_SPREAD = 12
#: Where no steps have shown the codes, the highest edge is taken to be no lower than this.
_LEAST_HIGHEST_CODE = 48
#: An edge under this share of the highest may be at code 0, where one wiper can be 2.5 times its twin.
_MAYBE_CODE_0, _WIPER_SPREAD = 0.02, 0.4


def twins_apart(
    state: Measurement, names: list[str], response: Response | None
) -> Iterator[Finding]:
    """Those that differ by more than chips do. `state` is the response's base, or the one before any step."""
    shares = shares_of_highest(state)
    codes = np.where((shares < _MAYBE_CODE_0) | state.sagged, 0.0, shares * _LEAST_HIGHEST_CODE)
    tap_sigma = TAP_SIGMA_CODES
    if response is not None:
        stepped = 0.9 * over_twins(response.codes) - (
            0 if state is response.base else response.made
        )
        codes = np.where((over_twins(response.gains) == 1) & (codes > 0), stepped, codes)
        tap_sigma = response.tap_sigma
    for edges in _compared_in_both_twins(state, fewest=2):
        apart = np.log(state.ohms[1, edges] / state.ohms[0, edges])
        # At a low code the tap counts for more than the chip's size, and at code 0 only the wiper does.
        taps = np.minimum(1.5 * tap_sigma / np.maximum(codes[edges], 0.1), _WIPER_SPREAD)
        doubt = np.hypot(np.hypot(*spread(state)[:, edges]), taps)
        common, unsure = _common(
            apart, doubt, None if response is None else response.codes[:, edges]
        )
        apart -= common
        limit = _SIGMAS * np.hypot(
            doubt, _chip_spread(apart, doubt) * np.sqrt(1 + 1.3 / len(edges))
        )
        for place in np.flatnonzero(np.expm1(np.abs(apart)) > limit):
            if name := names[edges[place]]:
                other = (
                    f" (or else {state.edges[edges[1 - place]]} is off the other way)"
                    if unsure
                    else ""
                )
                yield _finding(name, apart[place], other)


def twins_drawing_apart(
    response: Response, lower: Measurement, steps: Indices, names: list[str]
) -> Iterator[Finding]:
    """Those whose ratio changes as they step down together. The chips' sizes play no part in that."""
    base = response.base
    codes = over_twins(response.codes)
    sound = (response.gains == 1).all(axis=0) & (lower.groups >= 0).all(axis=0)
    for group in _compared_in_both_twins(base, fewest=3):
        if (
            len(edges := group[sound[group]]) < 3
            or (np.ptp(lower.groups[:, edges], axis=1) > 0).any()
        ):
            continue
        before, after = (
            np.log(state.ohms[1, edges] / state.ohms[0, edges]) for state in (base, lower)
        )
        code_before = codes[edges]
        code_after = codes[edges] + steps[edges]
        taps = (
            np.sqrt(2)
            * response.tap_sigma
            * np.hypot(1 / code_before, 1 / code_after)
            * (steps[edges] != 0)
        )
        doubt = np.linalg.norm([*spread(base)[:, edges], *spread(lower)[:, edges], taps], axis=0)
        change = after - before - typical(after - before, doubt)
        limit = _SIGMAS * np.hypot(doubt, 1.3 * np.median(doubt) / np.sqrt(len(edges)))
        for place in np.flatnonzero((np.abs(change) > limit) & (steps[edges] != 0)):
            if name := names[edges[place]]:
                yield _finding(name, change[place] * code_after[place] / -steps[edges[place]])


def _finding(name: str, log_ratio: float, doubt: str = "") -> Finding:
    side = "above" if log_ratio > 0 else "below"
    return finding("twin_offset", name, apart=abs(np.expm1(log_ratio)), side=side, doubt=doubt)


def _compared_in_both_twins(state: Measurement, fewest: int) -> Iterator[Indices]:
    groups = np.where(
        (state.groups >= 0).all(axis=0),
        state.groups[0] * (len(state.edges) + 1) + state.groups[1],
        -1,
    )
    for group in np.unique(groups[groups >= 0]):
        if len(edges := np.flatnonzero(groups == group)) >= fewest:
            yield edges


def _common(apart: Floats, doubt: Floats, codes: Floats | None) -> tuple[float, bool]:
    """The part of `apart` that is only the twins' scales, and whether that had to be guessed."""
    agreeing = np.abs(apart - apart[:, None]) < 3 * np.hypot(
        np.hypot(doubt, doubt[:, None]), 2 * _TWIN_SPREAD
    )
    weights = 1 / np.hypot(doubt, _TWIN_SPREAD)
    votes = agreeing.sum(axis=1)
    tied = np.flatnonzero(votes == votes.max())
    # With no majority, as on a divider, only the codes that the steps revealed can say which edges are right.
    if split := 2 * votes.max() <= len(apart):
        known = codes is not None and bool(np.isfinite(codes[:, tied]).all())
        tied = tied[
            np.argsort(
                np.abs(codes[1] - codes[0])[tied] if codes is not None and known else apart[tied]
            )
        ]
        split = not known and len(apart) == 2
    else:
        tied = tied[np.argsort(doubt[tied])]
    chosen = agreeing[tied[0]]
    return float(
        np.quantile(apart[chosen], 0.5, weights=weights[chosen], method="inverted_cdf")
    ), bool(split)


def _chip_spread(apart: Floats, doubt: Floats) -> float:
    """As usual, unless enough edges show the chips to be far better or worse."""
    clear = np.sort(np.abs(apart[doubt < _TWIN_SPREAD]))[
        :-2
    ]  # The furthest apart may be the faulty ones.
    if len(clear) < _ENOUGH_TO_JUDGE_SPREAD // 2:
        return _TWIN_SPREAD
    seen = 1.25 * float(np.sqrt(np.mean(clear**2)))
    better = len(clear) >= _ENOUGH_TO_JUDGE_SPREAD and 2 * seen < _TWIN_SPREAD
    return max(2 * seen, _LEAST_TWIN_SPREAD) if better else max(0.8 * seen, _TWIN_SPREAD)
