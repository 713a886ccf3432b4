"""The breadboards: twin networks, each edge's learning circuit and the global clock cascade.

The cascade is the debouncer's three stages, which turn a change of the trigger into one step.
"""

import math

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network
from sim_backend.board import faults
from sim_backend.board.deciding import Deciders
from sim_backend.board.faults import (
    Fault,
    faulty_chips,
    faulty_edges,
    faulty_mask,
    faulty_terminals,
)
from sim_backend.board.flaws import Flaws
from sim_backend.board.sense_wires import SenseWires
from sim_backend.board.tolerances import Chips
from sim_backend.circuit.circuit import Circuit
from sim_backend.circuit.drives import Drives
from sim_backend.circuit.nonlinear import NonlinearCircuit
from sim_backend.parts.ad5220 import Digipots
from sim_backend.parts.logic import FlipFlops, clock_lines
from sim_backend.parts.mc14490 import Debouncer
from sim_backend.parts.noise import Chances, Noise
from sim_backend.settings import SimSettings

#: The room warms by `drift_celsius` in this time, cools again in as long, and so on.
DRIFT_S = 1200
#: No draw from the normal tolerances makes a digipot smaller than this share of its nominal size.
_LEAST_SIZE = 0.1


class Board:
    """The boards, which start with their supply on and no fault.

    `chips` says how far each chip is from nominal, `noise` is on each comparator's decision, and
    `clock_chances` are the draws that decide which chips miss a clock.
    """

    def __init__(
        self,
        network: Network,
        settings: SimSettings,
        chips: Chips,
        flaws: Flaws,
        noise: Noise,
        clock_chances: Chances,
        sense_wires: SenseWires,
    ) -> None:
        self._settings = settings
        self._edges = len(network.edges)
        self.flaws = flaws
        self.sense_wires = sense_wires
        self.circuit = _circuit(network, settings, flaws)
        self.drives = Drives(self.circuit, flaws.leads, settings.output_limit_amps, tau_s=0.0)
        self.debouncer = Debouncer(settings.oscillator_hz)
        self.flip_flops = FlipFlops(self._edges)
        self.digipots = _digipots(settings, chips, flaws)
        self._deciders = Deciders(self.circuit.ends, settings, chips, noise, flaws.summing)
        self._response_s = settings.comparator_response_s
        self._clock_chances = clock_chances
        self._missed_clock_rate = settings.missed_clock_rate

        #: When the temperature next changes; infinite if it is steady.
        self.next_drift_s = 1.0 if settings.drift_celsius else math.inf
        #: When a loose contact next opens or closes; infinite if there is none.
        self.next_contact_s = math.inf
        #: The moment whose loose contacts the board now has.
        self._contacts_s = 0.0
        self.powered = True
        #: Clock steps since power-up.
        self.steps = 0
        #: The edge and step of each fault that has moved wipers since power-up. A brown-out has
        #: the edge -1.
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

    def follow_contacts(self, time_s: float) -> None:
        """Open and close the loose contacts, to be as they are at this moment."""
        self._contacts_s = time_s
        if self._present_faults() != self._applied_faults:
            self._apply_faults()
        self._schedule_contacts()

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
        if self._loose_chips:
            ohms.flat[self._loose_chips] = np.inf
        return ohms

    # One step.

    def _decide(self, time_s: float) -> Mask:
        """Say for each edge whether its comparators and XOR gate call for "up" at this moment."""
        if self.next_contact_s <= time_s:
            self.follow_contacts(time_s)
        volts = self.drives.terminal_volts(time_s)
        if self.flaws.hum is not None:
            source_ohms = self.circuit.source_ohms().everywhere
            volts = volts + self.flaws.hum.volts(slice(None), source_ohms, time_s)
        return self._deciders.decide(volts)

    def _finish_step(self, codes_before: Indices) -> None:
        """Undo the step of any chip that is stuck or missed its clock, and update the circuit."""
        if self._stuck:
            self.digipots.codes[:, self._stuck] = codes_before[:, self._stuck]
        if self._missed_clock_rate:
            chances = self._clock_chances.take(codes_before.size).reshape(codes_before.shape)
            missed = chances < self._missed_clock_rate
            self.digipots.codes[missed] = codes_before[missed]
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
        active = self._present_faults()
        self._applied_faults = active
        self._schedule_contacts()
        self._move_wipers(active)
        self._apply_edge_faults(active)
        self._apply_cable_faults(active)
        self._apply_rig_faults({fault.kind for fault in active})
        self._rewire()

    def _present_faults(self) -> list[Fault]:
        """Return the faults whose step has come, less any loose contact that is closed for now."""
        begun = [fault for fault in self._faults if fault.at_step <= self.steps]
        return [
            fault
            for fault in begun
            if fault.contact is None or fault.contact.is_open(self._contacts_s)
        ]

    def _schedule_contacts(self) -> None:
        contacts = [fault.contact for fault in self._faults if fault.contact is not None]
        changes_s = [contact.next_change_s(self._contacts_s) for contact in contacts]
        self.next_contact_s = min(changes_s, default=math.inf)

    def _rewire(self) -> None:
        """Tell the circuit what conducts, and what the comparators feed into it."""
        circuit = self.circuit
        summing = self.flaws.summing
        link_siemens = np.empty(0)
        if summing is not None and summing.passive:
            link_siemens = summing.link_siemens(self.fitted)
        if isinstance(circuit, NonlinearCircuit):
            # The current of a shorted edge does not go through its wiper.
            has_wiper = ~np.isin(np.arange(self._edges), list(self._forced_ohms))
            circuit.rise_ohms = np.tile(np.where(has_wiper, self._settings.wiper_rise_ohms, 0.0), 2)

        self._update_edges()
        circuit.set_intact(np.isfinite(self.ohms()).ravel(), link_siemens)
        working = self.fitted & self.powered
        self.drives.bias_amps = self._deciders.bias_amps(working, circuit.terminals)
        self.drives.reconnect()

    def _move_wipers(self, active: list[Fault]) -> None:
        """Shift a twin_offset's wiper, and reset a brown_out's chips, once for each power-up."""
        for fault in active:
            occasion = (fault.edge, fault.at_step)
            if fault.kind not in ("twin_offset", "brown_out") or occasion in self.offsets_made:
                continue
            self.offsets_made.add(occasion)
            if fault.kind == "twin_offset":
                self._offset_twin(fault)
            else:
                together = [other for other in active if other.at_step == fault.at_step]
                chips = faulty_chips(together, "brown_out")
                self.digipots.codes.flat[chips] = self.digipots.power_up_code

    def _offset_twin(self, fault: Fault) -> None:
        """Move the clamped twin's wiper of one edge by `fault.codes`."""
        clamped_codes = self.digipots.codes[1]
        if 0 <= clamped_codes[fault.edge] + fault.codes < self.digipots.taps:
            clamped_codes[fault.edge] += fault.codes
        else:  # There is no room on that side, so the chip goes the other way.
            clamped_codes[fault.edge] -= fault.codes

    def _apply_edge_faults(self, active: list[Fault]) -> None:
        """Work out which edges are cut, loose, shorted or stuck, and which step the wrong way."""
        open_edges = faulty_edges(active, "cut")
        #: For each edge: whether it is on the board. A cut takes its learning circuit away too.
        self.fitted: Mask = ~np.isin(np.arange(self._edges), open_edges)
        self._loose_chips = faulty_chips(active, "loose_edge")
        if not self.powered:  # With no supply, a digipot's switches are all open.
            open_edges = list(range(self._edges))
        self._forced_ohms = dict.fromkeys(faulty_edges(active, "short"), faults.SHORT_OHMS)
        self._forced_ohms |= dict.fromkeys(open_edges, np.inf)
        self._stuck = faulty_edges(active, "stuck")

        inverted = np.isin(np.arange(self._edges), faulty_edges(active, "inverted"))
        if self._settings.xor == "printed":  # As the paper prints the gate, every edge is inverted.
            inverted = ~inverted
        self._deciders.inverted = inverted if inverted.any() else None

    def _apply_cable_faults(self, active: list[Fault]) -> None:
        terminals = self.circuit.terminals
        dead_drives = faulty_mask(active, "dead_drive", terminals)
        self.drives.broken = dead_drives | faulty_mask(active, "loose_drive", terminals)
        self.sense_wires.open = faulty_mask(active, "loose_sense", terminals)
        #: For each terminal: the terminal that its sense cable really goes to.
        self.sensed: Indices = np.arange(terminals)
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
        self._deciders.set_supply(supply_volts)


def _circuit(network: Network, settings: SimSettings, flaws: Flaws) -> Circuit:
    """Return the simplest kind of circuit that can have these flaws."""
    links = None
    if flaws.summing is not None and flaws.summing.passive:
        links = flaws.summing.link_ends()
    kind = NonlinearCircuit if settings.wiper_rise_ohms else Circuit
    return kind(network, links, joinable=flaws.shared_resistance, leaky=_is_leaky(settings, flaws))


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
