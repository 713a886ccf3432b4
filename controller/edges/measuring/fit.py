"""Find the resistances that best explain one twin's readings, by least squares in their logarithms.

Each sense channel's gain and the meter's load are fitted too. They can be told from the edges,
because a floating node's shares of its neighbours must add up to 1 whatever the edges are.

The cost is chi-squared: the sum of the squared residuals, in units of their noise. To it is added a
prior, which pulls each unknown toward 0 within a sigma that says what is already known of it.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.measurement import CLAMPED, FREE
from controller.edges.measuring.coupling import coupling_of
from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.kirchhoff import Equations, Part
from controller.edges.measuring.readings import Readings
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.tolerances import UNTUNED_GAIN_SIGMA
from drivers.spec.wiring import TWINS, Terminal

#: The prior on the logarithm of a resistance. Voltages fix only ratios, so this faint pull settles
#: the common scale, and keeps a cut edge finite.
_EDGE_SIGMA = 6.0
#: The prior on the meter's conductance over a typical edge's: that of 1 MΩ against 50 kΩ.
_LOAD_SIGMA = 0.05
#: A drive set that is this many times noisier than most, as when a node is cut off, is weighted by
#: its own scatter.
_NOISIER = 3.0
#: The tuned gains are given up if the cost is this many times lower without them.
_DRIFT_COST = 2.5
#: A fit that has not converged after this many iterations is taken as it stands.
_MOST_ITERATIONS = 40
#: A fit has converged when a further step would lower chi-squared by less than this.
_LEAST_IMPROVEMENT = 0.05
#: No logarithm moves by more than this in one iteration, since the slopes hold only nearby.
_LONGEST_STRIDE = 2.0
#: No logarithm goes beyond this either way, which keeps the matrices solvable.
_LARGEST_UNKNOWN = 15
#: A digipot conducts at least this share of what the coupling does, or the board could not learn.
_LEAST_OVER_COUPLING = 0.25


class Fit(NamedTuple):
    """The best values of one twin's unknowns, and how well they are known."""

    #: The logarithm of each resistance up to a constant, then of each node's gain, then the load.
    unknowns: Floats
    unknowns_covariance: Floats
    #: The residuals' root mean square, in units of the noise. It is near 1 on a sound rig.
    misfit: float
    #: The gains are no longer as they were tuned, so they were fitted as on an untuned bench.
    gains_drifted: bool
    #: For each edge, whether it is at a floating node that follows none of its neighbours.
    isolated: Mask
    parts: list[Part]
    #: The logarithm of each digipot's resistance up to a constant, with any coupling taken out.
    log_ohms: Floats
    #: The covariance of `log_ohms`, by `[edge, edge]`.
    covariance: Floats


class TwinFits(NamedTuple):
    """A fit for each twin."""

    free: Fit
    clamped: Fit


class _Trial(NamedTuple):
    """Some values of the unknowns, and the shape of the cost around them."""

    unknowns: Floats
    cost: float
    #: Half the cost's gradient, pointing downhill.
    pull: Floats
    #: Half the cost's second derivatives. At the minimum, its inverse is the covariance.
    curvature: Floats


def fit_twins(rig: Rig, taken: Sequence[Readings], earlier: TwinFits | None = None) -> TwinFits:
    """Fit both twins to all the readings taken, starting from an earlier fit if there is one."""
    free = _fit_twin(rig, taken, FREE, None if earlier is None else earlier.free)
    # The twins are nearly alike, so the free twin's fit is a good start for the clamped twin's.
    return TwinFits(free, _fit_twin(rig, taken, CLAMPED, free))


def _fit_twin(rig: Rig, taken: Sequence[Readings], twin: int, start: Fit | None) -> Fit:
    edge_count = len(rig.network.edges)
    equations = _equations_of(rig, taken, twin)
    reading_count = sum(each.reading_count for each in equations)
    priors = _prior_sigmas(rig, twin)
    first_guess = np.zeros(len(priors)) if start is None else start.unknowns
    best = _minimise(equations, first_guess, priors, reading_count)

    # A poor fit on a tuned bench may mean only that the gains have drifted since the tuning.
    gains_drifted = False
    if (priors < UNTUNED_GAIN_SIGMA).any() and best.cost > _DRIFT_COST * reading_count:
        untuned_priors = np.maximum(priors, UNTUNED_GAIN_SIGMA)
        untuned = _minimise(equations, best.unknowns, untuned_priors, reading_count)
        gains_drifted = best.cost > _DRIFT_COST * max(untuned.cost, reading_count)
        if gains_drifted:
            best = untuned
            priors = untuned_priors

    # If the readings scatter more than their noise explains, the uncertainties grow to match.
    prior_cost = float(np.sum((best.unknowns / priors) ** 2))
    chi_squared = max(best.cost - prior_cost, 0.0)
    scatter = float(np.sqrt(chi_squared / max(reading_count - edge_count, 1)))
    covariance = np.linalg.inv(best.curvature) * max(scatter, 1.0) ** 2

    # A wire that the rig file does not list can pass for an error of gain, but only an absurd one.
    worst_gain_error = np.abs(best.unknowns[edge_count:-1]).max()
    misfit = max(scatter, worst_gain_error / (2 * UNTUNED_GAIN_SIGMA))

    isolated = np.zeros(edge_count, dtype=bool)
    for each in equations:
        isolated[each.isolated] = True
    parts = [each.part() for each in equations]
    log_ohms = best.unknowns[:edge_count]
    of_edges = covariance[:edge_count, :edge_count]
    fit = Fit(best.unknowns, covariance, misfit, gains_drifted, isolated, parts, log_ohms, of_edges)
    return _without_coupling(rig, fit, taken, twin)


def _without_coupling(rig: Rig, fit: Fit, taken: Sequence[Readings], twin: int) -> Fit:
    """Return the fit with the resistor that the twins' coupling puts across each edge taken out."""
    leaks = [readings.leaks for readings in taken if readings.leaks is not None]
    if not leaks:
        return fit
    across = np.exp(-fit.log_ohms)
    coupling = coupling_of(rig.network, across, leaks, twin)

    # An edge that conducts little more than the coupling does is cut, and its error stays as it is.
    own = across - coupling.siemens
    cut = own < _LEAST_OVER_COUPLING * coupling.siemens
    own[cut] = np.exp(-_LARGEST_UNKNOWN)
    growth = np.where(cut, 1.0, across / own)
    by_coupling = np.where(cut, 0.0, coupling.sigma / own)

    # The coupling was measured against the edges, so it shares the uncertainty of their scale.
    weights = 1 / np.maximum(fit.covariance.diagonal() - fit.covariance.min(), 1e-12)
    slopes = np.diag(growth) - np.outer(growth - 1, weights / weights.sum())
    covariance = slopes @ fit.covariance @ slopes.T + np.outer(by_coupling, by_coupling)
    return fit._replace(log_ohms=-np.log(own), covariance=covariance)


def _equations_of(rig: Rig, taken: Iterable[Readings], twin: int) -> list[Equations]:
    """Return one set of equations for each drive set that has been read."""
    by_drive_set: dict[DriveSet, list[Readings]] = {}
    for readings in taken:
        by_drive_set.setdefault(readings.drive_set, []).append(readings)
    variances = _noise_variances(list(by_drive_set.values()))
    return [
        Equations(rig.network, rounds, twin, variance)
        for rounds, variance in zip(by_drive_set.values(), variances, strict=True)
    ]


def _prior_sigmas(rig: Rig, twin: int) -> Floats:
    """Return how far from 0 each unknown is expected to be, before any reading."""
    sense = rig.spec.wiring.sense
    channels = [sense.get(Terminal(TWINS[twin], node)) for node in rig.network.nodes]
    gain_sigmas = [rig.tolerances.gain_sigma(channel) for channel in channels]
    edge_sigmas = [_EDGE_SIGMA] * len(rig.network.edges)
    return np.array([*edge_sigmas, *gain_sigmas, _LOAD_SIGMA])


def _noise_variances(by_drive_set: Sequence[Sequence[Readings]]) -> Floats:
    """Return the variance of one change, for each drive set.

    Few drive sets have repeats enough to go by their own scatter. So all share a pooled variance,
    except for those that are far noisier than the rest.
    """
    if not by_drive_set:
        return np.empty(0)
    floating_scatters = []
    driven_scatters = []
    for rounds in by_drive_set:
        floating_scatters.append(np.sum([readings.scatter for readings in rounds], axis=0))
        driven_scatters += [readings.driven_scatter for readings in rounds]

    # A floating node cannot be quieter than the driven ones.
    driven_squares, driven_freedom = np.sum(driven_scatters, axis=0)
    least = driven_squares / max(driven_freedom, 1.0)

    squares, freedom = np.array(floating_scatters).T
    own = squares / np.maximum(freedom, 1.0)
    usual = own <= _NOISIER**2 * max(float(np.median(own)), least)
    pooled = squares[usual].sum() / max(freedom[usual].sum(), 1.0)
    return np.where(usual, max(pooled, least), own)


def _minimise(
    equations: Sequence[Equations], first_guess: Floats, priors: Floats, reading_count: int
) -> _Trial:
    """Find the least cost by Gauss-Newton, with shorter strides where a full one does no good."""
    best = _evaluate(equations, first_guess, priors)
    stride = _LONGEST_STRIDE
    for _ in range(_MOST_ITERATIONS):
        step = np.linalg.solve(best.curvature, best.pull)
        improvement = float(step @ best.pull)
        cost_per_reading = best.cost / max(reading_count, 1)
        if improvement < _LEAST_IMPROVEMENT * max(cost_per_reading, 1.0):
            break

        # At the full stride each unknown is limited by itself. After a failure the whole step is
        # shrunk, which keeps it pointing downhill.
        if stride < _LONGEST_STRIDE:
            step *= min(stride / np.abs(step).max(), 1.0)
        unknowns = best.unknowns + step.clip(-stride, stride)
        trial = _evaluate(equations, unknowns.clip(-_LARGEST_UNKNOWN, _LARGEST_UNKNOWN), priors)
        if trial.cost < best.cost:
            best = trial
            stride = min(2 * stride, _LONGEST_STRIDE)
        else:
            stride = min(stride, float(np.abs(step).max())) / 4
    return best


def _evaluate(equations: Sequence[Equations], unknowns: Floats, priors: Floats) -> _Trial:
    """Return the cost, pull and curvature at these unknowns: the prior's, plus each drive set's."""
    pull = -unknowns / priors**2
    curvature = np.diag(priors**-2)
    cost = -float(unknowns @ pull)
    for each in equations:
        residuals, slopes = each.linearise(unknowns)
        cost += float(residuals @ residuals)
        pull[each.unknowns] += residuals @ slopes
        curvature[each.unknowns[:, None], each.unknowns] += slopes.T @ slopes
    return _Trial(unknowns, cost, pull, curvature)
