"""The breadboards: twin networks, each edge's learning circuit and the global clock cascade."""

import math

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network
from sim_backend.board import faults
from sim_backend.board.faults import Fault, faulty_edges, faulty_terminals
from sim_backend.board.flaws import Flaws
from sim_backend.board.tolerances import Chips
from sim_backend.circuit.circuit import Circuit
from sim_backend.circuit.drives import Drives
from sim_backend.parts.ad5220 import Digipots
from sim_backend.parts.lm339 import Comparators
from sim_backend.parts.logic import FlipFlops, clock_lines, direction
from sim_backend.parts.mc14490 import Debouncer
from sim_backend.parts.noise import Noise
from sim_backend.settings import SimSettings

#: The room warms by `drift_celsius` in this time, cools again in as long, and so on.
DRIFT_S = 1200
#: Each end of a free edge has one comparator input on it, that of the drop comparator.
FREE_INPUTS = 1
#: Each end of a clamped edge has the sign comparator's input too.
CLAMPED_INPUTS = 2
#: No draw from the normal tolerances makes a digipot smaller than this share of its nominal size.
_LEAST_SIZE = 0.1


class Board:
    """The boards, with their supply on and no fault.

    Args:
        network: The nodes and the edges of one twin.
        settings: The rig's `[sim]` table.
        chips: How far each chip is from nominal.
        flaws: The bench's other flaws.
        noise: The noise on each comparator's decision.
    """

    def __init__(
        self, network: Network, settings: SimSettings, chips: Chips, flaws: Flaws, noise: Noise
    ) -> None:
        self._settings = settings
        self._edges = len(network.edges)
        self.flaws = flaws
        self.circuit = Circuit(
            network, joinable=flaws.shared_resistance, leaky=_is_leaky(settings, flaws)
        )
        self._first_ends, self._second_ends = self.circuit.ends
        self.drives = Drives(self.circuit, flaws.leads, settings.output_limit_amps, tau_s=0.0)
        self.debouncer = Debouncer(settings.oscillator_hz)
        self.flip_flops = FlipFlops(self._edges)
        self.digipots = _digipots(settings, chips, flaws)

        offset_volts = settings.comparator_offset_volts
        supply_volts = settings.comparator_supply_volts
        self._drop_comparators = Comparators(
            offset_volts * chips.drop_comparator, noise, supply_volts
        )
        self._sign_comparators = Comparators(
            offset_volts * chips.sign_comparator, noise, supply_volts
        )
        self._response_s = settings.comparator_response_s
        #: The sign comparator's output picks one, so that the bias favours "up" for either sign.
        self._bias_volts = np.array([1.0, -1.0]) * settings.comparator_bias_volts

        #: When the temperature next changes; infinite if it is steady.
        self.next_drift_s = 1.0 if settings.drift_celsius else math.inf
        self.powered = True
        #: Clock steps since power-up.
        self.steps = 0
        #: The edge and step of each twin_offset fault that has struck since power-up.
        self.offsets_made: set[tuple[int, int]] = set()
        self._faults: list[Fault] = []
        self._apply_faults()

    def run_until(self, time_s: float) -> None:
        """Let the clock cascade, which must be under way, do all that is due by then."""
        first_change_s = self.debouncer.next_s
        if not self.debouncer.pass_whole(time_s):
            self._run_stage_by_stage(time_s)
            return

        # Nothing came between the stages, so they simply latched the directions and made one step.
        self.flip_flops.stored = self._decide(first_change_s - self._response_s)
        codes_before = self.digipots.codes
        self.digipots.count(self.flip_flops.stored)
        self._finish_step(codes_before)

    def _run_stage_by_stage(self, time_s: float) -> None:
        """Follow every logic line, as is needed when a call comes in the middle of a cascade."""
        debouncer = self.debouncer
        while debouncer.next_s <= time_s:
            change_s = debouncer.next_s
            debouncer.change()
            chip_select, clock = clock_lines(debouncer.outputs)
            if self.flip_flops.latches(chip_select):
                self.flip_flops.stored = self._decide(change_s - self._response_s)
            codes_before = self.digipots.codes
            if self.digipots.set_pins(chip_select, clock, self.flip_flops.stored):
                self._finish_step(codes_before)

    def drift(self, time_s: float) -> None:
        """Bring the chips to the room's temperature at this time. It changes once a second."""
        if not self._settings.drift_celsius:
            return
        second = math.floor(time_s)
        # This triangle wave goes from 0 to 1 and back.
        warmth = 1 - abs(second % (2 * DRIFT_S) / DRIFT_S - 1)
        celsius = self._settings.drift_celsius * warmth
        self.digipots.warm(celsius * self.flaws.tempco_per_celsius)
        self._update_edges()
        self.next_drift_s = second + 1.0

    def set_trigger(self, level: bool, now_s: float) -> None:
        """Pass the trigger's level to the debouncer, unless the supply is off or the lead dead."""
        if self.powered and not self._dead_trigger:
            self.debouncer.set_trigger(level, now_s)

    def power_up(self, trigger: bool) -> None:
        """Switch the supply on, with the trigger at this level. Every edge starts afresh."""
        self.powered = True
        self.digipots.power_up()
        self.flip_flops = FlipFlops(self._edges)
        self.debouncer.rest(trigger)
        self.steps = 0
        self.offsets_made.clear()
        self._apply_faults()

    def power_down(self) -> None:
        """Switch the supply off, which ends any step under way and opens every edge."""
        self.powered = False
        self.debouncer.rest(False)
        self._apply_faults()

    def add_faults(self, added: list[Fault]) -> None:
        """Give the board these faults. Each takes effect at its own step."""
        self._faults += added
        self._apply_faults()

    def set_state(self, codes: Indices, steps: int) -> None:
        """Put the wipers and the step count where a saved state, or a test, wants them."""
        self.digipots.codes = codes
        self.steps = steps
        self._apply_faults()

    def ohms(self) -> Floats:
        """Return each edge's resistance, with the free twin's in row 0; infinite where cut."""
        ohms = self.digipots.ohms()
        if self._forced_ohms:
            for edge, forced in self._forced_ohms.items():
                ohms[:, edge] = forced
        return ohms

    # One step.

    def _decide(self, time_s: float) -> Mask:
        """Say for each edge whether its comparators and XOR gate call for "up" at this moment."""
        volts = self.drives.terminal_volts(time_s)
        if self.flaws.hum is not None:
            source_ohms = self.circuit.source_ohms().everywhere
            volts = volts + self.flaws.hum.volts(slice(None), source_ohms, time_s)

        # An edge's rise is minus its drop. So a rise above 0 is the paper's `dVc < 0`, and a free
        # rise above the clamped rise is `dVc > dVf`.
        rises = volts[self._second_ends] - volts[self._first_ends]
        free_rises = rises[: self._edges]
        clamped_rises = rises[self._edges :]

        sign_input = None
        drop_input = None
        if self._comparators_can_stick:
            sign_input, drop_input = self._lower_inputs(volts)
        negative = self._sign_comparators.compare(clamped_rises, sign_input)
        difference = free_rises - clamped_rises + self._bias_volts.take(negative)
        greater = self._drop_comparators.compare(difference, drop_input)

        up = direction(greater, negative)
        if self._inverted is not None:
            up ^= self._inverted
        return up

    def _lower_inputs(self, volts: Floats) -> tuple[Floats, Floats]:
        """Return the lower input of each sign comparator, and of each drop comparator."""
        free_first, clamped_first = volts[self._first_ends].reshape(2, -1)
        free_second, clamped_second = volts[self._second_ends].reshape(2, -1)
        sign_input = np.minimum(clamped_first, clamped_second)
        # The summing stage compares the drops by averaging each twin's first end with the other
        # twin's second end.
        drop_input = np.minimum(clamped_first + free_second, clamped_second + free_first) / 2
        return sign_input, drop_input

    def _finish_step(self, codes_before: Indices) -> None:
        """Count the step that the digipots have just made, and pass it on to the circuit."""
        if self._stuck:
            self.digipots.codes[:, self._stuck] = codes_before[:, self._stuck]
        self.steps += 1
        if self.steps in self._fault_steps:
            self._apply_faults()
        else:
            self._update_edges()

    def _update_edges(self) -> None:
        self.circuit.set_edges(np.reciprocal(self.ohms().ravel()))

    # Faults.

    def _apply_faults(self) -> None:
        """Work out afresh everything that the faults so far have changed."""
        self._fault_steps = {fault.at_step for fault in self._faults}
        active = [fault for fault in self._faults if fault.at_step <= self.steps]
        self._offset_twins(active)
        self._apply_edge_faults(active)
        self._apply_cable_faults(active)
        self._apply_rig_faults({fault.kind for fault in active})

        intact = np.isfinite(self.ohms()[0])
        self._update_edges()
        self.circuit.set_intact(intact)
        self.drives.bias_amps = self._bias_amps(intact)
        self.drives.reconnect()

    def _offset_twins(self, active: list[Fault]) -> None:
        """Move the clamped chip of each twin_offset fault. Each such fault strikes only once."""
        clamped_codes = self.digipots.codes[1]
        for fault in active:
            occasion = (fault.edge, fault.at_step)
            if fault.kind != "twin_offset" or occasion in self.offsets_made:
                continue
            self.offsets_made.add(occasion)
            if 0 <= clamped_codes[fault.edge] + fault.codes < self.digipots.taps:
                clamped_codes[fault.edge] += fault.codes
            else:  # There is no room on that side, so the chip goes the other way.
                clamped_codes[fault.edge] -= fault.codes

    def _apply_edge_faults(self, active: list[Fault]) -> None:
        open_edges = faulty_edges(active, "cut")
        if not self.powered:  # With no supply, a digipot's switches are all open.
            open_edges = list(range(self._edges))
        self._forced_ohms = dict.fromkeys(faulty_edges(active, "short"), faults.SHORT_OHMS)
        self._forced_ohms |= dict.fromkeys(open_edges, np.inf)
        self._stuck = faulty_edges(active, "stuck")

        inverted = np.isin(np.arange(self._edges), faulty_edges(active, "inverted"))
        if self._settings.xor == "printed":
            inverted = ~inverted
        self._inverted = inverted if inverted.any() else None

    def _apply_cable_faults(self, active: list[Fault]) -> None:
        terminals = np.arange(self.circuit.terminals)
        self.drives.broken = np.isin(terminals, faulty_terminals(active, "dead_drive"))
        #: For each terminal: the terminal that its sense cable really goes to.
        self.sensed: Indices = terminals
        for pair in faulty_terminals(active, "swapped_sense"):
            self.sensed[pair] = self.sensed[pair[::-1]]

    def _apply_rig_faults(self, kinds: set[str]) -> None:
        settings = self._settings
        self._dead_trigger = "dead_trigger" in kinds

        self.debouncer.oscillator_hz = settings.oscillator_hz
        if "fast_clock" in kinds:
            self.debouncer.oscillator_hz /= faults.SLOWER_OSCILLATOR

        node_farads = settings.node_farads
        if "short_settle" in kinds:
            node_farads *= faults.MORE_CAPACITANCE
        # A node charges through about the resistance of one edge at mid-scale.
        self.drives.tau_s = node_farads * settings.r_ab_ohms / 2

        supply_volts = settings.comparator_supply_volts
        if "low_supply" in kinds:
            supply_volts = faults.LOW_SUPPLY_VOLTS
        self._drop_comparators.supply_volts = supply_volts
        self._sign_comparators.supply_volts = supply_volts
        self._comparators_can_stick = self._sign_comparators.ceiling_volts < settings.range_volts

    def _bias_amps(self, intact: Mask) -> Floats:
        """Return the current that flows out of the comparators' inputs into each terminal.

        An edge that is not `intact`, because it is cut or has no supply, gives none.
        """
        inputs_by_edge = np.outer([FREE_INPUTS, CLAMPED_INPUTS], intact).ravel()
        inputs_by_end = np.tile(inputs_by_edge, 2)
        inputs = np.bincount(self.circuit.ends.ravel(), inputs_by_end, self.circuit.terminals)
        return self._settings.comparator_input_amps * inputs.astype(float)


def _is_leaky(settings: SimSettings, flaws: Flaws) -> bool:
    """Say whether anything feeds current into an undriven node, or draws current from it."""
    return bool(
        settings.comparator_input_amps
        or flaws.leads.leakage_amps.any()
        or settings.meter_ohms
        or flaws.hum
    )


def _digipots(settings: SimSettings, chips: Chips, flaws: Flaws) -> Digipots:
    """Return both twins' digipots, each with its own size, wiper and taps."""
    edge_sizes = 1 + settings.edge_tolerance * chips.edge
    twin_sizes = 1 + settings.twin_tolerance * np.array([chips.free, chips.clamped])
    sizes = np.maximum(edge_sizes * twin_sizes, _LEAST_SIZE)
    r_ab_ohms = settings.r_ab_ohms * sizes * flaws.size_factors
    return Digipots(
        r_ab_ohms, flaws.wiper_ohms, settings.taps, settings.power_up_code, flaws.tap_curves
    )
