"""Codes from ratios. Once each chip's ohms per code is known, few scales put every edge on a whole code."""

from typing import NamedTuple

import numpy as np

from controller.edges.digipot import LEAST_TAP_SIGMA_CODES, POWER_UP_CODE, TAP_SIGMA_CODES, TOP_CODE
from drivers.ports import Floats

# Costs are in units of chi-squared. Each is capped, so that one faulty edge cannot outvote the rest.
_MOST_COST = 16.0
#: Edges keep one parity unless they meet an end stop, so each that differs counts a little against a scale.
_PARITY_COST = 1.5
_TIE_COST = 1.5
_RIVAL_COST = 6.0
#: A code that was found by steps is uncertain by this much, and by this many times the scatter of the taps.
_HINT_SIGMA_CODES, _HINT_TAP_SIGMAS = 0.5, 6.0
#: Hints that scatter by more than this share about one scale were found on other chips.
_OTHER_CHIPS = 0.04


class Decoded(NamedTuple):
    #: The code of each edge, not rounded.
    codes: Floats
    #: They fall on whole codes. If not, these are other chips, or less linear ones.
    whole: bool
    #: How far, as a share, the furthest scale that fits about as well is from this one. 0 if there is none.
    doubt: float
    #: They are of other chips, so that no code is the right one, and only their ratios count.
    other_chips: bool = False


def decode(
    sizes: Floats,
    sigmas: Floats,
    wiper: float,
    hints: Floats | None = None,
    clocks: int | None = None,
) -> Decoded:
    """`sizes` are proportional to each code plus `wiper`. `hints` are codes known from steps, or NaN.

    `clocks`, where known, is how many were sent since power-up.
    """
    hints = np.full(len(sizes), np.nan) if hints is None else hints
    sharp = np.flatnonzero(sigmas / sizes <= 3 * np.median(sigmas / sizes))
    leaders = sizes[sharp[np.argsort(-sizes[sharp])[:2]]]
    scales = ((np.arange(1, TOP_CODE + 1) + wiper) / leaders[:, None]).reshape(-1, 1)
    # How linear the chips are is not known either, so every scale is tried for the best ones and for usual ones.
    tap_sigmas = np.repeat([LEAST_TAP_SIGMA_CODES, TAP_SIGMA_CODES], len(scales))[:, None]
    scales = np.tile(scales, (2, 1))
    codes = np.rint(scales * sizes - wiper).clip(0, TOP_CODE)
    weights = 1 / ((scales * sigmas) ** 2 + tap_sigmas**2)
    near = weights * (np.abs(scales * sizes - wiper - codes) < 0.3)
    scales = (near * sizes * (codes + wiper)).sum(axis=1, keepdims=True) / (near @ sizes**2)[
        :, None
    ]

    misses = np.minimum(weights * (scales * sizes - wiper - codes) ** 2, _MOST_COST)
    odd = (codes % 2).sum(axis=1)
    costs = misses.sum(axis=1) + _PARITY_COST * np.minimum(odd, len(sizes) - odd)
    hint_sigmas = np.hypot(_HINT_SIGMA_CODES, _HINT_TAP_SIGMAS * tap_sigmas)
    costs += np.nansum(
        np.minimum(((codes - hints) / hint_sigmas) ** 2, 4 * _MOST_COST) + 2 * np.log(hint_sigmas),
        axis=1,
    )
    if clocks is not None and clocks < TOP_CODE - POWER_UP_CODE:
        moved = codes - POWER_UP_CODE
        costs += _RIVAL_COST * ((np.abs(moved) > clocks) | ((moved - clocks) % 2 == 1)).sum(
            axis=1
        ).clip(max=3)
    # The taps' allowance is the more generous the lower the codes, which must not favour them.
    costs -= np.log(weights * scales**2).sum(axis=1)
    # Among scales that fit equally well, take the one nearest to where the edges start.
    # If they all share a code, any code fits, and only noise tells the costs apart.
    blind = np.ptp(codes[costs.argmin()]) == 0 and np.isnan(hints).all()
    tied = costs < costs.min() + (_RIVAL_COST if blind else _TIE_COST)
    best = np.where(tied, np.abs(codes.mean(axis=1) - POWER_UP_CODE), np.inf).argmin()

    # With usual taps some scale fits by chance, but not better than codes that may lie anywhere.
    surprise = (misses[best] + np.log(2 * np.pi / weights[best]).clip(max=-1.0)).sum()
    by_chance = tap_sigmas[best, 0] == TAP_SIGMA_CODES and surprise > 0 and np.isnan(hints).all()
    hint_misses = np.sort(((codes[best] - hints) / hint_sigmas[best])[np.isfinite(hints)] ** 2)
    hints_miss = len(hint_misses) > 1 and hint_misses[len(hint_misses) * 2 // 3] > _MOST_COST
    if np.mean(misses[best] > _RIVAL_COST) > 0.25 or by_chance or hints_miss:
        return _between_codes(sizes, wiper, hints)
    rivals = (costs < costs[best] + _RIVAL_COST) & (codes != codes[best]).any(axis=1)
    doubt = float(np.abs(scales[rivals] / scales[best] - 1).max(initial=0.0))
    return Decoded(scales[best] * sizes - wiper, True, doubt)


def _between_codes(sizes: Floats, wiper: float, hints: Floats) -> Decoded:
    """With no whole codes to go by: what the hints say, or else mid-scale, as far as the top end stop allows."""
    scales = ((hints + wiper) / sizes)[np.isfinite(hints)]
    scale = np.median(scales) if len(scales) else POWER_UP_CODE / sizes.mean()
    codes = min(scale, (TOP_CODE + wiper) / sizes.max()) * sizes - wiper
    if len(scales) < 2:
        return Decoded(codes, False, 1.0)
    scatter = float(np.std(scales, ddof=1) / scale)
    return Decoded(
        codes,
        False,
        3 * scatter / len(scales) ** 0.5,
        other_chips=len(scales) > 2 and scatter > _OTHER_CHIPS,
    )
