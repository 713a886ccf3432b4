"""What shows only on a floating node: the hum, and how much of an offset belongs to the input."""

from typing import NamedTuple

import numpy as np

from controller.edges.measuring.hum import MAINS_HZ, Means
from controller.messages.progress import Progress
from controller.model.linear_model import LinearModel
from controller.tuning.levels import (
    FOLLOWING_SLOPE,
    WHOLE_PERIODS_S,
    read_levels,
    straight_lines,
)
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: The size expected of an input's offset.
_OFFSET_SIGMA_VOLTS = 5e-3
#: The model of `_fit_input_offsets` is trusted to explain a floating node's offset to this voltage.
_MODEL_VOLTS = 3e-4
#: It is trusted to this share of what the comparators' bias currents add to that offset.
_MODEL_SHARE = 0.2
#: By chance, a channel's noise may seem to be up to this many times the bench's.
_USUAL_NOISE = 1.5


class Hum(NamedTuple):
    """The size and the frequency of the mains hum on one node."""

    peak_volts: float
    hz: float


class Floated(NamedTuple):
    """What the floating nodes have shown."""

    #: The offset of each input, beyond any correction in use.
    offsets: dict[Terminal, float]
    #: The standard deviation of the least certain reading that those offsets rest on.
    sigma_volts: float
    hum: Hum | None


def _worst_hum(rig: Rig, means: Means, among: Mask) -> Hum:
    """Return the largest hum on any of the channels that `among` marks.

    The fit misses some of a hum that has harmonics, or whose readings were timed roughly. That part
    shows as more noise than a driven node has, and is added.
    """
    usual_variance = (_USUAL_NOISE * rig.tolerances.noise_volts) ** 2
    missed_variances = np.maximum(means.noise_volts[among] ** 2 - usual_variance, 0.0)
    # The square of a sine wave's peak is twice its variance.
    peaks = np.sqrt(means.hum_peaks[:, among] ** 2 + 2 * missed_variances)  # [frequency, channel]
    frequency_index, _ = np.unravel_index(peaks.argmax(), peaks.shape)
    return Hum(float(peaks.max()), MAINS_HZ[frequency_index])


def hum_in_patch(rig: Rig, driven: list[Terminal], levels: Floats) -> Hum | None:
    """Return the worst hum on the nodes that a patch leaves floating, or None if there are none."""
    nodes = {terminal.node for terminal in driven}
    floating = [terminal for terminal in rig.spec.wiring.sense if terminal.node not in nodes]
    if not floating:
        return None
    means = read_levels(rig, driven, levels, floating, unevenly=True)
    follows = straight_lines(levels, means).slopes > FOLLOWING_SLOPE
    return _worst_hum(rig, means, follows) if follows.any() else None


def float_each_node(rig: Rig, siemens: Floats, levels: Floats, progress: Progress) -> Floated:
    """Float each node in turn, and return each input's offset and the worst hum.

    A node that floats among neighbours at one voltage should read that voltage too.

    Args:
        rig: The rig, with its outputs corrected as if the inputs had no offsets.
        siemens: The conductance of each edge.
        levels: The two voltages at which to hold the neighbours.
        progress: Is told how far the work has got.
    """
    wiring = rig.spec.wiring
    nodes = rig.network.nodes
    intercepts = np.full((len(TWINS), len(nodes)), np.nan)
    sigmas = np.zeros_like(intercepts)
    hums = []
    for number, node in enumerate(nodes):
        progress("floating each node", number / len(nodes))
        driven = [terminal for terminal in wiring.drive if terminal.node != node]
        sensed = [terminal for terminal in wiring.sense if terminal.node == node]
        if not driven or not sensed:
            continue
        rig.connect_terminals(driven)
        means = read_levels(rig, driven, levels, sensed, WHOLE_PERIODS_S / 2, unevenly=True)
        lines = straight_lines(levels, means)
        follows = lines.slopes > FOLLOWING_SLOPE
        if follows.any():
            hums.append(_worst_hum(rig, means, follows))
            twins = [TWINS.index(terminal.twin) for terminal in sensed]
            intercepts[twins, number] = np.where(follows, lines.intercepts, np.nan)
            sigma_volts = means.noise_volts / np.sqrt(means.weights.min())
            sigmas[twins, number] = np.where(follows, sigma_volts, 0.0)

    offsets: dict[Terminal, float] = {}
    for twin, twin_intercepts, twin_sigmas in zip(TWINS, intercepts, sigmas, strict=True):
        terminals = [Terminal(twin, node) for node in nodes]
        fully_wired = all(each in wiring.drive and each in wiring.sense for each in terminals)
        if fully_wired and np.isfinite(twin_intercepts).any():
            fitted = _fit_input_offsets(rig, siemens, twin_intercepts, twin_sigmas)
            offsets.update(zip(terminals, fitted.tolist(), strict=True))
    return Floated(offsets, float(sigmas.max()), max(hums, default=None))


def _fit_input_offsets(
    rig: Rig, siemens: Floats, intercepts: Floats, read_sigmas: Floats
) -> Floats:
    """Return the offset of each input of one twin, by least squares with a prior.

    Each drive has been corrected until its own input reads true, so it is now wrong by that input's
    offset. A floating node's intercept is therefore its own input's offset, less the weighted mean
    of its neighbours', plus the drop that the comparators' bias currents make. Those currents come
    with each edge, so they are taken to go with a node's number of edges. Their size is fitted too.
    """
    laplacian = LinearModel(rig.network, siemens).laplacian
    seen = np.isfinite(intercepts) & (laplacian.diagonal() > 0)
    node_siemens = laplacian.diagonal()[seen]
    own_less_neighbours = laplacian[seen] / node_siemens[:, None]  # [seen node, input]

    edge_counts = np.bincount(rig.network.ends.ravel())
    bias_shape = edge_counts[seen] / node_siemens
    bias_shape /= np.linalg.norm(bias_shape)
    rough_bias_volts = bias_shape @ intercepts[seen]
    model_sigmas = np.hypot(_MODEL_VOLTS, _MODEL_SHARE * bias_shape * rough_bias_volts)
    sigmas = np.hypot(model_sigmas, read_sigmas[seen])

    # The unknowns are the offsets and then the size of the bias, whose prior is a loose 1 V.
    design = np.column_stack([own_less_neighbours, bias_shape]) / sigmas[:, None]
    prior = np.diag([_OFFSET_SIGMA_VOLTS**-2] * len(laplacian) + [1.0])
    pull = design.T @ (intercepts[seen] / sigmas)
    solution: Floats = np.linalg.solve(design.T @ design + prior, pull).astype(float)
    return solution[:-1]
