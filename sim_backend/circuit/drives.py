"""The analog outputs, and the switches and cables that lead them to terminals."""

import math
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices, Mask
from sim_backend.circuit.circuit import Circuit, Sources

#: This stands in `Drives.source` for a terminal that has no lead.
UNPLUGGED = -1
#: After this many time constants, what is left of a change is far under a converter's step.
SETTLED = 18.0


class Leads(NamedTuple):
    """The flaws on the way from the outputs to the terminals."""

    #: The resistance in series with every output.
    output_ohms: float
    #: Each output gives `gain * asked + offset`.
    output_gains: Floats
    output_offset_volts: Floats
    #: The resistance of each terminal's switch when it is closed.
    switch_ohms: Floats
    #: The current that each terminal's switch feeds into it when the switch is open.
    leakage_amps: Floats


class Drives:
    """The outputs, and which terminal each one reaches.

    Args:
        circuit: The circuit that the outputs drive.
        leads: The flaws of the outputs and switches.
        limit_amps: The current limit of each output.
        tau_s: The one RC time constant with which a change of voltage reaches the network.
    """

    def __init__(self, circuit: Circuit, leads: Leads, limit_amps: float, tau_s: float) -> None:
        self._circuit = circuit
        self.leads = leads
        self._exact = bool((leads.output_gains == 1).all() and not leads.output_offset_volts.any())
        self._limit_amps = limit_amps
        self.tau_s = tau_s

        #: What each output is set to, before its gain and offset act.
        self.volts: Floats = np.zeros(len(leads.output_gains))
        #: When the outputs were last set, and what the network felt at that moment.
        self._changed_s = -math.inf
        self._volts_before = self.volts

        #: For each terminal: the output that its lead comes from.
        self.source: Indices = np.full(circuit.terminals, UNPLUGGED)
        #: For each terminal: whether its switch is closed.
        self.closed = np.zeros(circuit.terminals, dtype=bool)
        #: For each terminal: whether a fault has broken its lead.
        self.broken = np.zeros(circuit.terminals, dtype=bool)
        #: For each terminal: the current that the comparators' inputs feed into it.
        self.bias_amps: Floats = np.zeros(circuit.terminals)

    def set(self, outputs: Indices, volts: Floats, now_s: float) -> None:
        """Set these outputs, and let the network begin to follow them."""
        self._volts_before = self.at(now_s)
        self.volts = self.volts.copy()
        self.volts[outputs] = volts
        self._changed_s = now_s

    def rest(self, volts: Floats) -> None:
        """Put every output at these voltages, long settled."""
        self.volts = volts
        self._volts_before = volts
        self._changed_s = -math.inf

    def at(self, time_s: float) -> Floats:
        """Return the outputs' settings as the network feels them at this moment."""
        elapsed_s = time_s - self._changed_s
        if elapsed_s >= SETTLED * self.tau_s:
            return self.volts
        if elapsed_s <= 0:
            return self._volts_before
        return self.volts + (self._volts_before - self.volts) * math.exp(-elapsed_s / self.tau_s)

    def terminal_volts(self, time_s: float) -> Floats:
        """Return every terminal's voltage at this moment, without hum."""
        volts = self.at(time_s)[self.source]
        if not self._exact:
            volts = self.given(volts, self.source)
        return self._circuit.solve(volts)

    def given(self, settings: Floats, outputs: Indices) -> Floats:
        """Return what these outputs really give. They run along the last axis of `settings`."""
        if self._exact:
            return settings
        return settings * self.leads.output_gains[outputs] + self.leads.output_offset_volts[outputs]

    def stray_amps(self, live: Mask) -> Floats:
        """Return each terminal's bias current, plus its switch's leakage unless it is `live`."""
        leaks = (self.source != UNPLUGGED) & ~live
        return self.bias_amps + np.where(leaks, self.leads.leakage_amps, 0.0)

    def reconnect(self) -> None:
        """Tell the circuit of a change to `source`, `closed`, `broken` or `bias_amps`."""
        live = (self.source != UNPLUGGED) & self.closed & ~self.broken
        outputs = self.source[live]

        # An output that feeds both twins is modelled as two halves in parallel, each with half of
        # its current limit and twice its resistance.
        terminals_fed = np.bincount(outputs)[outputs]
        limit_amps = np.zeros(len(live))
        limit_amps[live] = self._limit_amps / terminals_fed
        series_ohms = np.zeros(len(live))
        series_ohms[live] = self.leads.output_ohms * terminals_fed + self.leads.switch_ohms[live]

        nodes = len(live) // 2
        joined = live[:nodes] & live[nodes:] & (self.source[:nodes] == self.source[nodes:])
        self._circuit.connect(Sources(limit_amps, series_ohms, self.stray_amps(live), joined))
