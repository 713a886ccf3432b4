"""How a network is wired to the emulated devices."""

from itertools import product
from typing import Any

from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS
from sim_backend.emulators.daqmx.catalog import (
    CHASSIS,
    DEVICES,
    OUTPUT_RANGE_VOLTS,
    channels_of,
    frame_of,
)

#: The name of the one device in the client's rig file. All the NI hardware is behind it.
_NAME = "daq"
#: The highest voltage that a rig may ask for. It leaves some room under the inputs' rail.
_MAX_VOLTS = 0.99 * OUTPUT_RANGE_VOLTS


def layout(rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
    """Return the device's name in a list, and a `[wiring]` table for this rig.

    The analog channels are all in the chassis, so that they share a clock. The lines are on a
    device of their own.
    """
    modules = [device for device in DEVICES if frame_of(device) == CHASSIS]
    scanning_modules = [module for module in modules if DEVICES[module].max_convert_hz]
    outputs = _wiring_names(modules, "ao")
    inputs = _wiring_names(scanning_modules, "ai")
    trigger, supply, *switches = _wiring_names(["Dio1"], "do")
    _check_fit(rig, len(outputs), len(inputs))

    wiring: dict[str, Any] = {
        "patching": "switched",
        "trigger": trigger,
        "supply": [supply],
        "supply_volts": 5.0,
    }
    if not rig.wiring.has_switches:
        wiring["patching"] = "manual"
        wiring["outputs"] = outputs[: len(rig.wiring.outputs)]

    for place, (twin, node) in enumerate(product(TWINS, rig.network.nodes)):
        channels = {}
        if rig.wiring.has_switches:
            channels = {"drive": outputs[place], "switch": switches[place]}
        channels["sense"] = inputs[place]
        wiring.setdefault(twin, {})[node] = channels
    return [_NAME], wiring


def _wiring_names(devices: list[str], kind: str) -> list[str]:
    """Return these devices' channels of one kind, as a `[wiring]` table names them."""
    return [f"{_NAME}:{channel}" for device in devices for channel in channels_of(device, kind)]


def _check_fit(rig: RigSpec, outputs: int, inputs: int) -> None:
    """Refuse a rig that needs more than these counts of channels, or too high a voltage."""
    nodes = len(rig.network.nodes)
    most_nodes = min(outputs, inputs) // len(TWINS)
    if nodes > most_nodes:
        raise InputError(
            f"{rig.name}: has {nodes} nodes, and the emulated NI chassis has channels for "
            f"{most_nodes}; emulate a smaller network, or train this one on the simulator"
        )
    if not rig.wiring.has_switches and len(rig.wiring.outputs) > outputs:
        raise InputError(
            f"{rig.name}: wiring.outputs: the emulated NI chassis has only {outputs}; list fewer"
        )
    if max(-rig.limits.min_volts, rig.limits.max_volts) > _MAX_VOLTS:
        raise InputError(
            f"{rig.name}: limits: the emulated NI modules serve ±{_MAX_VOLTS:g} V; narrow them"
        )
