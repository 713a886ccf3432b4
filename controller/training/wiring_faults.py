"""Look for a short or a dead drive during a run, and name it.

While the free twin is being read, the clamped twin has nothing to do. It is given test voltages
in that time, which costs no call to an instrument. No step is made while they are on.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from controller.edges.digipot import allowed_amps
from controller.edges.measuring.hum import MAINS_HZ
from controller.edges.measuring.shorts import DEAD_SHARE, ends_are_tied, held_apart, shares_of_step
from controller.training.task_nodes import TaskNodes
from drivers.errors import HardwareError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal, Twin

#: A fault must still be there after this long, so that one glitch stops no run.
_PAUSE_S = 0.05
#: Noise alone all but never makes two readings differ by this many standard deviations of one.
_NOISE_SIGMAS = 6.0
#: A drop is clearly there once it is this many times the least that can be told from none.
_CLEAR_FACTOR = 2
_DOCTOR = "or run `twinrig doctor`"


class _DriveFault(NamedTuple):
    terminal: Terminal
    #: The node that moves along with the terminal, or None if the terminal itself does not move.
    tied_to: str | None


def check_drives(nodes: TaskNodes, suspects: Iterable[int]) -> None:
    """Raise if a suspect drive is dead or shorted. The test's voltages are left on.

    Args:
        nodes: The task's nodes, which must be connected.
        suspects: The places in `nodes.checked` of the terminals to test.
    """
    suspects = list(suspects)
    rig = nodes.rig
    if _find_drive_fault(nodes, suspects) is None:
        return
    rig.clock.sleep(_PAUSE_S)
    fault = _find_drive_fault(nodes, suspects)
    if fault is None:
        return

    network = rig.network
    own_edges = [edge for edge, ends in enumerate(network.pairs) if fault.terminal.node in ends]
    if fault.tied_to is not None:
        finding = f"{fault.terminal} is tied to node {fault.tied_to}"
        for edge in own_edges:
            if fault.tied_to in network.pairs[edge]:
                finding += f", across edge {network.edges[edge]}"
        raise HardwareError(f"{finding}; look for a short there, {_DOCTOR}")

    # Across a short, the weaker of two drives looks dead. So rule out a short first.
    for edge in own_edges:
        _check_edge(rig, edge)
    raise HardwareError(
        f"{fault.terminal} does not follow its drive; look for a loose drive or sense cable, "
        f"a short or swapped sense cables there, {_DOCTOR}"
    )


def _find_drive_fault(nodes: TaskNodes, suspects: Sequence[int]) -> _DriveFault | None:
    """Return a suspect that does not follow its drive, or else one that drags another along."""
    responses = dict(zip(suspects, _responses_to_drives(nodes, suspects), strict=True))
    for place, shares in responses.items():
        if shares[place] < DEAD_SHARE:
            return _DriveFault(nodes.checked[place], tied_to=None)

    for place, shares in responses.items():
        terminal = nodes.checked[place]
        for other, other_share in zip(nodes.checked, shares, strict=True):
            if other.twin != terminal.twin or other == terminal:
                continue
            if not held_apart(nodes.rig, shares[place], other_share):
                return _DriveFault(terminal, tied_to=other.node)
    return None


def _responses_to_drives(nodes: TaskNodes, suspects: Sequence[int]) -> Floats:
    """Raise each suspect's drive a little (rows). Return the share that each of `checked` takes."""
    sources = [nodes.sources[place] for place in suspects]
    raised_alone = np.eye(len(nodes.drives))[sources]
    # A ground cannot be raised, so all the other drives are raised instead. In a linear network,
    # the share that a terminal then fails to take is the share that it takes from the ground.
    is_ground = nodes.grounded[sources, None]
    raised = np.where(is_ground, ~nodes.grounded, raised_alone)
    shares = shares_of_step(nodes.rig, nodes.drives, raised, nodes.checked)
    return np.where(is_ground, 1 - shares, shares)


def _is_plainly_sound(rig: Rig, edge: int) -> bool:
    """Say whether a small voltage across the edge mostly stays there, each way round.

    That clears nearly every suspect in two readings. An edge near code 0 takes the careful test.
    """
    wiring = rig.spec.wiring
    ends = [Terminal(twin, node) for twin in TWINS for node in rig.network.pairs[edge]]
    if not all(end in wiring.drive and end in wiring.sense for end in ends):
        return False
    low = rig.limits.min_volts
    high = min(low + allowed_amps(rig.spec) * rig.spec.board.wiper_ohms, rig.limits.max_volts)
    # An offset cannot pass for a drop, since it helps one way round and hinders the other.
    least_volts = max((high - low) / 2, rig.tolerances.error_volts)

    connection = rig.connect_terminals(ends)
    for sign, volts in ((1, [high, low]), (-1, [low, high])):
        connection.write(ends, volts * len(TWINS))
        free_first, free_second, clamped_first, clamped_second = connection.read(ends)
        drops = free_first - free_second, clamped_first - clamped_second
        if any(sign * drop < least_volts for drop in drops):
            return False
    return True


def _check_edge(rig: Rig, edge: int) -> None:
    """Drive this edge's ends apart in both twins, and raise if they stay together."""
    if not _is_plainly_sound(rig, edge) and ends_are_tied(rig, edge):
        a, b = rig.network.pairs[edge]
        raise HardwareError(
            f"node {a} is tied to node {b}, across edge {a}-{b}; look for a short there, {_DOCTOR}"
        )


@dataclass(frozen=True, slots=True)
class _WatchedEdge:
    """An edge of one twin, both of whose ends are read."""

    edge: int
    twin: Twin
    #: The places of its two ends in a reading.
    first: int
    second: int
    #: The least drop that shows that the edge is not shorted.
    least_volts: float

    def drop(self, readings: Sequence[float]) -> float:
        """Return the size of the voltage across the edge."""
        return abs(readings[self.first] - readings[self.second])


class ShortWatch:
    """Finds a short at an undriven node. It makes no drive sag, but leaves an edge with no drop.

    The clamped twin is given the same test voltages each time, so that a drop changes only as the
    edges do. The free twin gets them too, if the present example leaves one of its edges no drop.
    An edge that still has no drop is then tested by driving its ends.
    """

    def __init__(self, nodes: TaskNodes) -> None:
        self._nodes = nodes
        self._rig = nodes.rig
        no_drop_volts = _most_drop_across_short(nodes)
        self._clear_volts = _CLEAR_FACTOR * no_drop_volts
        self._edges = _watched_edges(nodes, no_drop_volts)
        #: The clamped twin's test voltages. They are None until those of a step have been taken.
        self.held: list[float] | None = None
        #: The places in `_edges` of those that have no drop, but were tested and found sound.
        self._sound: set[int] = set()

    def read(self, inputs: list[float], held: list[float]) -> list[float]:
        """Return a reading with these inputs applied, or raise if an edge is shorted.

        Args:
            inputs: The voltages for the free twin's inputs.
            held: Become the clamped twin's test voltages, unless it has some already.
        """
        nodes = self._nodes
        if not self.held:
            self.held = held
        readings = nodes.read(inputs, self.held, watching=True)
        suspects = self._new_suspects(readings)
        if not suspects:
            return readings

        if any(self._edges[place].twin == "free" for place in suspects):
            test_inputs = self.held[: len(inputs)]
            readings = nodes.read(test_inputs, self.held, watching=True)
        self._test(suspects, readings)
        if not nodes.connected:
            nodes.connect()
        return nodes.read(inputs, self.held)

    def forget(self, *, voltages: bool = False) -> None:
        """Forget which edges were found sound, and with `voltages` the test voltages too."""
        if voltages:
            self.held = None
        self._sound.clear()

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint must keep, as JSON values."""
        return {"test_volts": self.held, "sound": sorted(self._sound)}

    def load(self, state: Mapping[str, Any]) -> None:
        """Go on from what `state` returned."""
        self.held = state.get("test_volts")
        self._sound = set(state.get("sound", ()))

    def _new_suspects(self, readings: list[float]) -> set[int]:
        """Return the places in `_edges` of those that have no drop, and are not known as sound."""
        edges = self._edges
        if self._sound:
            # An edge that has had a clear drop since its test is suspect again if it loses it.
            self._sound = {
                place for place in self._sound if edges[place].drop(readings) <= self._clear_volts
            }
        # This runs for every edge in every third step, so it saves the calls to `drop`.
        without_drop = set()
        for place, edge in enumerate(edges):
            if abs(readings[edge.first] - readings[edge.second]) < edge.least_volts:
                without_drop.add(place)
        return without_drop - self._sound

    def _test(self, suspects: set[int], readings: list[float]) -> None:
        """Test the suspects that have no clear drop in these readings, and note all as sound."""
        to_test = set()
        for place in suspects:
            suspect = self._edges[place]
            if suspect.drop(readings) < _CLEAR_FACTOR * suspect.least_volts:
                to_test.add(suspect.edge)
        for edge in sorted(to_test):
            _check_edge(self._rig, edge)

        # The test of an edge covers both twins.
        tested = {place for place, watched in enumerate(self._edges) if watched.edge in to_test}
        self._sound |= suspects | tested


def _most_drop_across_short(nodes: TaskNodes) -> float:
    """Return how far apart the bench's errors and hum can make two tied nodes read."""
    tolerances = nodes.rig.tolerances
    # Tied nodes share their hum, so only its change between their two readings counts.
    channels_between = len(nodes.watched) - len(nodes.checked)
    radians_per_channel = 2 * np.pi * max(MAINS_HZ) * nodes.rig.spec.timing.channel_s
    hum_share = min(radians_per_channel * channels_between, 1.0)
    return tolerances.error_volts + tolerances.hum_volts * hum_share


def _watched_edges(nodes: TaskNodes, no_drop_volts: float) -> list[_WatchedEdge]:
    """Return the edges of both twins whose two ends are among `nodes.watched`."""
    places = {terminal: place for place, terminal in enumerate(nodes.watched)}
    # Examples often leave a free edge with little drop by chance, so its threshold is lower.
    noise_volts = _NOISE_SIGMAS * nodes.rig.tolerances.noise_volts
    least_volts = {"clamped": no_drop_volts, "free": min(no_drop_volts, noise_volts)}

    edges = []
    for twin in TWINS:
        for edge, (a, b) in enumerate(nodes.rig.network.pairs):
            first = places.get(Terminal(twin, a))
            second = places.get(Terminal(twin, b))
            if first is not None and second is not None:
                edges.append(_WatchedEdge(edge, twin, first, second, least_volts[twin]))
    return edges
