"""The flaws that each emulated instrument brings to the board behind it. docs/simulator.md gives their sources."""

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
#: A Pico's converters are modelled one by one, in place of the instruments that these keys describe.
_PICO = dict.fromkeys(
    ("switch_ohms", "output_ohms", "output_gain_percent", "output_offset_volts", "meter_ohms"), 0.0
)

#: By protocol: the `[sim]` keys of the instrument with the outputs, and of the one with the inputs.
_OUTPUTS = {"daqmx": _NI_9264, "visa": _QDAC_II, "serial": _QDAC_II}
_INPUTS = {"daqmx": _NI_9205, "visa": _MAINFRAME, "serial": _MAINFRAME}


def instrument_flaws(
    rig: RigSpec, wiring: Wiring, protocols: Mapping[str, str]
) -> dict[str, float]:
    """The `[sim]` keys to add for this wiring. A key in the rig file stands; otherwise the worst size on offer does."""
    settings = sim_settings(rig)
    if "pico" in protocols.values():
        leakage_amps = 0.0 if settings.ideal else ad5592r.LEAKAGE_AMPS
        return _PICO | {
            "output_limit_amps": ad5592r.LIMIT_AMPS,
            "switch_leakage_amps": leakage_amps,
        }
    if settings.ideal:
        return {}

    def used(
        instruments: Mapping[str, dict[str, float]], channels: Iterable[str]
    ) -> list[dict[str, float]]:
        return [instruments.get(protocols[split_channel(channel)[0]], {}) for channel in channels]

    written = check_table(SimSettings, rig.sim, rig.name, "sim").model_fields_set
    flaws: dict[str, float] = {}
    if "output_limit_amps" not in written and rig.limits.output_amps < settings.output_limit_amps:
        # Holding each output to its share also holds a module to its total, which the circuit does not model.
        flaws["output_limit_amps"] = rig.limits.output_amps
    for instrument in used(_OUTPUTS, wiring.outputs) + used(_INPUTS, wiring.sense.values()):
        for key in instrument.keys() - written:
            worst = min if key == "meter_ohms" else max
            flaws[key] = worst(
                instrument[key], flaws.get(key) or getattr(settings, key) or instrument[key]
            )
    return flaws
