"""How a network is wired to the emulated devices."""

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

_NAME = "daq"
# Room under the inputs' rail for the highest voltage that a rig may ask for.
_MAX_VOLTS = 0.99 * OUTPUT_RANGE_VOLTS


def layout(rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
    """Analog channels on the chassis, so that they share a clock; lines on a device of their own."""
    modules = [device for device in DEVICES if frame_of(device) == CHASSIS]
    outputs = _wired(modules, "ao")
    inputs = _wired([module for module in modules if DEVICES[module].max_convert_hz], "ai")
    trigger, supply, *switches = _wired(["Dio1"], "do")
    _check_fit(rig, len(outputs), len(inputs))

    wiring: dict[str, Any] = {
        "patching": "switched",
        "trigger": trigger,
        "supply": [supply],
        "supply_volts": 5.0,
    }
    if rig.wiring.manual:
        wiring |= {"patching": "manual", "outputs": outputs[: len(rig.wiring.outputs)]}
    terminals = [(twin, node) for twin in TWINS for node in rig.network.nodes]
    for i, (twin, node) in enumerate(terminals):
        drive = {} if rig.wiring.manual else {"drive": outputs[i], "switch": switches[i]}
        wiring.setdefault(twin, {})[node] = {**drive, "sense": inputs[i]}
    return [_NAME], wiring


def _wired(devices: list[str], kind: str) -> list[str]:
    return [f"{_NAME}:{channel}" for device in devices for channel in channels_of(device, kind)]


def _check_fit(rig: RigSpec, outputs: int, inputs: int) -> None:
    nodes = len(rig.network.nodes)
    most_nodes = min(outputs, inputs) // len(TWINS)
    if nodes > most_nodes:
        raise InputError(
            f"{rig.name}: has {nodes} nodes, and the emulated NI chassis has channels for {most_nodes}; "
            "emulate a smaller network, or train this one on the simulator"
        )
    if rig.wiring.manual and len(rig.wiring.outputs) > outputs:
        raise InputError(
            f"{rig.name}: wiring.outputs: the emulated NI chassis has only {outputs}; list fewer"
        )
    if max(-rig.limits.min_volts, rig.limits.max_volts) > _MAX_VOLTS:
        raise InputError(
            f"{rig.name}: limits: the emulated NI modules serve ±{_MAX_VOLTS:g} V; narrow them"
        )
