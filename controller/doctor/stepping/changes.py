"""What two or more measurements say about steps, given that each has a scale of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.comparing import compare, compared, doubts_of
from controller.edges.digipot import TAP_SIGMA_CODES
from controller.edges.measurement import WELL_KNOWN, Measurement
from drivers.ports import Floats, Indices, Mask

#: An edge's gain is judged only if its step is known to this share of a sound edge's.
_MOST_GAIN_SIGMA = 0.12
#: An edge that moves by less than this share of a sound edge's step is stuck.
_STUCK_GAIN = 0.4
#: An edge is seen to move if its step stands this many standard deviations clear of none.
_MOVING_SIGMAS = 8
#: Only steps over this share of the largest go into the size of a sound edge's step.
_SOUND_STEP_SHARE = 0.3
#: With three states, the median miss from a line is about this share of one tap's sigma.
_MISS_PER_TAP_SIGMA = 0.75
#: A count of steps is unknown if it is measured less well than this, in one twin.
_MOST_COUNT_SIGMA = 0.5
#: A faint prior on the unknowns of the lines, which keeps their matrix solvable.
_RIDGE = 1e-3


def log_change(
    before: Measurement, after: Measurement, twin: int, edges: Indices
) -> tuple[Floats, Floats]:
    """Return the logarithm of each of these edges' changes, up to a constant, and its sigma."""
    change = np.log(after.ohms[twin, edges] / before.ohms[twin, edges])
    return change, np.hypot(doubts_of(before)[twin, edges], doubts_of(after)[twin, edges])


def over_highest(ohms: Floats, doubts: Floats) -> Floats:
    """Return each resistance as a share of the highest one that is well known."""
    return ohms / ohms[doubts <= max(WELL_KNOWN, doubts.min())].max()


def mean_of_twins(values: Floats) -> Floats:
    """Return each edge's mean over the twins. If one twin's value is NaN, the other's is taken."""
    return (np.fmin(*values) + np.fmax(*values)) / 2


class Response(NamedTuple):
    """Each edge's resistance, as a straight line in the steps that it was told to make.

    Arrays are by `[twin, edge]`, except for `made`. All ohms are on the scale of `base`.
    """

    #: The measurement through which the lines pass.
    base: Measurement
    #: The steps that each edge had been told to make by then.
    made: Indices
    ohms_per_step: Floats
    #: The standard deviation of `ohms_per_step`.
    sigma_ohms: Floats
    #: The size of a sound edge's step.
    sound_step_ohms: Floats
    #: How far the taps lie from the lines, in codes. It is never less than in usual chips.
    tap_sigma: float
    top_code: int

    @property
    def gains(self) -> Floats:
        """1 for an edge that does as it is told, 0 if stuck, -1 if inverted, and NaN if unknown."""
        gains = self.ohms_per_step / self.sound_step_ohms
        rounded = np.where(np.abs(gains) > _STUCK_GAIN, np.sign(gains), 0.0)
        return np.where(self.sigma_ohms / self.sound_step_ohms < _MOST_GAIN_SIGMA, rounded, np.nan)

    @property
    def untried(self) -> Mask:
        """For each edge, whether its gain is unknown in both twins, although it is not cut."""
        return np.isnan(mean_of_twins(self.gains)) & ~np.isinf(mean_of_twins(self.base.ohms))

    @property
    def codes(self) -> Floats:
        """Each chip's code at `base`, to a few per cent, which is its resistance over its step."""
        return np.minimum(self.base.ohms / np.abs(self._step_ohms), 1.1 * self.top_code)

    @property
    def _step_ohms(self) -> Floats:
        """Each edge's own step if it moves, and otherwise a sound edge's."""
        return np.where(np.abs(self.gains) == 1, self.ohms_per_step, self.sound_step_ohms)

    def surplus(self, now: Measurement, made: Indices, anchors: Mask) -> Floats:
        """Return how many steps each edge has made beyond its count, or NaN if that is unknown.

        Args:
            now: A measurement of the edges, on any scale.
            made: The steps that each edge has been told to make by now.
            anchors: Edges of which most are where their count says. They set the scale.
        """
        expected_ohms = self.base.ohms + self.ohms_per_step * (made - self.made)
        comparison = compare(self.base, now, anchors=anchors, expected_ohms=expected_ohms)
        steps = mean_of_twins(comparison.moved_ohms / self._step_ohms)
        sigmas = mean_of_twins(comparison.sigma_ohms / np.abs(self._step_ohms))
        return np.where(sigmas < _MOST_COUNT_SIGMA, steps, np.nan)


def fit_response(
    taken: Sequence[Measurement], made: Sequence[Indices], among: Mask, top_code: int
) -> Response:
    """Fit each edge's line to three or more states.

    Between two states, a change of scale looks like a step of every edge. A third, which some edges
    reach by the same steps and some by the opposite ones, tells them apart.

    Args:
        taken: A measurement of each state. The last is the base.
        made: For each state, the steps that each edge had been told to make.
        among: The edges to fit.
        top_code: The chips' highest code.
    """
    base = taken[-1]
    steps = np.array(made[:-1]) - made[-1]  # [state, edge]
    ohms_per_step = np.full(base.ohms.shape, np.nan)
    sigma_ohms = np.full(base.ohms.shape, np.nan)
    sound_step_ohms = np.full(base.ohms.shape, np.nan)
    misses_in_codes = []
    for twin, edges in compared(*taken, among=among & steps.any(axis=0)):
        ohms = np.array([state.ohms[twin, edges] for state in taken])
        doubts = np.array([doubts_of(state)[twin, edges] for state in taken])
        change_sigmas = ohms[-1] * np.hypot(doubts[:-1], doubts[-1])
        lines = _fit_lines(ohms, change_sigmas, steps[:, edges])
        step_sizes = np.abs(lines.slopes)
        moving = step_sizes > _MOVING_SIGMAS * lines.sigmas
        if not moving.any():
            continue

        ohms_per_step[twin, edges] = lines.slopes
        sigma_ohms[twin, edges] = lines.sigmas
        sound = moving & (step_sizes > _SOUND_STEP_SHARE * step_sizes[moving].max())
        sound_step_ohms[twin, edges] = np.median(step_sizes[sound])
        misses_in_codes += (lines.misses[moving] / step_sizes[moving]).tolist()

    tap_sigma = TAP_SIGMA_CODES
    if misses_in_codes:
        tap_sigma = max(float(np.median(misses_in_codes)) / _MISS_PER_TAP_SIGMA, tap_sigma)
    return Response(base, made[-1], ohms_per_step, sigma_ohms, sound_step_ohms, tap_sigma, top_code)


class _Lines(NamedTuple):
    """For each edge, its ohms per step, the sigma of that, and its ohms away from its line."""

    slopes: Floats
    sigmas: Floats
    misses: Floats


def _fit_lines(ohms: Floats, sigmas: Floats, steps: Indices) -> _Lines:
    """Fit each edge's slope and each state's scale together, by linear least squares.

    There is an equation for each edge in each state but the base:

        scale[state] * ohms[state, edge] - slope[edge] * steps[state, edge] = base_ohms[edge]

    The arguments are by `[state, edge]`. Only `ohms` has a last row for the base.
    """
    state_count, edge_count = steps.shape
    base_ohms = ohms[-1]
    # The unknowns are the slopes, each as a share of its edge, and then the scales.
    by_slope = np.vstack([np.diag(-row) for row in steps]) * base_ohms
    by_scale = np.repeat(np.eye(state_count), edge_count, axis=0) * ohms[:-1].reshape(-1, 1)
    design = np.hstack([by_slope, by_scale]) / sigmas.reshape(-1, 1)
    targets = (base_ohms / sigmas).ravel()

    covariance = np.linalg.inv(design.T @ design + _RIDGE * np.eye(edge_count + state_count))
    solution = covariance @ (design.T @ targets)
    residuals = design @ solution - targets
    misfit = np.sqrt(residuals @ residuals / max(len(targets) - len(solution), 1))
    return _Lines(
        slopes=solution[:edge_count] * base_ohms,
        sigmas=np.sqrt(covariance.diagonal()[:edge_count]) * base_ohms * max(misfit, 1.0),
        misses=np.linalg.norm(residuals.reshape(sigmas.shape) * sigmas, axis=0),
    )
