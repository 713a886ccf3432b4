"""Find the wired devices and channels in DAQmx, before anything is reserved."""

from dataclasses import dataclass, field

from nidaqmx.constants import ProductCategory
from nidaqmx.system import Device

from drivers.daqmx.abilities import Abilities, of_inputs, of_outputs
from drivers.daqmx.host import Host
from drivers.daqmx.settings import module_of
from drivers.errors import nearest
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import is_ground, split_channel


@dataclass
class Survey:
    #: For each module found: its chassis, or itself if it has none. One task can span one frame.
    frames: dict[str, str] = field(default_factory=dict)
    identities: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    #: Channels that exist.
    found: set[str] = field(default_factory=set)
    #: For each analog channel among them.
    abilities: dict[str, Abilities] = field(default_factory=dict)
    #: Those that carry the trigger or a supply line: a reset would step the boards or wipe them.
    vital_frames: set[str] = field(default_factory=set)

    def by_frame(self, channels: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        frames: dict[str, list[str]] = {}
        for channel in channels:
            if channel in self.found:
                frames.setdefault(self.frames[module_of(channel)], []).append(channel)
        return {frame: tuple(members) for frame, members in frames.items()}


def survey(host: Host, spec: DeviceSpec) -> Survey:
    present = {name.lower(): name for name in host.system().devices.device_names}
    wired: dict[str, list[str]] = {}
    for channel in (*spec.outputs, *spec.inputs, *spec.lines, *spec.supply):
        if not is_ground(channel):
            wired.setdefault(module_of(channel), []).append(channel)

    result = Survey()
    for module, channels in sorted(wired.items()):
        if module not in present:
            written = channels[0].partition("/")[0]
            cure = (
                nearest(written, present.values())
                if present
                else "it sees no device, so check cables and power"
            )
            result.faults.append(
                f"{spec.name}: DAQmx on {host.settings.place} has no device {written}; {cure}"
            )
            continue
        device = host.device(present[module])
        result.frames[module] = _frame(device)
        product = device.product_type
        result.identities.append(f"{device.name}: {product}, serial {device.serial_num:X}")
        for channel, offered in _offers(device, channels).items():
            if channel.lower() in map(str.lower, offered):
                result.found.add(channel)
            else:
                has = f"{offered[0]} to {offered[-1]}" if offered else "none of that kind"
                result.faults.append(
                    f"{spec.name}: there is no {channel}: the {product} has {has}; correct [wiring]"
                )
        _ask_abilities(
            result, host, spec, device, [channel for channel in channels if channel in result.found]
        )
    # Another table of the rig file may hold these lines, on a chassis that this one uses too.
    for table, line in map(split_channel, (spec.rig.wiring.trigger, *spec.rig.wiring.supply)):
        if spec.rig.devices[table]["driver"] == "daqmx" and (module := module_of(line)) in present:
            result.vital_frames.add(
                result.frames.get(module) or _frame(host.device(present[module]))
            )
    return result


def _ask_abilities(
    result: Survey, host: Host, spec: DeviceSpec, device: Device, channels: list[str]
) -> None:
    limits = spec.rig.limits
    if outputs := [channel for channel in channels if channel in spec.outputs]:
        able = of_outputs(device, host.settings.output_range_volts)
        result.abilities |= dict.fromkeys(outputs, able)
        if not able.span.low <= limits.min_volts < limits.max_volts <= able.span.high:
            result.faults.append(
                f"{spec.name}: the outputs of {device.name} give only {able.span}; narrow [limits]"
            )
    if inputs := [channel for channel in channels if channel in spec.inputs]:
        able = of_inputs(device, host.settings.input_range_volts)
        result.abilities |= dict.fromkeys(inputs, able)
        low, high = able.span.rails()
        if limits.min_volts < able.span.low or not low < limits.min_volts < limits.max_volts < high:
            result.faults.append(
                f"{spec.name}: the inputs of {device.name} overload at the ends of {able.span}; narrow [limits]"
            )


def _frame(device: Device) -> str:
    in_chassis = device.product_category == ProductCategory.C_SERIES_MODULE
    return device.compact_daq_chassis_device.name if in_chassis else device.name


def _offers(device: Device, channels: list[str]) -> dict[str, list[str]]:
    """For each channel, those of its kind that the device has."""
    collections = {
        "ai": device.ai_physical_chans,
        "ao": device.ao_physical_chans,
        "po": device.do_lines,
    }
    kinds = {channel: channel.partition("/")[2][:2].lower() for channel in channels}
    names = {kind: collections[kind].channel_names for kind in set(kinds.values())}
    return {channel: names[kind] for channel, kind in kinds.items()}
