"""The breadboards: twin networks, each edge's learning circuit and the global clock cascade."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.ports import Floats, Indices
from drivers.spec.network import Network
from sim_backend.board import faults
from sim_backend.board.faults import Fault
from sim_backend.board.flaws import Flaws
from sim_backend.board.tolerances import Chips
from sim_backend.circuit.circuit import Circuit
from sim_backend.circuit.drives import Drives
from sim_backend.parts.ad5220 import CODES, Digipots
from sim_backend.parts.lm339 import Comparators
from sim_backend.parts.logic import FlipFlops, clock_lines, direction
from sim_backend.parts.mc14490 import Debouncer
from sim_backend.parts.noise import Noise
from sim_backend.settings import SimSettings

#: The room warms by `drift_celsius` in this time, cools again in as long, and so on.
DRIFT_S = 1200
#: The comparator inputs on each end of an edge. The sign comparator looks at the clamped twin only.
FREE_INPUTS, CLAMPED_INPUTS = 1, 2


class Board:
    def __init__(
        self, network: Network, settings: SimSettings, chips: Chips, flaws: Flaws, noise: Noise
    ) -> None:
        self._settings = settings
        self._edges = len(network.edges)
        self.flaws = flaws
        leaky = any(
            (
                settings.comparator_input_amps,
                flaws.leads.leakage_amps.any(),
                settings.meter_ohms,
                flaws.hum,
            )
        )
        self.circuit = Circuit(network, joinable=flaws.shared_resistance, leaky=leaky)
        self._a, self._b = self.circuit.ends
        self.drives = Drives(self.circuit, flaws.leads, settings.output_limit_amps, 0.0)
        self.debouncer = Debouncer(settings.oscillator_hz)
        self.flip_flops = FlipFlops(self._edges)

        twins = 1 + settings.twin_tolerance * np.array([chips.free, chips.clamped])
        spread = np.maximum((1 + settings.edge_tolerance * chips.edge) * twins, 0.1)
        self.digipots = Digipots(
            settings.r_ab_ohms * spread * flaws.size_factors, flaws.wiper_ohms, flaws.tap_curves
        )
        #: When the temperature next changes; infinite if it is steady.
        self.next_drift_s = 1.0 if settings.drift_celsius else math.inf
        self._drop_comparators, self._sign_comparators = (
            Comparators(
                settings.comparator_offset_volts * offsets, noise, settings.comparator_supply_volts
            )
            for offsets in (chips.drop_comparator, chips.sign_comparator)
        )
        # Indexed by the sign comparator's output: the bias favours "up" for either sign of drop.
        self._bias_volts = np.array([1.0, -1.0]) * settings.comparator_bias_volts

        self.powered = True
        #: Clock steps since power-up.
        self.steps = 0
        #: The edge and step of each twin_offset fault that has struck since power-up.
        self.offsets_made: set[tuple[int, int]] = set()
        self._faults: list[Fault] = []
        self._apply_faults()

    def run_until(self, time_s: float) -> None:
        """Let the clock cascade do all that is due by then."""
        debouncer = self.debouncer
        while debouncer.next_s <= time_s:
            event_s = debouncer.next_s
            debouncer.change()
            chip_select, clock = clock_lines(*debouncer.outputs)
            if self.flip_flops.latches(chip_select):
                self.flip_flops.stored = self._decide(
                    event_s - self._settings.comparator_response_s
                )
            before = self.digipots.codes
            if self.digipots.set_pins(chip_select, clock, self.flip_flops.stored):
                self._stepped(before)

    def drift(self, time_s: float) -> None:
        """Bring the chips to the room's temperature, which changes once a second and follows from the time alone."""
        if self._settings.drift_celsius:
            second = math.floor(time_s)
            celsius = self._settings.drift_celsius * (1 - abs(second % (2 * DRIFT_S) / DRIFT_S - 1))
            self.digipots.warm(celsius * self.flaws.tempco_per_celsius)
            self.circuit.set_edges(np.reciprocal(self.ohms()).ravel())
            self.next_drift_s = second + 1.0

    def set_trigger(self, level: bool, now_s: float) -> None:
        if self.powered and not self._dead_trigger:
            self.debouncer.set_trigger(level, now_s)

    def power_up(self, trigger: bool) -> None:
        self.powered = True
        self.digipots.power_up()
        self.flip_flops = FlipFlops(self._edges)
        self.debouncer.rest(trigger)
        self.steps = 0
        self.offsets_made.clear()
        self._apply_faults()

    def power_down(self) -> None:
        self.powered = False
        self.debouncer.rest(False)
        self._apply_faults()

    def add_faults(self, added: list[Fault]) -> None:
        self._faults += added
        self._apply_faults()

    def set_state(self, codes: Indices, steps: int) -> None:
        """Put the wipers and the step count where a saved state, or a test, wants them."""
        self.digipots.codes = codes
        self.steps = steps
        self._apply_faults()

    def ohms(self) -> Floats:
        """Each edge's resistance, the free twin's in row 0; infinite where it is cut."""
        ohms = self.digipots.ohms()
        for edge, forced in self._forced_ohms.items():
            ohms[:, edge] = forced
        return ohms

    def _decide(self, time_s: float) -> NDArray[np.bool_]:
        """What every edge's comparators and XOR gate make of the voltages at this moment."""
        volts = self.drives.terminal_volts(time_s)
        if self.flaws.hum is not None:
            volts = volts + self.flaws.hum.volts(
                slice(None), self.circuit.source_ohms().everywhere, time_s
            )
        at_a = volts[self._a]
        at_b = volts[self._b]
        drops = at_a - at_b
        free = drops[: self._edges]
        clamped = drops[self._edges :]
        sign_input = drop_input = None
        if self._sign_comparators.ceiling_volts < self._settings.range_volts:
            (free_a, clamped_a), (free_b, clamped_b) = at_a.reshape(2, -1), at_b.reshape(2, -1)
            sign_input = np.minimum(clamped_a, clamped_b)
            # The summing stage compares the drops by averaging each twin's end with the other's far end.
            drop_input = np.minimum(clamped_a + free_b, clamped_b + free_a) / 2
        negative = self._sign_comparators.compare(-clamped, sign_input)
        greater = self._drop_comparators.compare(
            clamped - free + self._bias_volts.take(negative), drop_input
        )
        up = direction(greater, negative)
        return up if self._inverted is None else up ^ self._inverted

    def _stepped(self, before: Indices) -> None:
        if self._stuck:
            self.digipots.codes[:, self._stuck] = before[:, self._stuck]
        self.steps += 1
        if self.steps in self._fault_steps:
            self._apply_faults()
        else:
            self.circuit.set_edges(np.reciprocal(self.ohms()).ravel())

    def _offset_twins(self, active: list[Fault]) -> None:
        """Missed clocks happen once, unlike the faults that last."""
        codes = self.digipots.codes
        for fault in active:
            if (
                fault.kind == "twin_offset"
                and (key := (fault.edge, fault.at_step)) not in self.offsets_made
            ):
                self.offsets_made.add(key)
                moved = codes[1, fault.edge] + fault.codes
                codes[1, fault.edge] = moved if 0 <= moved < CODES else moved - 2 * fault.codes

    def _apply_faults(self) -> None:
        """Work out afresh everything that the faults so far have changed."""
        settings = self._settings
        self._fault_steps = {fault.at_step for fault in self._faults}
        active = [fault for fault in self._faults if fault.at_step <= self.steps]
        kinds = {fault.kind for fault in active}
        self._offset_twins(active)

        def edges(kind: str) -> list[int]:
            return [fault.edge for fault in active if fault.kind == kind]

        def terminals(kind: str) -> list[list[int]]:
            return [
                list(group) for fault in active if fault.kind == kind for group in fault.terminals
            ]

        self._forced_ohms = dict.fromkeys(edges("short"), faults.SHORT_OHMS)
        # With no supply a digipot's switches are all open.
        self._forced_ohms |= dict.fromkeys(
            edges("cut") if self.powered else range(self._edges), np.inf
        )
        self._stuck = edges("stuck")
        inverted = np.isin(np.arange(self._edges), edges("inverted")) ^ (settings.xor == "printed")
        self._inverted = inverted if inverted.any() else None

        #: For each terminal: the terminal that its sense cable really goes to.
        self.sensed: Indices = np.arange(self.circuit.terminals)
        for pair in terminals("swapped_sense"):
            self.sensed[pair] = self.sensed[pair[::-1]]
        self.drives.broken = np.isin(np.arange(self.circuit.terminals), terminals("dead_drive"))

        self._dead_trigger = "dead_trigger" in kinds
        slower = faults.SLOWER_OSCILLATOR if "fast_clock" in kinds else 1.0
        self.debouncer.oscillator_hz = settings.oscillator_hz / slower
        farads = settings.node_farads * (
            faults.MORE_CAPACITANCE if "short_settle" in kinds else 1.0
        )
        self.drives.tau_s = farads * settings.r_ab_ohms / 2
        supply = (
            faults.LOW_SUPPLY_VOLTS if "low_supply" in kinds else settings.comparator_supply_volts
        )
        self._drop_comparators.supply_volts = self._sign_comparators.supply_volts = supply

        ohms = self.ohms()
        self.circuit.set_edges(np.reciprocal(ohms).ravel())
        intact = np.isfinite(ohms[0])
        self.circuit.set_intact(intact)
        # An LM339's bias current flows out of its inputs. A cut edge takes them with it, and so does a dead supply.
        inputs = np.tile(np.outer([FREE_INPUTS, CLAMPED_INPUTS], intact).ravel(), 2)
        counts = np.bincount(self.circuit.ends.ravel(), inputs, self.circuit.terminals)
        self.drives.bias_amps = settings.comparator_input_amps * counts.astype(float)
        self.drives.reconnect()
