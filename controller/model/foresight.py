"""Foresee how well a network could do once it is trained, from a model of its graph."""

from collections.abc import Callable, Sequence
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

#: Given each input's share (rows) in each output, returns a loss and how fast that rises with each
#: share. A network that has learned nothing should have a loss of about 1.
Loss = Callable[[Floats], tuple[float, Floats]]


class Foreseen(NamedTuple):
    """The best that training is likely to reach."""

    #: Each input's share (rows) in each output.
    weights: Floats
    #: The loss there, with a little added for how far the edges must move.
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

    tried: list[Foreseen] = []

    def loss_and_slopes(log_siemens: Floats) -> tuple[float, Floats]:
        model = LinearModel(network, np.exp(log_siemens))
        node_weights, by_edge = model.weight_slopes(driven, read)
        weights = node_weights @ signs
        value, by_weight = loss(weights)
        value += _COST_OF_MOVING * float(log_siemens @ log_siemens)
        tried.append(Foreseen(weights, value))
        slopes = (by_edge * (by_weight @ signs.T)).sum(axis=(1, 2))
        return value, slopes + 2 * _COST_OF_MOVING * log_siemens

    minimize(
        loss_and_slopes,
        np.zeros(len(network.edges)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*np.log(_CONDUCTANCE_RANGE)),
        options={"maxiter": _MOST_ITERATIONS, "ftol": _LEAST_GAIN},
    )
    return min(tried, key=lambda found: found.loss)
