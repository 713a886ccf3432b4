"""From a rig's tuning file to the simulator's flaws."""

from collections.abc import Iterable
from statistics import median

import numpy as np

from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning, fitting_tuning, warn_tuning_unused

#: `sim.hum_volts` is the peak on a node of this source resistance. A node's hum is in proportion
#: to its source resistance.
_HUM_OHMS = 15e3


def stored_tuning(spec: RigSpec) -> Tuning | None:
    """Return the rig's tuning, or None if it has none that fits its wiring.

    No instrument is asked whether it is still the one that was tuned.
    """
    try:
        return fitting_tuning(spec, {})
    except (InputError, OSError) as error:
        warn_tuning_unused(error)
        return None


def measured_flaws(spec: RigSpec, tuning: Tuning) -> dict[str, float]:
    """Return the `[sim]` keys for the flaws that the tuning measured, and for no others.

    They give the sizes of the errors. Each simulated board draws its own errors of those sizes.
    """
    flaws = {"read_noise_volts": tuning.noise_volts}
    flaws |= _channel_errors("output", spec.wiring.outputs, tuning)
    flaws |= _channel_errors("input", spec.wiring.sense.values(), tuning)

    if tuning.series_ohms:
        # A tuning cannot tell an output's resistance from that of its switch.
        flaws |= {
            "output_ohms": 0.0,
            "switch_ohms": max(median(tuning.series_ohms.values()), 0.0),
            "meter_ohms": tuning.meter_ohms or 0.0,  # The simulator takes 0 for no load.
        }

    if tuning.hum_hz and tuning.hum_volts:
        # The hum was measured on the worst node, which is the one with the fewest edges.
        fewest_edges = int(np.bincount(spec.network.ends.ravel()).min())
        node_ohms = spec.limits.digipot_ohms / 2 / fewest_edges
        flaws |= {"hum_volts": tuning.hum_volts * _HUM_OHMS / node_ohms, "mains_hz": tuning.hum_hz}
    elif tuning.hum_volts is not None:
        flaws["hum_volts"] = 0.0
    return flaws


def _channel_errors(side: str, channels: Iterable[str], tuning: Tuning) -> dict[str, float]:
    """Return the `[sim]` keys for the worst gain and offset on one side: "input" or "output"."""
    errors = [tuning.channels[channel] for channel in channels if channel in tuning.channels]
    if not errors:
        return {}
    return {
        f"{side}_gain_percent": 100 * max(abs(error.gain - 1) for error in errors),
        f"{side}_offset_volts": max(abs(error.offset_volts) for error in errors),
    }
