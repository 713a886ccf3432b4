"""The wires from the converters' pins to the board's nodes, and the stages that drive them.

A "terminal" is one node of one twin. A "stage" is a pin's output circuit, as a voltage behind a
resistance. An output "meets a rail" when its load needs more than the 0 V or 5 V supply can give.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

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
#: An output that meets its rail changes the others' currents, so the circuit is solved again, at
#: most this many times.
_RAIL_ROUNDS = 6


class _Stage(NamedTuple):
    """What drives a terminal: a voltage behind a resistance. With 0 ohms, nothing is connected."""

    volts: float
    ohms: float


_OPEN = _Stage(0.0, 0.0)
_PULLED_DOWN = _Stage(0.0, PULL_DOWN_OHMS)
_AT_LOW_RAIL = _Stage(0.0, RAIL_OHMS)
_AT_HIGH_RAIL = _Stage(SUPPLY_VOLTS, RAIL_OHMS)


class _Terminals(NamedTuple):
    """Every terminal's voltage and source resistance at one moment."""

    time_s: float
    volts: list[float]
    source_ohms: list[float]


class Leads:
    """Drives the board's terminals as the converters ask, and lets the converters sample them.

    Pins are numbered through all the chips. The board's outputs have the same numbers as the
    terminals that they drive, because `layout` lists them in that order.
    """

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        self._board = bench.board
        nodes = len(bench.rig.network.nodes)
        self._pins = [pin_of(node, twin) for twin in range(2) for node in range(nodes)]
        self._terminals = {pin: terminal for terminal, pin in enumerate(self._pins)}

        #: For each terminal, what its DAC would give into no load, or None if the DAC is off.
        self.asked: list[float | None] = [None] * len(self._pins)
        self._pulled_down = [False] * len(self._pins)
        self._stage_ohms: list[float] = []

        #: The edges' conductances when they were last seen.
        self._edge_siemens: Floats | None = None
        #: The largest sum of the conductances that meet at one terminal.
        self._most_siemens = 0.0
        # These two keep solutions of the circuit until the stages are next set.
        self._settled: list[float] | None = None
        self._present: _Terminals | None = None

        self._volts_changed_s = bench.time_s
        self._followed_s = bench.time_s
        self._overload_began_s: float | None = None
        self._longest_overload_s = 0.0

    @property
    def longest_overload_s(self) -> float:
        """The longest that a digipot has carried more than it may, without a break."""
        if self._overload_began_s is None:
            return self._longest_overload_s
        return max(self._longest_overload_s, self._bench.time_s - self._overload_began_s)

    def follow(self, chips: Sequence[Ad5592r]) -> None:
        """Drive the board afresh if the chips' outputs have changed or the edges have stepped."""
        edges_stepped = self._board.circuit.edge_siemens is not self._edge_siemens
        if edges_stepped:
            self._note_edges()

        outputs_changed = False
        for number, chip in enumerate(chips):
            if chip.changed:
                outputs_changed = True
                chip.changed = False
                self._note_outputs(number, chip)

        if edges_stepped:
            # The step came at some time since the last call. Assume the earliest, because that
            # makes any overload the longest.
            self._drive(since_s=self._followed_s)
        elif outputs_changed:
            self._drive(since_s=self._bench.time_s)
        self._followed_s = self._bench.time_s

    def sample(self, pin: int, pin_before: int, farads: float, tracked_s: float) -> float:
        """Return the voltage that an ADC finds on a pin.

        The ADC's capacitor arrives charged to the voltage of the pin before. It shares that charge
        with a floating node, which then recovers through its source resistance.

        Args:
            pin: The pin that is sampled.
            pin_before: The pin that the ADC was connected to until now.
            farads: The ADC's input capacitance.
            tracked_s: How long the ADC has been connected to `pin`.
        """
        terminal = self._terminals.get(pin)
        if terminal is None:
            return 0.0  # The pin is wired to no node.
        volts = self._on_terminal(terminal, pin_before, farads, tracked_s)
        wires = self._board.sense_wires
        if wires.sound:  # No wire is loose or picks up spikes.
            return volts
        now_s = np.array([self._bench.time_s])
        return wires.carry(np.array([volts]), np.array([terminal]), now_s).item()

    def _on_terminal(
        self, terminal: int, pin_before: int, farads: float, tracked_s: float
    ) -> float:
        """Return a terminal's voltage at the moment when it is sampled."""
        is_driven = self.asked[terminal] is not None and not self._board.drives.broken[terminal]
        if is_driven:
            # A DAC settles in 6 µs, which is less than one SPI exchange takes.
            return self._settled_volts()[terminal]

        present = self._terminals_now()
        volts = present.volts[terminal]
        if self._bench.settings.ideal:
            return volts

        # Add what is left of the kick from the charge that the ADC brought from the pin before.
        volts_before = 0.0
        if pin_before in self._terminals:
            volts_before = present.volts[self._terminals[pin_before]]
        total_farads = farads + self._bench.settings.node_farads
        kick_volts = (volts_before - volts) * farads / total_farads
        tau_s = present.source_ohms[terminal] * total_farads
        return volts + kick_volts * math.exp(-tracked_s / tau_s)

    def _note_edges(self) -> None:
        """Remember the edges' conductances, and the largest sum of them at any terminal."""
        circuit = self._board.circuit
        self._edge_siemens = circuit.edge_siemens
        terminal_siemens = np.bincount(circuit.ends.ravel(), np.tile(circuit.edge_siemens, 2))
        self._most_siemens = float(terminal_siemens.max())

    def _note_outputs(self, number: int, chip: Ad5592r) -> None:
        for pin in range(PINS):
            terminal = self._terminals.get(PINS * number + pin)
            if terminal is not None:
                self.asked[terminal] = chip.output_volts(pin)
                self._pulled_down[terminal] = chip.pulls_down(pin)

    def _settled_volts(self) -> list[float]:
        """Return the voltage at which each terminal comes to rest."""
        if self._settled is None:
            self._settled = self._board.drives.terminal_volts(math.inf).tolist()
        return self._settled

    def _terminals_now(self) -> _Terminals:
        """Return the terminals as they are at this moment, with their lag and their hum."""
        board = self._board
        now_s = self._bench.time_s
        if self._present is not None and self._present.time_s == now_s:
            return self._present

        if now_s - self._volts_changed_s < SETTLED * board.drives.tau_s:
            volts = board.drives.terminal_volts(now_s)
        else:
            volts = np.array(self._settled_volts())
        ohms = board.circuit.source_ohms().everywhere
        if board.flaws.hum is not None:
            volts = volts + board.flaws.hum.volts(slice(None), ohms, now_s)

        self._present = _Terminals(now_s, volts.tolist(), ohms.tolist())
        return self._present

    def _drive(self, since_s: float) -> None:
        """Put the chips' outputs on the board. A new overload is timed from `since_s`."""
        stages = self._asked_stages()
        self._set_stages(stages)

        overloaded = False
        if self._may_be_near_a_limit():
            self._meet_rails(stages)
            overloaded = self._is_a_digipot_overloaded()

        if not overloaded:
            self._longest_overload_s = self.longest_overload_s
            self._overload_began_s = None
        elif self._overload_began_s is None:
            self._overload_began_s = since_s

    def _asked_stages(self) -> list[_Stage]:
        """Return each terminal's stage, as it would be if no output met a rail."""
        stages = []
        for volts, pulled_down in zip(self.asked, self._pulled_down, strict=True):
            if volts is not None:
                stages.append(_Stage(volts, OUTPUT_OHMS))
            elif pulled_down:
                stages.append(_PULLED_DOWN)
            else:
                stages.append(_OPEN)
        return stages

    def _may_be_near_a_limit(self) -> bool:
        """Say whether a current could be large enough to meet a rail or overload a digipot.

        Usually none is, and a bound shows that without solving the circuit.
        """
        driven = [volts for volts in self.asked if volts is not None]
        low = min(driven, default=SUPPLY_VOLTS / 2)
        high = max(driven, default=SUPPLY_VOLTS / 2)
        harmless_amps = min(low / RAIL_OHMS, (SUPPLY_VOLTS - high) / RAIL_OHMS, DIGIPOT_AMPS)
        if (high - low) * self._most_siemens <= harmless_amps:
            return False
        # No output or edge carries more than all the edges' currents added up.
        return bool(np.abs(self._edge_amps()).sum() > harmless_amps)

    def _is_a_digipot_overloaded(self) -> bool:
        # An edge with a fault, such as a short, does not have its digipot's resistance.
        is_digipot = (self._board.ohms() == self._board.digipots.ohms()).ravel()
        digipot_amps = np.abs(self._edge_amps()[is_digipot])
        return bool((digipot_amps > DIGIPOT_AMPS).any())

    def _edge_amps(self) -> Floats:
        """Return the settled current in each edge, from its first end to its second."""
        circuit = self._board.circuit
        volts = np.array(self._settled_volts())
        first_volts, second_volts = volts[circuit.ends]
        return (first_volts - second_volts) * circuit.siemens_at(volts)

    def _meet_rails(self, asked_stages: list[_Stage]) -> None:
        """Replace each output that cannot give its current by a resistor to the rail it draws on.

        An output can do no better than `RAIL_OHMS` to that rail.
        """
        stages = asked_stages
        for _ in range(_RAIL_ROUNDS):
            limited = list(asked_stages)
            loads = zip(self.asked, self._output_amps(), strict=True)
            for terminal, (volts, amps) in enumerate(loads):
                if volts is None:
                    continue
                if volts < -amps * RAIL_OHMS:
                    limited[terminal] = _AT_LOW_RAIL
                elif volts > SUPPLY_VOLTS - amps * RAIL_OHMS:
                    limited[terminal] = _AT_HIGH_RAIL

            if limited == stages:
                break
            stages = limited
            self._set_stages(stages)

    def _output_amps(self) -> list[float]:
        """Return the settled current that flows into the network at each terminal."""
        first, second = self._board.circuit.ends
        edge_amps = self._edge_amps()
        count = len(self._pins)
        amps = np.bincount(first, edge_amps, count) - np.bincount(second, edge_amps, count)
        return amps.tolist()

    def _set_stages(self, stages: list[_Stage]) -> None:
        """Connect these stages to the board's terminals, changing only what differs."""
        drives = self._board.drives
        ohms = [stage.ohms for stage in stages]
        if ohms != self._stage_ohms:
            self._stage_ohms = ohms
            drives.leads = drives.leads._replace(switch_ohms=np.array(ohms))
            drives.closed[:] = drives.leads.switch_ohms > 0
            drives.reconnect()

        volts = [stage.volts for stage in stages]
        if volts != drives.volts.tolist():
            drives.set(np.arange(len(volts)), np.array(volts), self._bench.time_s)
            self._volts_changed_s = self._bench.time_s

        self._settled = None
        self._present = None
