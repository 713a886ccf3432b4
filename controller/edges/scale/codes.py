"""Find codes from ratios, by trying every scale.

An edge's "size" is its resistance with its own chip's tolerance divided out. Sizes are proportional
to the code plus the wiper's resistance in codes, and few scales put them all on whole codes. Each
trial scale gets a cost, in units of chi-squared, and the cheapest wins.
"""

from typing import NamedTuple

import numpy as np

from controller.edges.digipot import LEAST_TAP_SIGMA_CODES, TAP_SIGMA_CODES, wiper_codes
from drivers.ports import Floats
from drivers.spec.board import Board
from drivers.spec.rig_file import RigSpec

#: The cost of one edge's miss is capped at four sigmas, so that it cannot outvote the rest.
_MOST_COST = 16.0
#: Edges keep one parity unless they meet an end stop, so each that differs costs this little.
_PARITY_COST = 1.5
#: Scales whose costs are this close fit equally well.
_TIE_COST = 1.5
#: A scale whose cost is within this of the best cannot be ruled out.
_RIVAL_COST = 6.0
#: At most this many edges count against a scale for being where the clocks could not take them.
_MOST_UNREACHABLE = 3
#: Only an edge within this much of a whole code helps to refine a scale.
_NEAR_CODES = 0.3
#: A code that was found by steps is uncertain by at least this much.
_HINT_SIGMA_CODES = 0.5
#: It is also uncertain by this many times the taps' scatter, which a short trip magnifies.
_HINT_TAP_SIGMAS = 6.0
#: A long trip leaves this share of those uncertainties.
_LONG_TRIP_SLACK = 0.65
#: If more than this share of the edges miss their whole codes, no scale fits.
_MOST_MISSING = 0.25
#: Hints that scatter by more than this share about one scale were found on other chips.
_OTHER_CHIPS = 0.04


class Decoded(NamedTuple):
    """The codes of one group of edges."""

    #: The code of each edge, not rounded.
    codes: Floats
    #: Whether they fall on whole codes. If not, these are other chips, or less linear ones.
    whole: bool
    #: How far off, as a share, is the furthest scale that fits about as well. 0 if there is none.
    doubt: float
    #: The sizes are of other chips, so that no code is the right one and only their ratios count.
    other_chips: bool = False


class _Trials(NamedTuple):
    """Every scale that is tried. An array is by `[trial, edge]`, or has just one column."""

    #: The codes per unit of size.
    scales: Floats
    #: How far the taps are taken to lie from whole codes.
    tap_sigmas: Floats
    #: The nearest whole codes.
    codes: Floats
    #: One over the variance of each edge's distance from its whole code.
    weights: Floats
    #: The cost of that distance.
    misses: Floats

    def hint_sigmas(self, hints: Floats) -> Floats:
        """Return how uncertain these codes from steps are, for each trial's kind of chip."""
        return hint_slack(hints) * np.hypot(_HINT_SIGMA_CODES, _HINT_TAP_SIGMAS * self.tap_sigmas)


def hint_slack(hints: Floats) -> float:
    """Return how uncertain these codes from steps are, compared with those of the shortest trips.

    A snapshot that has codes for at most half of its edges may have stepped them only a quarter of
    the way down. One that has more took longer steps.
    """
    return _LONG_TRIP_SLACK if np.isfinite(hints).mean() > 0.5 else 1.0


def decode(
    spec: RigSpec,
    sizes: Floats,
    sigmas: Floats,
    hints: Floats | None = None,
    clocks: int | None = None,
) -> Decoded:
    """Return the codes of a group of edges that share one unknown scale.

    Args:
        spec: The rig's description.
        sizes: Each edge's size.
        sigmas: The standard deviation of each size.
        hints: Each edge's code as roughly known from steps, or NaN.
        clocks: How many clocks have been sent since power-up, if that is known.
    """
    if hints is None:
        hints = np.full(len(sizes), np.nan)
    board = spec.board
    wiper = wiper_codes(spec)
    trials = _try_scales(board, sizes, sigmas, wiper)
    costs = _costs(board, trials, hints, clocks)
    best = _choose(board, trials, costs, hints)
    if not _is_convincing(trials, best, hints):
        return _between_codes(board, sizes, wiper, hints)

    other_codes = (trials.codes != trials.codes[best]).any(axis=1)
    rivals = other_codes & (costs < costs[best] + _RIVAL_COST)
    doubt = float(np.abs(trials.scales[rivals] / trials.scales[best] - 1).max(initial=0.0))
    if np.isnan(hints).all() and _may_be_doubled(board, trials.codes[best]):
        doubt = max(doubt, 0.5)
    return Decoded(trials.scales[best] * sizes - wiper, whole=True, doubt=doubt)


def _may_be_doubled(board: Board, codes: Floats) -> bool:
    """Say whether half of these codes would explain the sizes as well.

    Even codes are usual, since edges keep one parity. But one that has been near the bottom end
    stop may have lost it, and so may all.
    """
    return bool((codes % 2 == 0).all() and codes.min() < board.taps / 4)


def _try_scales(board: Board, sizes: Floats, sigmas: Floats, wiper: float) -> _Trials:
    """Put each of the two highest well-measured edges on every code, and see where others fall."""
    doubts = sigmas / sizes
    well_measured = np.flatnonzero(doubts <= 3 * np.median(doubts))
    highest_first = well_measured[np.argsort(-sizes[well_measured])]
    leaders = sizes[highest_first[:2]]
    scales = ((np.arange(1, board.top_code + 1) + wiper) / leaders[:, None]).reshape(-1, 1)

    # How linear the chips are is not known either, so each scale is tried for two kinds of chip.
    tap_sigmas = np.repeat([LEAST_TAP_SIGMA_CODES, TAP_SIGMA_CODES], len(scales))[:, None]
    scales = np.tile(scales, (2, 1))
    unrounded = scales * sizes - wiper
    codes = np.rint(unrounded).clip(0, board.top_code)
    weights = 1 / ((scales * sigmas) ** 2 + tap_sigmas**2)

    # Refine each scale by least squares, over the edges that it puts near a whole code.
    near_weights = np.where(np.abs(unrounded - codes) < _NEAR_CODES, weights, 0.0)
    overlap = (near_weights * sizes * (codes + wiper)).sum(axis=1, keepdims=True)
    scales = overlap / (near_weights @ sizes**2)[:, None]

    misses = np.minimum(weights * (scales * sizes - wiper - codes) ** 2, _MOST_COST)
    return _Trials(scales, tap_sigmas, codes, weights, misses)


def _costs(board: Board, trials: _Trials, hints: Floats, clocks: int | None) -> Floats:
    """Return each trial's cost, which is twice its negative log likelihood, up to a constant."""
    odd_count = (trials.codes % 2).sum(axis=1)
    minority = np.minimum(odd_count, len(hints) - odd_count)
    costs: Floats = trials.misses.sum(axis=1) + _PARITY_COST * minority

    hint_misses = np.minimum(
        ((trials.codes - hints) / trials.hint_sigmas(hints)) ** 2, 4 * _MOST_COST
    )
    costs += np.nansum(hint_misses + 2 * np.log(trials.hint_sigmas(hints)), axis=1)

    # Until an edge can have met an end stop, the clocks limit its distance and fix its parity.
    if clocks is not None and clocks < min(board.start_code, board.top_code - board.start_code):
        moved = trials.codes - board.start_code
        unreachable = (np.abs(moved) > clocks) | ((moved - clocks) % 2 == 1)
        costs += _RIVAL_COST * unreachable.sum(axis=1).clip(max=_MOST_UNREACHABLE)

    # The taps' allowance is the more generous the lower the codes, which must not favour low codes.
    costs -= np.log(trials.weights * trials.scales**2).sum(axis=1)
    return costs


def _choose(board: Board, trials: _Trials, costs: Floats, hints: Floats) -> int:
    """Among the trials that fit equally well, return the one nearest to where the edges start."""
    # If all the edges share a code, any code fits, and only noise tells the costs apart.
    any_code_fits = np.ptp(trials.codes[costs.argmin()]) == 0 and np.isnan(hints).all()
    allowance = _RIVAL_COST if any_code_fits else _TIE_COST
    from_power_up = np.abs(trials.codes.mean(axis=1) - board.start_code)
    return int(np.where(costs < costs.min() + allowance, from_power_up, np.inf).argmin())


def _is_convincing(trials: _Trials, best: int, hints: Floats) -> bool:
    """Say whether the best trial shows that the edges really are on whole codes."""
    misses = trials.misses[best]
    if np.mean(misses > _RIVAL_COST) > _MOST_MISSING:
        return False

    # With usual taps, some scale fits by chance. It must then be likelier than codes that may lie
    # anywhere, whose cost on this footing is 0.
    hinted = np.isfinite(hints)
    if trials.tap_sigmas[best, 0] == TAP_SIGMA_CODES and np.isnan(hints).all():
        log_widths = np.log(2 * np.pi / trials.weights[best]).clip(max=-1.0)
        if (misses + log_widths).sum() > 0:
            return False

    # It is not believed either if a third of the hints contradict it.
    hint_misses = np.sort(
        ((trials.codes[best] - hints) / trials.hint_sigmas(hints)[best])[hinted] ** 2
    )
    return not (len(hint_misses) > 1 and hint_misses[len(hint_misses) * 2 // 3] > _MOST_COST)


def _between_codes(board: Board, sizes: Floats, wiper: float, hints: Floats) -> Decoded:
    """Return codes when there are no whole ones to go by.

    The scale is what the hints say, or else puts the mean at mid-scale. In either case, it puts no
    edge past the top end stop.
    """
    # Low edges are left out, since a tap's error is a large share of them.
    high = hints > np.nanmax(hints, initial=0.0) / 3
    hinted_scales = ((hints + wiper) / sizes)[high]
    count = len(hinted_scales)
    scale = np.median(hinted_scales) if count else board.taps / 2 / sizes.mean()
    codes = min(scale, (board.top_code + wiper) / sizes.max()) * sizes - wiper
    if count < 2:
        return Decoded(codes, whole=False, doubt=1.0)

    scatter = float(np.std(hinted_scales, ddof=1) / scale)
    three_standard_errors = 3 * scatter / count**0.5
    other_chips = count > 2 and scatter > _OTHER_CHIPS
    return Decoded(codes, whole=False, doubt=three_standard_errors, other_chips=other_chips)
