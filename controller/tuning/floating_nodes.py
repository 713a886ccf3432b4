"""What shows only on a node that floats: the hum, and how much of an offset belongs to the input."""

from typing import NamedTuple

import numpy as np

from controller.edges.measuring.hum import MAINS_HZ, Means
from controller.messages.progress import Progress
from controller.model.linear_model import LinearModel
from controller.tuning.levels import WHOLE_PERIODS_S, read_levels, straight_lines, two_levels
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: The size expected of an input's offset, and how well the model explains a floating node's: as a voltage, and as
#: a share of what the comparators' bias currents add to it.
_OFFSET_SIGMA_VOLTS, _MODEL_VOLTS, _MODEL_SHARE = 5e-3, 3e-4, 0.2


class Hum(NamedTuple):
    peak_volts: float
    hz: float


def worst_hum(means: Means, among: Mask) -> Hum:
    peaks = means.hum_peaks[:, among]
    mains, _ = np.unravel_index(peaks.argmax(), peaks.shape)
    return Hum(float(peaks.max()), MAINS_HZ[mains])


def float_each_node(
    rig: Rig, siemens: Floats, progress: Progress
) -> tuple[dict[Terminal, float], Hum | None]:
    """Each input's offset, and the worst hum. The outputs must be corrected as if the inputs had no offsets.

    A node that floats among neighbours at one voltage should read that voltage too.
    """
    wiring = rig.spec.wiring
    nodes = rig.network.nodes
    levels = two_levels(rig)
    intercepts = np.full((len(TWINS), len(nodes)), np.nan)
    hums = []
    for number, node in enumerate(nodes):
        progress("floating each node", number / len(nodes))
        driven = [terminal for terminal in wiring.drive if terminal.node != node]
        if driven and (sensed := [terminal for terminal in wiring.sense if terminal.node == node]):
            rig.connect_terminals(driven)
            means = read_levels(rig, driven, levels, sensed, WHOLE_PERIODS_S / 2, unevenly=True)
            slopes, offsets = straight_lines(levels, means)
            if (follows := slopes > 0.5).any():
                hums.append(worst_hum(means, follows))
                intercepts[[TWINS.index(t.twin) for t in sensed], number] = np.where(
                    follows, offsets, np.nan
                )
    offsets_found: dict[Terminal, float] = {}
    for twin, name in enumerate(TWINS):
        terminals = [Terminal(name, node) for node in nodes]
        complete = all(
            terminal in wiring.drive and terminal in wiring.sense for terminal in terminals
        )
        if complete and np.isfinite(intercepts[twin]).any():
            offsets_found |= dict(
                zip(terminals, _offsets(rig, siemens, intercepts[twin]).tolist(), strict=True)
            )
    return offsets_found, max(hums, default=None)


def _offsets(rig: Rig, siemens: Floats, intercepts: Floats) -> Floats:
    """Each intercept is the input's own offset, less the mean of its neighbours', plus the bias currents' drop.

    Those currents come with each edge's comparators, so they are taken to go with a node's number of edges.
    """
    matrix = LinearModel(rig.network, siemens).laplacian
    seen = np.isfinite(intercepts) & (matrix.diagonal() > 0)
    total = matrix.diagonal()[seen]
    bias = np.bincount(rig.network.ends.ravel())[seen] / total
    bias /= np.linalg.norm(bias)
    sigmas = np.hypot(_MODEL_VOLTS, _MODEL_SHARE * bias * (bias @ intercepts[seen]))
    design = np.column_stack([matrix[seen] / total[:, None], bias]) / sigmas[:, None]
    prior = np.diag([*[_OFFSET_SIGMA_VOLTS**-2] * len(matrix), 1.0])
    solution: Floats = np.linalg.solve(
        design.T @ design + prior, design.T @ (intercepts[seen] / sigmas)
    ).astype(float)
    return solution[:-1]
