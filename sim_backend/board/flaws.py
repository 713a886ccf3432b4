"""The flaws of one bench: a value for each chip and channel, drawn from the seed.

The presets' sizes are assumptions, set beside these figures:

- Switches: the DG411LE has 16 Ω and the DG411F 56 Ω on 12 V, and the DG411F leaks at most 0.5 nA
  at 25 °C.
- Outputs: 50 Ω was measured on a QDAC-II, by others.
- Digipots: the AD5228, a sibling of the AD5220, has ±20 % in size, a wiper of 50 Ω, and taps that
  are 0.1 of a code out, or 0.5 at most.

The temperature coefficient is from the datasheet. Its spread, and the phase between the twins' hum,
are assumed.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec
from sim_backend.board.summing import Summing
from sim_backend.circuit.drives import Leads
from sim_backend.parts.converters import ChannelErrors
from sim_backend.parts.mains import Hum
from sim_backend.settings import SimSettings

#: The AD5220's temperature coefficient.
TEMPCO_PER_CELSIUS = 800e-6
#: One chip's coefficient differs from that by up to this share.
TEMPCO_SPREAD = 0.2
#: The twins lie differently among the mains cables, so their hum is out of phase by up to this.
TWIN_HUM_RADIANS = math.pi / 6
#: Each input of a comparator has a bias current within this percentage of nominal. The two then
#: differ by 4 nA rms at 25 nA, where the LM339's typical offset current is 3 to 5 nA.
INPUT_AMPS_PERCENT = 20.0
#: A network with more chips than this uses each tap curve several times, to save memory.
MOST_TAP_CURVES = 4099
#: This tells the flaws' random streams from those of the chips and the noise.
_FLAWS_STREAM = 3


class Flaws(NamedTuple):
    """One bench's flaws. Arrays of chips have the free twin in row 0. None means no such flaw."""

    #: For each digipot: its size as a multiple of nominal, its wiper, and its drift.
    size_factors: Floats
    wiper_ohms: Floats
    tempco_per_celsius: Floats
    #: Each row says where one chip's taps really lie, in codes.
    tap_curves: Floats | None
    leads: Leads
    #: The errors of each terminal's sense channel.
    input_errors: ChannelErrors | None
    hum: Hum | None
    #: Whether a cable that feeds both twins lets one twin load the other.
    shared_resistance: bool
    summing: Summing | None


class _Stream(IntEnum):
    """Each flaw has a random stream of its own, so that changing one does not change the others.

    A stored board's flaws are drawn again from its seed, so these numbers must not change.
    """

    TAPS = 0
    HUM = 1
    EDGE_SIZE = 2
    TWIN_SIZE = 3
    WIPER = 4
    TEMPCO = 5
    OUTPUT_GAIN = 6
    OUTPUT_OFFSET = 7
    SWITCH = 8
    LEAKAGE = 9
    INPUT_GAIN = 10
    INPUT_OFFSET = 11
    SUMMING = 12
    INPUT_AMPS = 13


class _Draws(NamedTuple):
    """The uniform draws of one seed."""

    seed: int

    def within(self, bound: float, stream: _Stream, *shape: int) -> Floats:
        """Draw values between minus and plus `bound`."""
        if not bound:
            return np.zeros(shape)
        generator = np.random.default_rng([self.seed, _FLAWS_STREAM, stream])
        return bound * generator.uniform(-1, 1, shape)

    def factors(self, percent: float, stream: _Stream, *shape: int) -> Floats:
        """Draw factors that are within `percent` of 1."""
        return 1 + self.within(percent / 100, stream, *shape)


def draw_flaws(seed: int, settings: SimSettings, rig: RigSpec) -> Flaws:
    """Draw the flaws of the bench that has this seed, at the sizes that the settings give."""
    draws = _Draws(seed)
    edges = len(rig.network.edges)
    nodes = len(rig.network.nodes)
    edge_sizes = draws.factors(settings.edge_size_percent, _Stream.EDGE_SIZE, edges)
    twin_sizes = draws.factors(settings.twin_size_percent, _Stream.TWIN_SIZE, 2, edges)
    wiper_factors = draws.factors(settings.wiper_spread_percent, _Stream.WIPER, 2, edges)
    tempco_factors = 1 + draws.within(TEMPCO_SPREAD, _Stream.TEMPCO, 2, edges)
    return Flaws(
        size_factors=edge_sizes * twin_sizes,
        wiper_ohms=settings.wiper_ohms * wiper_factors,
        tempco_per_celsius=TEMPCO_PER_CELSIUS * tempco_factors,
        tap_curves=_tap_curves(draws, settings, chips=2 * edges),
        leads=_leads(draws, settings, rig),
        input_errors=_input_errors(draws, settings, terminals=2 * nodes),
        hum=_hum(draws, settings, nodes),
        shared_resistance=rig.wiring.twins_share_drives and settings.output_ohms > 0,
        summing=_summing(draws, settings, rig),
    )


def _tap_curves(draws: _Draws, settings: SimSettings, chips: int) -> Floats | None:
    """Draw where each chip's taps really lie, in codes, or return None if they are even."""
    if not settings.tap_error_codes:
        return None
    curves = min(chips, MOST_TAP_CURVES)
    errors = draws.within(settings.tap_error_codes, _Stream.TAPS, curves, settings.taps)
    errors[:, 0] = 0.0
    # The taps of a resistor ladder cannot change places, however uneven it is.
    return np.sort(np.abs(np.arange(settings.taps) + errors), axis=1)


def _leads(draws: _Draws, settings: SimSettings, rig: RigSpec) -> Leads:
    """Draw the flaws between the outputs and the nodes. A rig may have no switches."""
    outputs = max(len(rig.wiring.outputs), 1)
    terminals = 2 * len(rig.network.nodes)
    switch_ohms = 0.0
    leakage_amps = 0.0
    if rig.wiring.has_switches:
        switch_ohms = settings.switch_ohms
        leakage_amps = settings.switch_leakage_amps

    offset_volts = draws.within(settings.output_offset_volts, _Stream.OUTPUT_OFFSET, outputs)
    switch_factors = draws.factors(settings.switch_spread_percent, _Stream.SWITCH, terminals)
    return Leads(
        output_ohms=settings.output_ohms,
        output_gains=draws.factors(settings.output_gain_percent, _Stream.OUTPUT_GAIN, outputs),
        output_offset_volts=offset_volts,
        switch_ohms=switch_ohms * switch_factors,
        leakage_amps=draws.within(leakage_amps, _Stream.LEAKAGE, terminals),
    )


def _input_errors(draws: _Draws, settings: SimSettings, terminals: int) -> ChannelErrors | None:
    if not (settings.input_gain_percent or settings.input_offset_volts):
        return None
    return ChannelErrors(
        gains=draws.factors(settings.input_gain_percent, _Stream.INPUT_GAIN, terminals),
        offset_volts=draws.within(settings.input_offset_volts, _Stream.INPUT_OFFSET, terminals),
    )


def _summing(draws: _Draws, settings: SimSettings, rig: RigSpec) -> Summing | None:
    """Draw the resistors that feed the drop comparators, if the settings ask for them."""
    if settings.summing is None:
        return None
    edges = len(rig.network.edges)
    sizes = draws.factors(settings.summing_percent, _Stream.SUMMING, 2, 2, edges)
    spread_percent = 0.0 if settings.ideal else INPUT_AMPS_PERCENT
    currents = draws.factors(spread_percent, _Stream.INPUT_AMPS, 2, edges)
    return Summing(
        rig.network,
        settings.summing_ohms * sizes,
        settings.comparator_input_amps * currents,
        passive=settings.summing == "passive",
    )


def _hum(draws: _Draws, settings: SimSettings, nodes: int) -> Hum | None:
    """Draw the hum's phase in each twin, and its frequency unless the settings give that."""
    if not settings.hum_volts:
        return None
    frequency_draw, phase, twin_lag = draws.within(1.0, _Stream.HUM, 3)
    mains_hz = settings.mains_hz
    if mains_hz is None:
        mains_hz = 50 if frequency_draw < 0 else 60
    twin_radians = math.pi * phase + np.array([0.0, TWIN_HUM_RADIANS * twin_lag])
    return Hum(settings.hum_volts, mains_hz, np.repeat(twin_radians, nodes))
