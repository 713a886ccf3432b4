"""The wires from the converters' pins to the board's nodes, and the output stages that drive them."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.ports import Floats
from sim_backend.bench.bench import SimulatedBench
from sim_backend.circuit.drives import SETTLED
from sim_backend.emulators.pico.pins import pin_of
from sim_backend.parts.ad5592r import (
    OUTPUT_OHMS,
    PINS,
    PULL_DOWN_OHMS,
    RAIL_OHMS,
    SUPPLY_VOLTS,
    Ad5592r,
)

#: The most that an AD5220 may carry.
DIGIPOT_AMPS = 20e-3
_RAIL_ROUNDS = 6


class Leads:
    """The board's outputs and terminals have the same numbers here, because `layout` lists them in that order."""

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        self._board = bench.board
        nodes = len(bench.rig.network.nodes)
        self._pins = [pin_of(node, twin) for twin in range(2) for node in range(nodes)]
        self._terminals = {pin: terminal for terminal, pin in enumerate(self._pins)}
        #: By terminal: what its DAC gives into no load, or None; and whether it is pulled down.
        self.asked: list[float | None] = [None] * len(self._pins)
        self._pulled = [False] * len(self._pins)
        self._ohms: list[float] = []
        self._edge_siemens: Floats | None = None
        #: Of all the edges at one terminal.
        self._most_siemens = 0.0
        self._settled: list[float] | None = None
        self._floating: tuple[float, list[float], list[float]] | None = None
        self._changed_s = self._seen_s = bench.time_s
        self._overload_began_s: float | None = None
        self._longest_overload_s = 0.0

    @property
    def longest_overload_s(self) -> float:
        """The longest that a digipot has carried more than it may, without a break."""
        going_on_s = (
            0.0 if self._overload_began_s is None else self._bench.time_s - self._overload_began_s
        )
        return max(self._longest_overload_s, going_on_s)

    def follow(self, chips: Sequence[Ad5592r]) -> None:
        """Bring the board up to date with the chips' outputs, and the outputs' sag with the board's edges."""
        stepped = self._board.circuit.edge_siemens is not self._edge_siemens
        if stepped:
            self._edge_siemens = siemens = self._board.circuit.edge_siemens
            self._most_siemens = float(
                np.bincount(self._board.circuit.ends.ravel(), np.tile(siemens, 2)).max()
            )
        changed = False
        for number, chip in enumerate(chips):
            if chip.changed:
                changed = True
                chip.changed = False
                for pin in range(PINS):
                    if (terminal := self._terminals.get(PINS * number + pin)) is not None:
                        self.asked[terminal], self._pulled[terminal] = (
                            chip.output_volts(pin),
                            chip.pulls_down(pin),
                        )
        if changed or stepped:
            # The edges moved at some time since they were last seen. The earliest makes the longest overload.
            self._drive(self._seen_s if stepped else self._bench.time_s)
        self._seen_s = self._bench.time_s

    def sample(self, pin: int, before: int, farads: float, tracked_s: float) -> float:
        """What the ADC finds on a pin. It has shared its charge from the pin before with this node's capacitance."""
        if (terminal := self._terminals.get(pin)) is None:
            return 0.0
        if self.asked[terminal] is not None and not self._board.drives.broken[terminal]:
            return self._settled_volts()[
                terminal
            ]  # A DAC settles in 6 µs, which is less than a frame.
        volts, source_ohms = self._floating_volts()
        carried = (volts[self._terminals[before]] if before in self._terminals else 0.0) - volts[
            terminal
        ]
        if self._bench.settings.ideal:
            return volts[terminal]
        together = farads + self._bench.settings.node_farads
        return volts[terminal] + carried * farads / together * math.exp(
            -tracked_s / (source_ohms[terminal] * together)
        )

    def _settled_volts(self) -> list[float]:
        if self._settled is None:
            self._settled = self._board.drives.terminal_volts(math.inf).tolist()
        return self._settled

    def _floating_volts(self) -> tuple[list[float], list[float]]:
        """Every terminal's voltage now, with its lag and its hum, and its source resistance."""
        board = self._board
        now_s = self._bench.time_s
        if self._floating is None or self._floating[0] != now_s:
            lagging = now_s - self._changed_s < SETTLED * board.drives.tau_s
            volts = (
                board.drives.terminal_volts(now_s) if lagging else np.array(self._settled_volts())
            )
            ohms = board.circuit.source_ohms().everywhere
            if board.flaws.hum is not None:
                volts = volts + board.flaws.hum.volts(slice(None), ohms, now_s)
            self._floating = now_s, volts.tolist(), ohms.tolist()
        return self._floating[1:]

    def _drive(self, since_s: float) -> None:
        driven = [volts for volts in self.asked if volts is not None]
        low = min(driven, default=SUPPLY_VOLTS / 2)
        high = max(driven, default=SUPPLY_VOLTS / 2)
        stages = [
            (volts, OUTPUT_OHMS) if volts is not None else (0.0, PULL_DOWN_OHMS if pulled else 0.0)
            for volts, pulled in zip(self.asked, self._pulled, strict=True)
        ]
        self._set(stages)
        # Most of the time no current is near a limit, which shows from a bound, or else from one solution.
        harmless_amps = min(low / RAIL_OHMS, (SUPPLY_VOLTS - high) / RAIL_OHMS, DIGIPOT_AMPS)
        overloaded = False
        if (high - low) * self._most_siemens > harmless_amps and np.abs(
            self._edge_amps()
        ).sum() > harmless_amps:
            self._meet_rails(stages)
            digipots = (
                self._board.ohms() == self._board.digipots.ohms()
            ).ravel()  # A short is no digipot.
            overloaded = bool((np.abs(self._edge_amps()[digipots]) > DIGIPOT_AMPS).any())
        if overloaded and self._overload_began_s is None:
            self._overload_began_s = since_s
        elif not overloaded:
            self._longest_overload_s = self.longest_overload_s
            self._overload_began_s = None

    def _edge_amps(self) -> Floats:
        at_a, at_b = np.array(self._settled_volts())[self._board.circuit.ends]
        return (at_a - at_b) * self._board.circuit.edge_siemens

    def _meet_rails(self, free_stages: list[tuple[float, float]]) -> None:
        """An output can do no better than 25 Ω to the rail that it draws on."""
        (a, b) = self._board.circuit.ends
        stages = free_stages
        for _ in range(_RAIL_ROUNDS):
            edge_amps = self._edge_amps()
            given = np.bincount(a, edge_amps, len(stages)) - np.bincount(b, edge_amps, len(stages))
            before = stages
            stages = free_stages[:]
            for terminal, (asked, amps) in enumerate(zip(self.asked, given.tolist(), strict=True)):
                if asked is not None and asked < -amps * RAIL_OHMS:
                    stages[terminal] = 0.0, RAIL_OHMS
                elif asked is not None and asked > SUPPLY_VOLTS - amps * RAIL_OHMS:
                    stages[terminal] = SUPPLY_VOLTS, RAIL_OHMS
            if stages == before:
                break
            self._set(stages)

    def _set(self, stages: list[tuple[float, float]]) -> None:
        """Each terminal's source: its volts, and its resistance, which is 0 where there is none."""
        drives = self._board.drives
        volts, ohms = map(list, zip(*stages, strict=True))
        if ohms != self._ohms:
            self._ohms, drives.leads = ohms, drives.leads._replace(switch_ohms=np.array(ohms))
            drives.closed[:] = drives.leads.switch_ohms > 0
            drives.reconnect()
        if volts != drives.volts.tolist():
            drives.set(np.arange(len(volts)), np.array(volts), self._bench.time_s)
            self._changed_s = self._bench.time_s
        self._settled = self._floating = None
