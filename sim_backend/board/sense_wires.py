"""What can happen to a voltage on its way from a node to the converter."""

import math
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network
from sim_backend.parts.noise import Chances
from sim_backend.parts.spikes import Spikes
from sim_backend.settings import SimSettings

#: An input with an open wire reads this share of the voltage that was converted before it. The rest
#: of the charge goes to its own capacitance. The size is assumed.
FLOATING_SHARE = 0.9
#: The converter's charge leaks away with this time constant, which is 100 pF and 1 GΩ.
FLOATING_TAU_S = 0.1


class Charge(NamedTuple):
    """The voltage that the last conversion left on the converter's input, and when."""

    volts: float = 0.0
    time_s: float = 0.0


class SenseWires:
    """The wires to the inputs, which are numbered like the terminals that they are meant for.

    They pick up any `spikes`. `loose` says whether any of them is ever open.
    """

    def __init__(self, inputs: int, spikes: Spikes | None, *, loose: bool) -> None:
        self._spikes = spikes
        self._loose = loose
        #: Whether `carry` would change nothing, and so need not be called.
        self.sound = spikes is None and not loose
        #: For each input: whether its wire is open now.
        self.open: Mask = np.zeros(inputs, dtype=bool)
        self.charge = Charge()

    def carry(self, volts: Floats, inputs: Indices, times_s: Floats) -> Floats:
        """Return these voltages as they reach the converter.

        Args:
            volts: A row of voltages, or several rows, in the order in which they are converted.
            inputs: The input of each voltage in a row.
            times_s: When each voltage is converted.
        """
        if self._loose and volts.size:
            is_open = np.broadcast_to(self.open[inputs], volts.shape)
            floated = self._floated(volts.flatten(), is_open.ravel(), times_s.ravel())
            volts = floated.reshape(volts.shape)
        if self._spikes is not None:
            volts = self._spikes.add_to(volts)
        return volts

    def _floated(self, volts: Floats, is_open: Mask, times_s: Floats) -> Floats:
        """Overwrite each open input's voltage with what is left of the conversion before it."""
        for place in np.flatnonzero(is_open):
            before = self.charge
            if place > 0:
                before = Charge(volts[place - 1], times_s[place - 1])
            elapsed_s = max(times_s[place] - before.time_s, 0.0)
            volts[place] = FLOATING_SHARE * before.volts * math.exp(-elapsed_s / FLOATING_TAU_S)
        self.charge = Charge(float(volts[-1]), float(times_s[-1]))
        return volts


def sense_wires(settings: SimSettings, network: Network, spike_chances: Chances) -> SenseWires:
    """Return the wires to both twins' nodes, with the spikes and faults that the settings give."""
    spikes = None
    if settings.spike_rate:
        spikes = Spikes(settings.spike_rate, settings.spike_volts, spike_chances)
    loose = any(fault.kind == "loose_sense" for fault in settings.faults)
    return SenseWires(2 * len(network.nodes), spikes, loose=loose)
