"""Raise each drive in turn by a few tens of millivolts, and see which sense channels follow it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.edges.measuring.shorts import DEAD_SHARE, TEST_VOLTS, held_apart, shares_of_step
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

# Four fifths of what 5 mA puts across the 45 ohms of an edge at code 0.
_SAFE_DROP_VOLTS = 0.18
# A floating node takes a share of its neighbour's step. Only a cable on the node itself takes it all, or as
# much of it as the drive's own resistance leaves.
_FOLLOWS = 0.9
_MOVES = 0.5

_Ends = tuple[Terminal, Terminal]


@dataclass
class Cables:
    """What was found wrong. Every terminal is named as the rig file has it."""

    dead_drives: set[Terminal] = field(default_factory=set)
    dead_senses: set[Terminal] = field(default_factory=set)
    #: For a terminal whose own sense channel is elsewhere: the terminal whose channel is on it.
    read_by: dict[Terminal, Terminal] = field(default_factory=dict)
    #: Each shorted edge's number, and the twins that it is shorted in.
    shorts: dict[int, set[str]] = field(default_factory=dict)


def _safe_step_volts(rig: Rig) -> float:
    """The most that one node may be raised by, should all of its edges be at code 0."""
    degree = np.bincount(rig.network.ends.ravel()).max()
    twins_fed = 2 if rig.spec.wiring.manual else 1
    return float(_SAFE_DROP_VOLTS / (degree * twins_fed))


def trace_cables(rig: Rig, driven: Sequence[Terminal], found: Cables) -> None:
    """Add to `found` what these connected terminals show. On a manual rig each stands for both twins."""
    senses = list(rig.spec.wiring.sense)
    shares = _shares(rig, driven, np.eye(len(driven)))
    follows = {
        t: row for source, row in zip(driven, shares, strict=True) for t in _fed(rig, source)
    }
    if rig.spec.wiring.manual:
        follows = {
            t: row * [sense.twin == t.twin for sense in senses] for t, row in follows.items()
        }

    column = _match_senses(senses, follows)
    found.read_by |= {t: senses[i] for t, i in column.items() if senses[i] != t}
    unseen = [t for t, row in follows.items() if t not in column or row[column[t]] < _FOLLOWS]
    dead = _dead(rig, driven, unseen, column)
    found.dead_drives |= dead

    live = {t for t in follows if t in column and t not in dead}
    shorted = set()
    for twin in TWINS:
        pairs = dict(
            enumerate((Terminal(twin, a), Terminal(twin, b)) for a, b in rig.network.pairs)
        )
        tied = {
            edge: ends
            for edge, ends in pairs.items()
            if set(ends) <= live and not _apart(follows, column, *ends)
        }
        for edge, ends in tied.items():
            if not _has_drop(rig, driven, ends, list(tied.values()), column):
                found.shorts.setdefault(edge, set()).add(twin)
                shorted |= set(ends)
    silent = {t for t in live - shorted if follows[t][column[t]] < DEAD_SHARE}
    found.dead_senses |= {t for t in silent if np.abs(shares[:, column[t]]).max() < 2 * DEAD_SHARE}


def _apart(
    follows: dict[Terminal, Floats], column: dict[Terminal, int], a: Terminal, b: Terminal
) -> bool:
    """Whether either can be raised without the other."""
    return any(
        follows[up][column[up]] - follows[up][column[left]] > _MOVES
        for up, left in ((a, b), (b, a))
    )


def _has_drop(
    rig: Rig,
    driven: Sequence[Terminal],
    ends: _Ends,
    tied: list[_Ends],
    column: dict[Terminal, int],
) -> bool:
    """A closer look at an edge that seems tied, as one at code 0 does behind the drives' resistance.

    So does a sound edge between two shorts, until one end is raised together with its partner.
    """
    a, b = ends
    trials = [({a.node}, a, b), ({b.node}, b, a)]
    trials += [({t.node for t in pair}, a, b) for pair in tied if a in pair and b not in pair]
    raised = np.array(
        [[source.node in nodes for source in driven] for nodes, _, _ in trials], dtype=float
    )
    rows = shares_of_step(rig, driven, raised, list(rig.spec.wiring.sense), TEST_VOLTS)
    return any(
        held_apart(rig, row[column[up]], row[column[left]])
        for row, (_, up, left) in zip(rows, trials, strict=True)
    )


def _fed(rig: Rig, source: Terminal) -> list[Terminal]:
    return [Terminal(twin, source.node) for twin in TWINS] if rig.spec.wiring.manual else [source]


def _shares(rig: Rig, driven: Sequence[Terminal], raised: Floats) -> Floats:
    """For each row of `raised`, the share of the step that each sense channel sees."""
    return shares_of_step(rig, driven, raised, list(rig.spec.wiring.sense), _safe_step_volts(rig))


def _match_senses(senses: list[Terminal], follows: dict[Terminal, Floats]) -> dict[Terminal, int]:
    """For each sensed terminal, the channel that is really on it: as the file says, unless that cannot be."""
    shares = np.array([follows.get(t, np.zeros(len(senses))) for t in senses])
    seen = 1.0 * (
        shares > (shares.max(axis=1, keepdims=True) - (1 - _FOLLOWS)).clip(min=2 * DEAD_SHARE)
    )
    # Cables go astray in pairs, so one end of a swap is evidence for the other, which may have no drive.
    score = seen + 0.5 * seen.T * (1 - seen.diagonal())[None, :] + 0.2 * np.eye(len(senses))
    return dict(zip(senses, linear_sum_assignment(score, maximize=True)[1].tolist(), strict=True))


def _dead(
    rig: Rig, driven: Sequence[Terminal], unseen: list[Terminal], column: dict[Terminal, int]
) -> set[Terminal]:
    """Those that fail even with no other drive pulling against them, as one does across a short."""
    if not unseen:
        return set()
    if rig.spec.wiring.manual:
        together = np.array(
            [[any(t.node == source.node for t in unseen) for source in driven]], dtype=float
        )
        (shares,) = _shares(rig, driven, together)
        return {t for t in unseen if t in column and shares[column[t]] < _FOLLOWS}
    dead = set()
    for terminal in unseen:
        rig.connect_terminals([terminal])
        watched = any(sense.twin == terminal.twin for sense in column)
        if watched and _shares(rig, [terminal], np.ones((1, 1))).max() < _MOVES:
            dead.add(terminal)
    rig.connect_terminals(driven)
    return dead
