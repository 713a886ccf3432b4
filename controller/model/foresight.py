"""Foresee how well a network could do once it is trained, from a model of its graph."""

from collections.abc import Callable, Sequence
from functools import cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.spec.network import Network

#: An edge is expected to reach these multiples of its first conductance. It starts at mid-scale,
#: and near code 0 its steps are too coarse to hold a weight.
_CONDUCTANCE_RANGE = (0.55, 10.0)
#: What it adds to the loss to move one edge by a factor of e, since training may not get that far.
_COST_OF_MOVING = 2e-4
#: The search ends after this many steps, or when a step gains less than `_LEAST_GAIN`.
_MOST_ITERATIONS = 25
_LEAST_GAIN = 2e-5
#: A trained edge wanders by about this share of its first resistance: one code in 64.
_STEP_SHARE = 1 / 64
#: What that costs is estimated from this many ways in which the edges could step together.
_WANDERINGS = 3

#: Given each input's share (rows) in each output, returns a loss and how fast that rises with each
#: share. A network that has learned nothing should have a loss of about 1.
Loss = Callable[[Floats], tuple[float, Floats]]


class Foreseen(NamedTuple):
    """The best that training is likely to reach."""

    #: Each input's share (rows) in each output.
    weights: Floats
    #: The loss while the edges wander about there, and a little for how far they must move.
    loss: float


def foresee(
    network: Network, driven: Sequence[str], read: Sequence[str], signs: Floats, loss: Loss
) -> Foreseen:
    """Search for the conductances with the least loss, starting from equal ones.

    Args:
        network: The nodes and the edges.
        driven: The input nodes.
        read: The nodes that the outputs are read from.
        signs: The matrix that takes the voltages of those nodes to the outputs.
        loss: Judges the weights.
    """
    from scipy.optimize import Bounds, minimize

    start = np.zeros(len(network.edges))

    def loss_and_slopes(log_siemens: Floats) -> tuple[float, Floats]:
        model = LinearModel(network, np.exp(log_siemens))
        node_weights, by_edge = model.weight_slopes(driven, read)
        value, by_weight = loss(node_weights @ signs)
        value += _COST_OF_MOVING * float(log_siemens @ log_siemens)
        slopes = (by_edge * (by_weight @ signs.T)).sum(axis=(1, 2))
        return value, slopes + 2 * _COST_OF_MOVING * log_siemens

    best = minimize(
        loss_and_slopes,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*np.log(_CONDUCTANCE_RANGE)),
        options={"maxiter": _MOST_ITERATIONS, "ftol": _LEAST_GAIN},
    )

    # Every edge moves on every step, and a step is the larger share of a low resistance.
    siemens = np.exp(best.x)
    node_weights, by_edge = LinearModel(network, siemens).weight_slopes(driven, read)
    weights = node_weights @ signs
    steps = _STEP_SHARE * siemens * _wandering_directions(len(siemens))
    shifts = np.tensordot(steps, by_edge @ signs, axes=1)
    wandering = fmean(loss(weights + shift)[0] for shift in shifts)
    return Foreseen(weights, wandering + _COST_OF_MOVING * float(best.x @ best.x))


@cache
def _wandering_directions(edges: int) -> Floats:
    """Return a few fixed rows of 1 and -1, each with its opposite, for the ways edges may step."""
    directions = np.random.default_rng(0).choice([-1.0, 1.0], (_WANDERINGS, edges))
    return np.vstack([directions, -directions])
