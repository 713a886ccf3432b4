"""Raise each drive in turn by a few tens of millivolts, and see which sense channels follow it.

A "share" is the part of that step which a channel sees. A "column" is a sense channel's place in
the rig file's list of them. With `from_rest` the steps go up from the resting voltage, and
otherwise they go down from mid-range. A fault of the wiring gives the same shares either way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.edges.measuring.shorts import (
    DEAD_SHARE,
    FOLLOWING_SIGMA,
    held_apart,
    safe_step_volts,
    shares_of_step,
    short_test_volts,
)
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal, Twin

#: A cable on the raised node itself takes at least this share, even after the drive's own
#: resistance. A floating neighbour takes less.
_FOLLOWS = 0.9
#: A node that takes more than this share has moved with the drive.
_MOVES = 0.5
#: A channel that takes less than this share has seen nothing.
_SILENT = 2 * DEAD_SHARE
#: In matching channels to terminals, seeing a terminal's step scores 1. Being the other half of a
#: swap scores this.
_SWAP_SCORE = 0.5
#: Being where the rig file says scores this, which decides only where nothing was seen.
_AS_WRITTEN_SCORE = 0.2

_Ends = tuple[Terminal, Terminal]


@dataclass
class Cables:
    """What was found wrong with the cables. Every terminal is named as the rig file has it."""

    dead_drives: set[Terminal] = field(default_factory=set)
    dead_senses: set[Terminal] = field(default_factory=set)
    #: For a terminal whose own sense channel is elsewhere, the terminal whose channel is on it.
    read_by: dict[Terminal, Terminal] = field(default_factory=dict)
    #: Each shorted edge's number, and the twins that it is shorted in.
    shorts: dict[int, set[str]] = field(default_factory=dict)
    #: The nodes that were driven last. On a rig that is patched by hand, they are still plugged in.
    last_patch: list[str] = field(default_factory=list)


class _DropTrial(NamedTuple):
    """Some nodes are raised, to see whether the end `up` then stands above the end `down`."""

    raised_nodes: set[str]
    up: Terminal
    down: Terminal


def trace_cables(rig: Rig, driven: Sequence[Terminal], found: Cables, *, from_rest: bool) -> None:
    """Add to `found` the faults that these connected terminals show.

    Where the twins share their drives, each terminal stands for its node in both twins.
    """
    senses = list(rig.spec.wiring.sense)
    shares = _shares(rig, driven, np.eye(len(driven)), from_rest)  # [raised drive, column]
    followers = _followers(rig, driven, shares)

    columns = _match_senses(senses, followers)
    for terminal, column in columns.items():
        if senses[column] != terminal:
            found.read_by[terminal] = senses[column]

    own_shares = {each: row[columns[each]] for each, row in followers.items() if each in columns}
    unseen = [each for each in followers if own_shares.get(each, 0.0) < _FOLLOWS]
    dead = _dead_drives(rig, driven, unseen, columns, from_rest)
    found.dead_drives |= dead

    live = own_shares.keys() - dead
    at_shorts: set[Terminal] = set()
    for twin in TWINS:
        tied = _seemingly_tied(rig, twin, live, followers, columns)
        for edge, ends in tied.items():
            if not _has_drop(rig, driven, ends, list(tied.values()), columns, from_rest):
                found.shorts.setdefault(edge, set()).add(twin)
                at_shorts.update(ends)

    _forget_swaps_across_shorts(rig, found)

    # If the drive works and no short holds the node, a channel that follows nothing is itself dead.
    for terminal in live - at_shorts:
        largest_share = np.abs(shares[:, columns[terminal]]).max()
        if own_shares[terminal] < DEAD_SHARE and largest_share < _SILENT:
            found.dead_senses.add(terminal)


def _forget_swaps_across_shorts(rig: Rig, found: Cables) -> None:
    """Forget any swap between nodes that a short joins, since no reading can tell them apart."""
    network = rig.network
    clusters = network.components(np.isin(np.arange(len(network.edges)), list(found.shorts)))
    read_by = dict(found.read_by)
    for one, other in read_by.items():
        joined = clusters[network.index[one.node]] == clusters[network.index[other.node]]
        if joined and one.twin == other.twin and read_by.get(other) == one:
            del found.read_by[one]


def _shares(rig: Rig, driven: Sequence[Terminal], raised: Floats, from_rest: bool) -> Floats:
    """Return, for each row of `raised`, the share of a safe step that each sense channel sees."""
    senses = list(rig.spec.wiring.sense)
    step_volts = safe_step_volts(rig, _most_edges(rig))
    return shares_of_step(
        rig, driven, raised, senses, step_volts, sigma_share=FOLLOWING_SIGMA, from_rest=from_rest
    )


def _most_edges(rig: Rig) -> int:
    """Return the number of edges at the busiest node. A step must be safe with all at code 0."""
    return int(np.bincount(rig.network.ends.ravel()).max())


def _followers(rig: Rig, driven: Sequence[Terminal], shares: Floats) -> dict[Terminal, Floats]:
    """Return, for each terminal that was raised, the share that each sense channel then saw."""
    if not rig.spec.wiring.twins_share_drives:
        return dict(zip(driven, shares, strict=True))

    # Both twins rose together, so each is credited only with its own channels.
    sense_twins = np.array([sense.twin for sense in rig.spec.wiring.sense])
    followers = {}
    for source, row in zip(driven, shares, strict=True):
        for twin in TWINS:
            followers[Terminal(twin, source.node)] = np.where(sense_twins == twin, row, 0.0)
    return followers


def _match_senses(senses: list[Terminal], followers: dict[Terminal, Floats]) -> dict[Terminal, int]:
    """Return the column of the channel that is really on each sensed terminal.

    That is as the rig file says, unless the readings fit another one-to-one matching better.
    """
    not_raised = np.zeros(len(senses))
    shares = np.array([followers.get(each, not_raised) for each in senses])  # [terminal, column]
    nearly_largest = shares.max(axis=1, keepdims=True) - (1 - _FOLLOWS)
    seen = (shares > nearly_largest.clip(min=_SILENT)).astype(float)

    # Cables go astray in pairs. So one half of a swap is evidence for the other half, whose
    # terminal may have no drive.
    out_of_place = 1 - seen.diagonal()
    scores = seen + _SWAP_SCORE * seen.T * out_of_place + _AS_WRITTEN_SCORE * np.eye(len(senses))
    _, columns = linear_sum_assignment(scores, maximize=True)
    return dict(zip(senses, columns.tolist(), strict=True))


def _dead_drives(
    rig: Rig,
    driven: Sequence[Terminal],
    unseen: list[Terminal],
    columns: dict[Terminal, int],
    from_rest: bool,
) -> set[Terminal]:
    """Return those of the `unseen` terminals that fail even with no other drive against them.

    Across a short, two sound drives pull against each other, and neither is seen to rise.
    """
    if not unseen:
        return set()
    if rig.spec.wiring.needs_operator:
        # The others cannot be unplugged, so all the suspects are raised together instead.
        suspects = {terminal.node for terminal in unseen}
        raised = np.array([[source.node in suspects for source in driven]], dtype=float)
        shares = _shares(rig, driven, raised, from_rest)[0]
        return {each for each in unseen if each in columns and shares[columns[each]] < _FOLLOWS}

    dead = set()
    for terminal in unseen:
        rig.connect_terminals([terminal])
        twin_is_sensed = any(sense.twin == terminal.twin for sense in columns)
        if twin_is_sensed and _shares(rig, [terminal], np.ones((1, 1)), from_rest).max() < _MOVES:
            dead.add(terminal)
    rig.connect_terminals(driven)
    return dead


def _seemingly_tied(
    rig: Rig,
    twin: Twin,
    live: set[Terminal],
    followers: dict[Terminal, Floats],
    columns: dict[Terminal, int],
) -> dict[int, _Ends]:
    """Return one twin's edges with two `live` ends, of which neither rose without the other."""

    def rose_alone(end: Terminal, other: Terminal) -> bool:
        shares = followers[end]
        return bool(shares[columns[end]] - shares[columns[other]] > _MOVES)

    tied = {}
    for edge, (first_node, second_node) in enumerate(rig.network.pairs):
        first = Terminal(twin, first_node)
        second = Terminal(twin, second_node)
        if {first, second} <= live and not (rose_alone(first, second) or rose_alone(second, first)):
            tied[edge] = first, second
    return tied


def _has_drop(
    rig: Rig,
    driven: Sequence[Terminal],
    ends: _Ends,
    all_tied: list[_Ends],
    columns: dict[Terminal, int],
    from_rest: bool,
) -> bool:
    """Say whether a finely read step puts a drop across an edge that seemed tied, which clears it.

    An edge at code 0 seems tied behind the drives' resistance. So does a sound edge between two
    shorts, until one of its ends is raised together with the node that it is shorted to.
    """
    first, second = ends
    trials = [_DropTrial({first.node}, first, second), _DropTrial({second.node}, second, first)]
    for other_ends in all_tied:
        if first in other_ends and second not in other_ends:
            trials.append(_DropTrial({end.node for end in other_ends}, first, second))

    raised = [[source.node in trial.raised_nodes for source in driven] for trial in trials]
    senses = list(rig.spec.wiring.sense)
    step_volts = short_test_volts(rig, _most_edges(rig))
    rows = shares_of_step(
        rig, driven, np.array(raised, dtype=float), senses, step_volts, from_rest=from_rest
    )
    for trial, shares in zip(trials, rows, strict=True):
        up_share = shares[columns[trial.up]]
        # A sound drive that hardly lifts its node is overloaded, and may let go of it between two
        # readings. What looks like a drop then clears nothing.
        if up_share > _SILENT and held_apart(rig, up_share, shares[columns[trial.down]]):
            return True
    return False
