"""The flaws that each emulated instrument brings to the board behind it.

Each instrument is described by `[sim]` keys. docs/simulator.md gives the sources of their sizes.
"""

from collections.abc import Iterable, Mapping

from drivers.files.tables import check_table
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import Wiring, split_channel
from sim_backend.parts import ad5592r
from sim_backend.settings import SimSettings, sim_settings

_NI_9264 = {"output_ohms": 2.0, "output_gain_percent": 0.05, "output_offset_volts": 5e-3}
_NI_9205 = {"meter_ohms": 10e9, "input_gain_percent": 0.05, "input_offset_volts": 2e-3}
_QDAC_II = {"output_ohms": 50.0, "output_gain_percent": 0.01, "output_offset_volts": 0.5e-3}
# The emulated meter adds its usual 10 MΩ by itself, unless it is told not to.
_MAINFRAME = {"meter_ohms": 10e9, "input_gain_percent": 0.005, "input_offset_volts": 50e-6}
#: A Pico's converters are modelled one by one, so the bench's generic instruments are turned off.
_PICO = dict.fromkeys(
    ("switch_ohms", "output_ohms", "output_gain_percent", "output_offset_volts", "meter_ohms"), 0.0
)

#: For each protocol, the flaws of the instrument that has the outputs.
_OUTPUTS = {"daqmx": _NI_9264, "visa": _QDAC_II, "serial": _QDAC_II}
#: For each protocol, the flaws of the instrument that has the inputs.
_INPUTS = {"daqmx": _NI_9205, "visa": _MAINFRAME, "serial": _MAINFRAME}


def instrument_flaws(
    rig: RigSpec, wiring: Wiring, protocols: Mapping[str, str]
) -> dict[str, float]:
    """Return the `[sim]` keys to add for the emulated instruments that this wiring uses.

    A key that the rig file gives is left alone, except on a Pico. Any other key takes the worst of
    its present size and the instruments' sizes. `protocols` has each device's protocol, by name.
    """
    settings = sim_settings(rig)
    if "pico" in protocols.values():
        return _PICO | {
            "output_limit_amps": ad5592r.LIMIT_AMPS,
            "switch_leakage_amps": 0.0 if settings.ideal else ad5592r.LEAKAGE_AMPS,
        }
    if settings.ideal:
        return {}

    written = check_table(SimSettings, rig.sim, rig.name, "sim").model_fields_set
    flaws: dict[str, float] = {}
    if "output_limit_amps" not in written and rig.limits.output_amps < settings.output_limit_amps:
        # The circuit cannot limit an instrument's total current, so hold each output to the rig's
        # own limit, which keeps the total down too.
        flaws["output_limit_amps"] = rig.limits.output_amps

    instruments = [_OUTPUTS.get(name, {}) for name in _protocols_of(wiring.outputs, protocols)]
    input_protocols = _protocols_of(wiring.sense.values(), protocols)
    instruments += [_INPUTS.get(name, {}) for name in input_protocols]
    for instrument in instruments:
        for key in instrument.keys() - written:
            so_far = flaws.get(key, getattr(settings, key))
            flaws[key] = _worse(key, instrument[key], so_far)
    return flaws


def _protocols_of(channels: Iterable[str], protocols: Mapping[str, str]) -> list[str]:
    """Return the protocol of each channel's device."""
    return [protocols[device] for device, _ in map(split_channel, channels)]


def _worse(key: str, size: float, so_far: float | None) -> float:
    """Return the worse of two sizes of one flaw. A size of 0 or None means no such flaw."""
    if not so_far:
        return size
    if key == "meter_ohms":
        return min(size, so_far)
    return max(size, so_far)
