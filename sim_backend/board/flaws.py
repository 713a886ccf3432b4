"""The flaws of one bench: a value for each chip and channel, drawn from the seed and scaled by the settings.

The presets' sizes are assumptions, set beside these figures:

- Switches: the DG411LE has 16 Ω and the DG411F 56 Ω on 12 V, and the DG411F leaks at most 0.5 nA at 25 °C.
- Outputs: 50 Ω was measured on a QDAC-II, by others.
- Digipots: the AD5228, a sibling of the AD5220, has ±20 % in size, a wiper of 50 Ω, and taps that are 0.1 of a
  code out, or 0.5 at most.

The temperature coefficient is from the datasheet. Its spread, and the phase between the twins' hum, are assumed.
"""

import math
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats
from sim_backend.circuit.drives import Leads
from sim_backend.parts.ad5220 import CODES
from sim_backend.parts.converters import ChannelErrors
from sim_backend.parts.mains import Hum
from sim_backend.settings import SimSettings

#: The AD5220's temperature coefficient, and how far one chip's may be from it.
TEMPCO_PER_CELSIUS, TEMPCO_SPREAD = 800e-6, 0.2
#: The twins lie differently among the mains cables, so their hum is out of phase by up to this much.
TWIN_HUM_RADIANS = math.pi / 6
#: A network with more chips than this uses each tap curve several times, to save memory.
MOST_TAP_CURVES = 4099


class Flaws(NamedTuple):
    """Arrays of chips have the free twin's in row 0. None stands for a flaw that is off."""

    size_factors: Floats
    wiper_ohms: Floats
    tempco_per_celsius: Floats
    #: In each row, where one chip's taps really lie, in codes.
    tap_curves: Floats | None
    leads: Leads
    #: For each terminal's sense channel.
    input_errors: ChannelErrors | None
    hum: Hum | None
    #: Whether a cable that feeds both twins lets one twin load the other.
    shared_resistance: bool


def draw_flaws(
    seed: int, settings: SimSettings, edges: int, nodes: int, outputs: int, manual: bool
) -> Flaws:
    """Each flaw has a random stream of its own, so that changing one size leaves every other flaw as it was."""

    def within(size: float, stream: int, *shape: int) -> Floats:
        return (
            size * np.random.default_rng([seed, 3, stream]).uniform(-1, 1, shape)
            if size
            else np.zeros(shape)
        )

    def factors(percent: float, stream: int, *shape: int) -> Floats:
        return 1 + within(percent / 100, stream, *shape)

    tap_curves = input_errors = hum = None
    if settings.input_gain_percent or settings.input_offset_volts:
        gains = factors(settings.input_gain_percent, 10, 2 * nodes)
        input_errors = ChannelErrors(gains, within(settings.input_offset_volts, 11, 2 * nodes))
    if settings.tap_error_codes:
        errors = within(settings.tap_error_codes, 0, min(2 * edges, MOST_TAP_CURVES), CODES)
        errors[:, 0] = 0.0
        # The taps of a resistor ladder cannot change places, however uneven it is.
        tap_curves = np.sort(np.abs(np.arange(CODES) + errors), axis=1)
    if settings.hum_volts:
        country, phase, lag = within(1.0, 1, 3)
        radians = np.repeat(math.pi * phase + np.array([0.0, TWIN_HUM_RADIANS * lag]), nodes)
        hum = Hum(settings.hum_volts, settings.mains_hz or (50 if country < 0 else 60), radians)

    switch_ohms, leakage_amps = (
        (0.0, 0.0) if manual else (settings.switch_ohms, settings.switch_leakage_amps)
    )
    return Flaws(
        size_factors=factors(settings.edge_size_percent, 2, edges)
        * factors(settings.twin_size_percent, 3, 2, edges),
        wiper_ohms=settings.wiper_ohms * factors(settings.wiper_spread_percent, 4, 2, edges),
        tempco_per_celsius=TEMPCO_PER_CELSIUS * (1 + within(TEMPCO_SPREAD, 5, 2, edges)),
        tap_curves=tap_curves,
        leads=Leads(
            output_ohms=settings.output_ohms,
            output_gains=factors(settings.output_gain_percent, 6, outputs),
            output_offset_volts=within(settings.output_offset_volts, 7, outputs),
            switch_ohms=switch_ohms * factors(settings.switch_spread_percent, 8, 2 * nodes),
            leakage_amps=within(leakage_amps, 9, 2 * nodes),
        ),
        input_errors=input_errors,
        hum=hum,
        shared_resistance=manual and settings.output_ohms > 0,
    )
