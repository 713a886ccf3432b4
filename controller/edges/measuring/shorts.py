"""Tell a short from an edge at code 0, from a cut and from a dead drive, by how the nodes follow their drives."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.edges.digipot import WIPER_OHMS
from controller.edges.measurement import WELL_KNOWN, Measurement, each_group
from controller.edges.measuring.differences import read_changes
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: Code 0 is over this share of the top code, even of a chip that is 30 % high.
_UNDER_CODE_0 = 1 / 3500
#: Across an edge at code 0 this takes about 3 mA.
TEST_VOLTS = 0.15
#: A node that takes less than this share of its own drive's step has no drive.
DEAD_SHARE = 0.1
_MOST_REPEATS = 64


def lower_than_any_code(found: Measurement) -> NDArray[np.bool_]:
    """By twin and edge."""
    low = np.zeros(found.ohms.shape, dtype=bool)
    for twin, edges in each_group(found):
        ohms = found.ohms[twin, edges]
        doubts = found.sigma_ohms[twin, edges] / ohms
        highest = ohms[doubts <= max(WELL_KNOWN, doubts.min())].max()
        low[twin, edges] = ohms * (1 + 4 * doubts) < _UNDER_CODE_0 * highest
    return low


def shares_of_step(
    rig: Rig,
    driven: Sequence[Terminal],
    raised: Floats,
    sensed: Sequence[Terminal],
    step_volts: float = TEST_VOLTS,
) -> Floats:
    """For each row of `raised`, which marks some of the connected drives: the share of their step at each sense."""
    limits = rig.limits
    step_volts = min(step_volts, limits.max_volts - limits.min_volts)
    rest = min(limits.rest_volts, limits.max_volts - step_volts)
    pairs = (rest + step_volts * np.stack([raised, 0 * raised], axis=1)).clip(
        limits.min_volts, limits.max_volts
    )
    # The larger step is for telling a short, and the smaller ones only for seeing which node follows which.
    wanted_volts = step_volts * (_least_drop(rig) / 12 if step_volts >= TEST_VOLTS else 0.015)
    repeats = min(
        max(math.ceil(2 * (rig.tolerances.noise_volts / wanted_volts) ** 2), 2), _MOST_REPEATS
    )
    return read_changes(rig, driven, pairs, repeats, sensed).volts / step_volts


def held_apart(rig: Rig, raised_share: float, other_share: float) -> bool:
    """Whether raising one driven node left a drop to another, as any digipot does and a short does not."""
    return raised_share - other_share > _least_drop(rig) * max(raised_share, 0.5)


def ends_are_tied(rig: Rig, edge: int) -> bool | None:
    """Whether two sound drives fail to hold this edge's ends apart. None if the rig cannot try that by itself."""
    wiring = rig.spec.wiring
    terminals = [Terminal(twin, node) for twin in TWINS for node in rig.network.pairs[edge]]
    if wiring.manual or not all(t in wiring.drive and t in wiring.sense for t in terminals):
        return None
    rig.connect_terminals(terminals)
    first, second = shares_of_step(rig, terminals, np.tile(np.eye(2), len(TWINS)), terminals)
    if all(
        held_apart(rig, first[a], first[b]) or held_apart(rig, second[b], second[a])
        for a, b in ((0, 1), (2, 3))
    ):
        return False
    # Were one end's sense cable on another node, some other channel would show that end rising on its own.
    others = shares_of_step(rig, terminals, np.tile(np.eye(2), len(TWINS)), list(wiring.sense))
    if others[0].max() > first.max() + 0.5 or others[1].max() > second.max() + 0.5:
        return False
    # A node whose drive is dead goes with the other end too.
    return all(_follows_alone(rig, terminals[end::2]) for end in range(2))


def _follows_alone(rig: Rig, terminals: Sequence[Terminal]) -> bool:
    rig.connect_terminals(terminals)
    return bool(
        shares_of_step(rig, terminals, np.ones((1, len(terminals))), terminals).min()
        > 1 - DEAD_SHARE
    )


def _least_drop(rig: Rig) -> float:
    """A third of the share of a step that stays across code 0, with a drive's resistance in series."""
    wiper_ohms = WIPER_OHMS / (
        len(TWINS) if rig.spec.wiring.manual else 1
    )  # A loose cable feeds both twins.
    return wiper_ohms / (wiper_ohms + rig.tolerances.series_ohms) / 3
