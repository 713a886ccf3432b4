"""Find the resistances that best explain one twin's readings, by least squares in their logarithms.

Each sense channel's gain and the meter's load are fitted too. They can be told from the edges,
because a floating node's shares of its neighbours must add up to 1 whatever the edges are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.digipot import widest_ratio
from controller.edges.measurement import CLAMPED, FREE
from controller.edges.measuring.coupling import Coupling, coupling_of
from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.kirchhoff import Equations, Part
from controller.edges.measuring.readings import Readings
from controller.edges.measuring.solving import LARGEST_UNKNOWN, solve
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
#: The tuned gains are given up if the fit is this many times better without them.
_DRIFT_COST = 2.5
#: The slack shows only how a wiper varies about its mean. That mean is off by this many times more.
_SLACK_SIGMAS = 2.0
#: A digipot conducts at least this share of what the coupling does, or the board could not learn.
_LEAST_OVER_COUPLING = 0.25


class Fit(NamedTuple):
    """The best values of one twin's unknowns, and how well they are known."""

    #: The logarithm of each resistance up to a constant, then of each node's gain, then the load.
    unknowns: Floats
    unknowns_covariance: Floats
    #: The residuals' root mean square over their noise and slack. It is near 1 on a sound rig.
    misfit: float
    #: The gains are no longer as they were tuned, so they were fitted as on an untuned bench.
    gains_drifted: bool
    #: For each edge, whether it is at a floating node that follows none of its neighbours.
    isolated: Mask
    #: An edge that is this many times over another is no digipot, and so is open.
    open_ratio: float
    #: For each block of readings that was fitted, whether it disagrees with the rest.
    doubted: Mask
    parts: list[Part]
    #: The logarithm of each digipot's resistance up to a constant, with any coupling taken out.
    log_ohms: Floats
    #: The covariance of `log_ohms`, by `[edge, edge]`.
    covariance: Floats
    #: The further uncertainty of an edge that differs between readings, as a share of itself.
    slack_doubts: Floats


class TwinFits(NamedTuple):
    """A fit for each twin."""

    free: Fit
    clamped: Fit


def fit_twins(rig: Rig, taken: Sequence[Readings], earlier: TwinFits | None = None) -> TwinFits:
    """Fit both twins to all the readings taken, starting from an earlier fit if there is one."""
    free = _fit_twin(rig, taken, FREE, None if earlier is None else earlier.free)
    # The twins are nearly alike, so the free twin's fit is a good start for the clamped twin's.
    return TwinFits(free, _fit_twin(rig, taken, CLAMPED, free))


def _fit_twin(rig: Rig, taken: Sequence[Readings], twin: int, start: Fit | None) -> Fit:
    edge_count = len(rig.network.edges)
    equations = _equations_of(rig, taken, twin)
    priors = _prior_sigmas(rig, twin)
    first_guess = np.zeros(len(priors)) if start is None else start.unknowns
    best = solve(rig, equations, first_guess, priors)

    leaks = [readings.leaks for readings in taken if readings.leaks is not None]
    if leaks:
        rough = coupling_of(rig.network, np.exp(-best.unknowns[:edge_count]), leaks, twin)
        for each in equations:
            each.allow_for_coupling(best.unknowns, rough.siemens)
        best = solve(rig, equations, best.unknowns, priors)

    # A poor fit on a tuned bench may mean only that the gains have drifted since the tuning.
    gains_drifted = False
    if (priors < UNTUNED_GAIN_SIGMA).any() and best.typical_square > _DRIFT_COST:
        untuned = solve(rig, equations, best.unknowns, np.maximum(priors, UNTUNED_GAIN_SIGMA))
        gains_drifted = best.typical_square > _DRIFT_COST * untuned.typical_square
        if gains_drifted:
            best = untuned

    # A wire that the rig file does not list can pass for an error of gain, but only an absurd one.
    worst_gain_error = np.abs(best.unknowns[edge_count:-1]).max()
    isolated = np.zeros(edge_count, dtype=bool)
    for each in equations:
        isolated[each.isolated] = True

    # An edge that differs between readings has no one resistance, however long it is read.
    log_ohms = best.unknowns[:edge_count]
    by_slack = _SLACK_SIGMAS * best.slack_ohms * np.exp(-log_ohms)
    fit = Fit(
        unknowns=best.unknowns,
        unknowns_covariance=best.covariance,
        misfit=max(best.scatter, worst_gain_error / (2 * UNTUNED_GAIN_SIGMA)),
        gains_drifted=gains_drifted,
        isolated=isolated,
        open_ratio=widest_ratio(rig.spec),
        doubted=best.doubted,
        parts=[each.part() for each in equations],
        log_ohms=log_ohms,
        covariance=best.covariance[:edge_count, :edge_count],
        slack_doubts=by_slack,
    )
    if leaks:
        return _without_coupling(fit, coupling_of(rig.network, np.exp(-log_ohms), leaks, twin))
    return fit


def _without_coupling(fit: Fit, coupling: Coupling) -> Fit:
    """Return the fit with the resistor that the twins' coupling puts across each edge taken out."""
    across = np.exp(-fit.log_ohms)

    # An edge that conducts little more than the coupling does is cut, and its error stays as it is.
    own = across - coupling.siemens
    cut = own < _LEAST_OVER_COUPLING * coupling.siemens
    own[cut] = np.exp(-LARGEST_UNKNOWN)
    growth = np.where(cut, 1.0, across / own)
    by_coupling = np.where(cut, 0.0, coupling.sigma / own)

    # The coupling was measured against the edges, so it shares the uncertainty of their scale.
    weights = 1 / np.maximum(fit.covariance.diagonal() - fit.covariance.min(), 1e-12)
    slopes = np.diag(growth) - np.outer(growth - 1, weights / weights.sum())
    covariance = slopes @ fit.covariance @ slopes.T + np.outer(by_coupling, by_coupling)
    return fit._replace(log_ohms=-np.log(own), covariance=covariance)


def _equations_of(rig: Rig, taken: Sequence[Readings], twin: int) -> list[Equations]:
    """Return one set of equations for each drive set that has been read."""
    by_drive_set: dict[DriveSet, dict[int, Readings]] = {}
    for number, readings in enumerate(taken):
        by_drive_set.setdefault(readings.drive_set, {})[number] = readings
    variances = _noise_variances([list(blocks.values()) for blocks in by_drive_set.values()])
    return [
        Equations(rig.network, blocks, twin, variance)
        for blocks, variance in zip(by_drive_set.values(), variances, strict=True)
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
