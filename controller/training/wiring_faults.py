"""Look for a short or a dead drive during a run, and name it.

While the free twin is being read, the clamped twin has nothing to do. It is given test voltages
in that time, which costs no call to an instrument. No clock is sent while they are on.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.edges.measuring.hum import MAINS_HZ
from controller.edges.measuring.shorts import DEAD_SHARE, ends_are_tied, held_apart, shares_of_step
from controller.training.task_nodes import TaskNodes
from drivers.errors import HardwareError
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: A fault must still be there after this long, so that one glitch stops no run.
_PAUSE_S = 0.05
_NOISE_SIGMAS = 6.0
_DOCTOR = "or run `twinrig doctor`"


def check_drives(nodes: TaskNodes, suspects: Iterable[int]) -> None:
    """Raise if one of these places in `nodes.checked` is dead or shorted. It leaves other voltages on."""
    suspects = list(suspects)
    rig = nodes.rig
    if _drive_fault(nodes, suspects) is None:
        return
    rig.clock.sleep(_PAUSE_S)
    if (fault := _drive_fault(nodes, suspects)) is None:
        return
    terminal, tied_to = fault
    edges = [edge for edge, pair in enumerate(rig.network.pairs) if terminal.node in pair]
    if tied_to is not None:
        across = [
            f", across edge {rig.network.edges[edge]}"
            for edge in edges
            if tied_to in rig.network.pairs[edge]
        ]
        raise HardwareError(
            f"{terminal} is tied to node {tied_to}{''.join(across)}; look for a short there, {_DOCTOR}"
        )
    # Across a short, the weaker of two drives looks dead.
    for edge in edges:
        _check_edge(rig, edge)
    raise HardwareError(
        f"{terminal} does not follow its drive; look for a loose drive cable, a short "
        f"or swapped sense cables there, {_DOCTOR}"
    )


def _drive_fault(nodes: TaskNodes, suspects: Sequence[int]) -> tuple[Terminal, str | None] | None:
    """A terminal that does not follow its drive, or one and the node that it is tied to."""
    sources = [nodes.sources[place] for place in suspects]
    # A ground cannot be raised. Raising all else shows the same, upside down, because the network is linear.
    grounded = nodes.grounded[sources, None]
    raised = np.where(grounded, ~nodes.grounded, np.eye(len(nodes.drives))[sources])
    found = shares_of_step(nodes.rig, nodes.drives, raised, nodes.checked)
    rows = dict(zip(suspects, np.where(grounded, 1 - found, found), strict=True))
    for place, shares in rows.items():
        if shares[place] < DEAD_SHARE:
            return nodes.checked[place], None
    for place, shares in rows.items():
        terminal = nodes.checked[place]
        for other, share in zip(nodes.checked, shares, strict=True):
            if (
                other.twin == terminal.twin
                and other != terminal
                and not held_apart(nodes.rig, shares[place], share)
            ):
                return terminal, other.node
    return None


def _check_edge(rig: Rig, edge: int) -> None:
    if ends_are_tied(rig, edge):
        a, b = rig.network.pairs[edge]
        raise HardwareError(
            f"node {a} is tied to node {b}, across edge {a}-{b}; look for a short there, {_DOCTOR}"
        )


class _Pair(NamedTuple):
    """An edge of one twin: the places of its ends in a reading, and the least drop that shows it is no short."""

    edge: int
    a: int
    b: int
    least_volts: float

    def drop(self, readings: Sequence[float]) -> float:
        return abs(readings[self.a] - readings[self.b])


class ShortWatch:
    """A short at an undriven node makes no drive sag. It shows as an edge that has no drop across it.

    The clamped twin is given the same voltages each time, so an edge's drop changes only as the edges do.
    The free twin is given them too, if one of its edges has no drop with the example that is on.
    """

    def __init__(self, nodes: TaskNodes) -> None:
        self._nodes = nodes
        self._rig = nodes.rig
        rig = nodes.rig
        places = {terminal: place for place, terminal in enumerate(nodes.watched)}
        # Tied nodes share their hum, which moves on only while the channels between them are read.
        turned = (
            2
            * np.pi
            * max(MAINS_HZ)
            * rig.spec.timing.channel_s
            * (len(places) - len(nodes.checked))
        )
        no_drop_volts = rig.tolerances.error_volts + rig.tolerances.hum_volts * min(turned, 1.0)
        # Examples leave edges of the free twin with little drop by chance, so less is allowed for there.
        least = {
            "clamped": no_drop_volts,
            "free": min(no_drop_volts, _NOISE_SIGMAS * rig.tolerances.noise_volts),
        }
        self._clear_volts = 2 * no_drop_volts
        self._pairs = [
            _Pair(edge, places[a], places[b], least[twin])
            for twin in TWINS
            for edge, nodes_at in enumerate(rig.network.pairs)
            if (a := Terminal(twin, nodes_at[0])) in places
            and (b := Terminal(twin, nodes_at[1])) in places
        ]
        #: The clamped twin's voltages for the test. None until it takes those of a step.
        self.held: list[float] | None = None
        #: The pairs that have no drop, and were tried and found sound.
        self._sound: set[int] = set()

    def read(self, inputs: list[float], held: list[float]) -> list[float]:
        """Read with these inputs on, and raise if an edge is shorted. The first `held` becomes the test's."""
        nodes = self._nodes
        self.held = held = self.held or held
        readings = nodes.read(inputs, held, watching=True)
        pairs = self._pairs
        if self._sound:
            self._sound = {n for n in self._sound if pairs[n].drop(readings) <= self._clear_volts}
        quiet = {
            n
            for n, (_, a, b, least) in enumerate(pairs)
            if -least < readings[a] - readings[b] < least
        }
        if not (suspects := quiet - self._sound):
            return readings
        if any(nodes.watched[pairs[n].a].twin == "free" for n in suspects):
            readings = nodes.read(held[: len(inputs)], held, watching=True)
        tried = {
            pairs[n].edge for n in suspects if pairs[n].drop(readings) < 2 * pairs[n].least_volts
        }
        for edge in sorted(tried):
            _check_edge(self._rig, edge)
        # A trial is of both twins.
        self._sound |= suspects | {n for n, pair in enumerate(pairs) if pair.edge in tried}
        if not nodes.connected:
            nodes.connect()
        return nodes.read(inputs, held)

    def forget(self, *, voltages: bool = False) -> None:
        """Have the edges that were found sound tried again, and perhaps take new voltages for the test."""
        self.held = None if voltages else self.held
        self._sound.clear()

    def state(self) -> dict[str, Any]:
        return {"test_volts": self.held, "sound": sorted(self._sound)}

    def load(self, state: Mapping[str, Any]) -> None:
        self.held, self._sound = state.get("test_volts"), set(state.get("sound", ()))
