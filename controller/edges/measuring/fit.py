"""The conductances that best explain one twin's readings, by least squares in their logarithms.

Each sense channel's gain and the meter's load are fitted with them, each within what is known of it. A floating
node's shares of its neighbours must add up to 1, and that is what shows these errors.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.drive_sets import Placement
from controller.edges.measuring.readings import Readings
from drivers.ports import Floats, Indices, Mask
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.tolerances import UNTUNED_GAIN_SIGMA
from drivers.spec.wiring import TWINS, Terminal

# Voltages fix ratios only. This faint pull toward 1 settles the rest, and keeps a cut edge finite.
_PRIOR_SIGMA = 6.0
#: The meter's conductance over a typical edge's: up to that of 1 MΩ against 50 kΩ.
_LOAD_SIGMA = 0.05
#: No amount of averaging is trusted beyond this: a voltage, and a share of the change that was read.
_FLOOR_VOLTS, _FLOOR_SHARE = 1e-5, 1e-5
#: A placement this many times noisier than most, as one with a cut-off node is, goes by its own scatter.
_NOISIER = 3.0
#: The tuned gains are given up if the fit is this many times better without them.
_DRIFT_COST = 2.5
_MOST_ITERATIONS = 40
_LONGEST_STRIDE = 2.0


class Part(NamedTuple):
    """How one placement's readings bear on a fit."""

    placement: Placement
    edges: Indices
    #: The unknowns that it tells of: those edges, its nodes' gains, and the load.
    unknowns: Indices
    #: For each row of its readings: the repeats averaged.
    repeats: Floats
    #: By floating node, row and unknown: the change of the reading, in units of its noise, with that unknown.
    slopes: Floats


class Fit(NamedTuple):
    #: The logarithm of each resistance up to a constant, then each node's error of gain, then the meter's load.
    unknowns: Floats
    unknowns_covariance: Floats
    #: Near 1 when the network is as described. The residuals' root mean square, in units of the noise.
    misfit: float
    #: The gains are not as they were tuned, so they were fitted as if they had not been.
    gains_drifted: bool
    #: Edges at a floating node that follows none of its neighbours.
    isolated: Mask
    parts: list[Part]

    @property
    def log_ohms(self) -> Floats:
        return self.unknowns[: len(self.isolated)]

    @property
    def covariance(self) -> Floats:
        """Of `log_ohms`."""
        return self.unknowns_covariance[: len(self.isolated), : len(self.isolated)]


class _Equations:
    """Kirchhoff's current law at the floating nodes of one placement."""

    def __init__(
        self, network: Network, taken: Sequence[Readings], twin: int, noise_volts2: float
    ) -> None:
        floating, driven = self._placement = taken[0].placement
        self._repeats = np.concatenate([readings.repeats for readings in taken])
        self._driven = np.vstack([readings.driven[twin] for readings in taken]).T
        self._seen = np.vstack([readings.floating[twin] for readings in taken]).T
        swings = np.concatenate([readings.swings for readings in taken])
        variance = noise_volts2 / np.concatenate([readings.weights for readings in taken])
        variance += _FLOOR_VOLTS**2 + (2 * _FLOOR_SHARE * swings) ** 2
        a, b = network.ends
        inner, outer = (
            (a == np.array(nodes)[:, None]) * 1.0 - (b == np.array(nodes)[:, None])
            for nodes in (floating, driven)
        )
        self.edges = np.flatnonzero(inner.any(axis=0))
        self._inner = inner[:, self.edges]
        self._outer = outer[:, self.edges]
        gains = len(network.edges) + np.array([*floating, *driven])
        self.unknowns = np.concatenate(
            [self.edges, gains, [len(network.edges) + len(network.nodes)]]
        )
        # The shares of a node's drives in its voltage add up to 1, unless all its edges are open.
        dead = (0.5 / taken[-1].swings) @ taken[-1].floating[twin] < 0.25
        # That holds only if each drive held: across a short they sag, and the node has nothing to follow.
        dead &= (taken[-1].driven[twin].diagonal() > taken[-1].swings).all()
        self.isolated = self.edges[self._inner[dead].any(axis=0)]
        self._weights = np.where(np.isnan(self._seen) | dead[:, None], 0.0, variance**-0.5)
        self._seen = np.nan_to_num(self._seen)
        self._identity = np.eye(len(floating))
        self.count = int(np.count_nonzero(self._weights))

    def linearise(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The weighted residuals, and how the predictions move with each of its own unknowns."""
        own = unknowns[self.unknowns]
        edges = len(self.edges)
        nodes = len(self._inner)
        siemens = np.exp(-own[:edges])
        gains = np.exp(own[edges:-1, None])
        load = own[-1]
        conducting = self._inner * siemens
        source_ohms = np.linalg.inv(conducting @ self._inner.T)
        spread = source_ohms @ conducting
        shares = -spread @ self._outer.T
        driven = self._driven / gains[nodes:]
        volts = shares @ driven
        # The meter is on a node only while it reads it.
        loading = 1 / np.maximum(1 + load * source_ohms.diagonal()[:, None], 0.2)
        reads = gains[:nodes] * loading
        predicted = reads * volts
        by_load = -(predicted * loading)[:, :, None]
        drops = volts.T @ self._inner + driven.T @ self._outer
        by_edge = (reads * spread)[:, None] * drops + by_load * load * (spread * spread / siemens)[
            :, None
        ]
        by_own_gain = predicted[:, :, None] * self._identity[:, None]
        by_drive_gain = -(reads * shares)[:, None] * driven.T
        slopes = np.concatenate(
            [by_edge, by_own_gain, by_drive_gain, by_load * source_ohms.diagonal()[:, None, None]],
            2,
        )
        # The drives were read with the same noise, and pass it on by their shares.
        weights = self._weights / np.sqrt(1 + (shares * shares).sum(axis=1, keepdims=True))
        self._slopes = slopes * weights[:, :, None]
        return ((self._seen - predicted) * weights).ravel(), self._slopes.reshape(-1, len(own))

    def part(self) -> Part:
        """As last linearised."""
        return Part(self._placement, self.edges, self.unknowns, self._repeats, self._slopes)


def fit_twin(rig: Rig, taken: Iterable[Readings], twin: int, start: Fit | None = None) -> Fit:
    network = rig.network
    edges = len(rig.network.edges)
    by_placement: dict[Placement, list[Readings]] = {}
    for readings in taken:
        by_placement.setdefault(readings.placement, []).append(readings)
    groups = list(by_placement.values())
    equations = [
        _Equations(network, group, twin, noise)
        for group, noise in zip(groups, _noises(groups), strict=True)
    ]
    channels = (rig.spec.wiring.sense.get(Terminal(TWINS[twin], node)) for node in network.nodes)
    sigmas = np.array(
        [*[_PRIOR_SIGMA] * edges, *map(rig.tolerances.gain_sigma, channels), _LOAD_SIGMA]
    )
    count = sum(part.count for part in equations)

    def solve(sigmas: Floats, first: Floats) -> tuple[Floats, Floats, float, float]:
        unknowns, cost, curvature = _minimise(equations, first, sigmas, count)
        unexplained = max(cost - float(np.sum((unknowns / sigmas) ** 2)), 0.0)
        return unknowns, curvature, cost, float(np.sqrt(unexplained / max(count - edges, 1)))

    unknowns, curvature, cost, scatter = solve(
        sigmas, np.zeros(len(sigmas)) if start is None else start.unknowns
    )
    gains_drifted = False
    if (sigmas < UNTUNED_GAIN_SIGMA).any() and cost > _DRIFT_COST * count:
        untuned = solve(np.maximum(sigmas, UNTUNED_GAIN_SIGMA), unknowns)
        if gains_drifted := cost > _DRIFT_COST * max(untuned[2], count):
            unknowns, curvature, cost, scatter = untuned
    isolated = np.zeros(edges, dtype=bool)
    for part in equations:
        isolated[part.isolated] = True
    covariance = np.linalg.inv(curvature) * max(scatter, 1.0) ** 2
    gains = np.abs(unknowns[edges:-1])
    # A wire that the rig file does not list can pass for an error of gain, but only for an absurd one.
    misfit = max(scatter, gains.max() / (2 * UNTUNED_GAIN_SIGMA))
    return Fit(
        unknowns, covariance, misfit, gains_drifted, isolated, [part.part() for part in equations]
    )


def _noises(groups: Sequence[Sequence[Readings]]) -> Floats:
    """For each placement, the variance of one change. Few have repeats enough to go by their own."""
    if not groups:
        return np.empty(0)
    squares, freedom = np.array(
        [np.sum([readings.scatter for readings in group], axis=0) for group in groups]
    ).T
    own = squares / np.maximum(freedom, 1.0)
    driven_squares, driven_freedom = np.sum(
        [readings.driven_scatter for group in groups for readings in group], axis=0
    )
    least = driven_squares / max(driven_freedom, 1.0)
    usual = own <= _NOISIER**2 * max(float(np.median(own)), least)
    return np.where(usual, max(squares[usual].sum() / max(freedom[usual].sum(), 1.0), least), own)


def _minimise(
    equations: Sequence[_Equations], unknowns: Floats, sigmas: Floats, count: int
) -> tuple[Floats, float, Floats]:
    """Gauss-Newton, with shorter strides wherever a full one does no good."""
    cost, pull, curvature = _normal_equations(equations, unknowns, sigmas)
    stride = _LONGEST_STRIDE
    for _ in range(_MOST_ITERATIONS):
        step = np.linalg.solve(curvature, pull)
        if float(step @ pull) < 0.05 * max(cost / max(count, 1), 1.0):
            break
        if stride < _LONGEST_STRIDE:
            step *= min(stride / np.abs(step).max(), 1.0)
        trial = (unknowns + step.clip(-stride, stride)).clip(-15, 15)
        if (tried := _normal_equations(equations, trial, sigmas))[0] < cost:
            unknowns, (cost, pull, curvature), stride = (
                trial,
                tried,
                min(2 * stride, _LONGEST_STRIDE),
            )
        else:
            stride = min(stride, float(np.abs(step).max())) / 4
    return unknowns, cost, curvature


def _normal_equations(
    equations: Sequence[_Equations], unknowns: Floats, sigmas: Floats
) -> tuple[float, Floats, Floats]:
    pull = -unknowns / sigmas**2
    curvature = np.diag(sigmas**-2)
    cost = -float(unknowns @ pull)
    for part in equations:
        residuals, slopes = part.linearise(unknowns)
        cost += float(residuals @ residuals)
        pull[part.unknowns] += residuals @ slopes
        curvature[part.unknowns[:, None], part.unknowns] += slopes.T @ slopes
    return cost, pull, curvature
