"""From a rig's tuning file to the simulator's flaws."""

from collections.abc import Iterable
from statistics import median

import numpy as np

from controller.edges.digipot import POWER_UP_CODE, ohms_per_code
from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning, fitting_tuning, warn_tuning_unused

#: `sim.hum_volts` is the peak on a node of this source resistance, and the hum grows in proportion to it.
_HUM_OHMS = 15e3


def stored_tuning(spec: RigSpec) -> Tuning | None:
    """The rig's tuning, if it has one that fits its wiring. No instrument is asked whether it is still the same one."""
    try:
        return fitting_tuning(spec, {})
    except (InputError, OSError) as error:
        warn_tuning_unused(error)
        return None


def measured_flaws(spec: RigSpec, tuning: Tuning) -> dict[str, float]:
    """The `[sim]` keys for what was measured, and for nothing else. Each board draws its own errors of these sizes."""
    flaws = {"read_noise_volts": tuning.noise_volts}
    flaws |= _channel_errors("output", spec.wiring.outputs, tuning)
    flaws |= _channel_errors("input", spec.wiring.sense.values(), tuning)
    if ohms := list(tuning.series_ohms.values()):
        # A tuning cannot tell an output's resistance from that of its switch.
        flaws |= {
            "output_ohms": 0.0,
            "switch_ohms": max(median(ohms), 0.0),
            "meter_ohms": tuning.meter_ohms or 0.0,
        }
    if tuning.hum_hz and tuning.hum_volts:
        # It was measured on the worst node, which is the one with the fewest edges.
        node_ohms = (
            POWER_UP_CODE * ohms_per_code(spec) / int(np.bincount(spec.network.ends.ravel()).min())
        )
        flaws |= {"hum_volts": tuning.hum_volts * _HUM_OHMS / node_ohms, "mains_hz": tuning.hum_hz}
    elif tuning.hum_volts is not None:
        flaws["hum_volts"] = 0.0
    return flaws


def _channel_errors(side: str, channels: Iterable[str], tuning: Tuning) -> dict[str, float]:
    errors = [tuning.channels[channel] for channel in channels if channel in tuning.channels]
    if not errors:
        return {}
    return {
        f"{side}_gain_percent": 100 * max(abs(error.gain - 1) for error in errors),
        f"{side}_offset_volts": max(abs(error.offset_volts) for error in errors),
    }
