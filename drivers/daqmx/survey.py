"""Find the wired devices and channels in DAQmx, before anything is reserved.

A "module" is the NI device that has a channel. Its "frame" is its chassis if any, or else itself.
"""

from collections import defaultdict

from nidaqmx.constants import ProductCategory
from nidaqmx.system import Device

from drivers.daqmx.abilities import Abilities, input_abilities, output_abilities
from drivers.daqmx.host import Host
from drivers.daqmx.settings import module_of
from drivers.errors import nearest
from drivers.ports import Channels
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import is_ground, split_channel


class Survey:
    """What DAQmx has of the channels that are wired to one table. Making a survey asks DAQmx."""

    def __init__(self, host: Host, spec: DeviceSpec) -> None:
        #: The name, product and serial number of each module that was found.
        self.identities: list[str] = []
        #: A message for each thing that is missing, or that does not suit the rig's limits.
        self.faults: list[str] = []
        #: What each analog channel that was found can do.
        self.abilities: dict[str, Abilities] = {}

        self._host = host
        self._spec = spec
        #: DAQmx's own spelling of each module that it has.
        self._present = {name.lower(): name for name in host.system().devices.device_names}
        self._frame_by_module: dict[str, str] = {}
        self._found_channels: set[str] = set()

        for module, channels in sorted(_channels_by_module(spec).items()):
            if module in self._present:
                self._survey_module(module, channels)
            else:
                self._report_missing_module(channels[0])
        #: The frames with the trigger or a supply line. A reset would step the boards or wipe them.
        self.vital_frames = self._find_vital_frames()

    def by_frame(self, channels: Channels) -> dict[str, Channels]:
        """Group these channels by their frame, leaving out those that were not found."""
        groups = defaultdict(list)
        for channel in channels:
            if channel in self._found_channels:
                frame = self._frame_by_module[module_of(channel)]
                groups[frame].append(channel)
        return {frame: tuple(members) for frame, members in groups.items()}

    def _report_missing_module(self, channel: str) -> None:
        written, _, _ = channel.partition("/")
        if self._present:
            cure = nearest(written, self._present.values())
        else:
            cure = "it sees no device, so check cables and power"
        self._add_fault(f"DAQmx on {self._host.settings.place} has no device {written}; {cure}")

    def _survey_module(self, module: str, channels: list[str]) -> None:
        """Record what the module is, which of these channels it has, and what they can do."""
        device = self._host.device(self._present[module])
        self._frame_by_module[module] = _frame_of(device)
        product = device.product_type
        self.identities.append(f"{device.name}: {product}, serial {device.serial_num:X}")

        found = []
        for channel, offered in _offered_channels(device, channels).items():
            if channel.lower() in map(str.lower, offered):
                found.append(channel)
            else:
                self._add_fault(
                    f"there is no {channel}: the {product} has {_in_brief(offered)}; "
                    "correct [wiring]"
                )
        self._found_channels.update(found)

        outputs = [channel for channel in found if channel in self._spec.outputs]
        if outputs:
            self._survey_outputs(device, outputs)
        inputs = [channel for channel in found if channel in self._spec.inputs]
        if inputs:
            self._survey_inputs(device, inputs)

    def _survey_outputs(self, device: Device, channels: list[str]) -> None:
        abilities = output_abilities(device, self._host.settings.output_range_volts)
        self.abilities |= dict.fromkeys(channels, abilities)

        limits = self._spec.rig.limits
        span = abilities.span
        if not span.low <= limits.min_volts < limits.max_volts <= span.high:
            self._add_fault(f"the outputs of {device.name} give only {span}; narrow [limits]")

    def _survey_inputs(self, device: Device, channels: list[str]) -> None:
        abilities = input_abilities(device, self._host.settings.input_range_volts)
        self.abilities |= dict.fromkeys(channels, abilities)

        limits = self._spec.rig.limits
        span = abilities.span
        rails = span.rails()
        never_overloads = rails.low < limits.min_volts < limits.max_volts < rails.high
        # A range that starts at 0 V shows no overload there, but still cannot read below 0 V.
        if not never_overloads or limits.min_volts < span.low:
            self._add_fault(
                f"the inputs of {device.name} overload at the ends of {span}; narrow [limits]"
            )

    def _find_vital_frames(self) -> set[str]:
        """Return the frames that carry the rig's trigger or one of its supply lines."""
        rig = self._spec.rig
        frames = set()
        # Another table of the rig file may hold these lines, on a chassis that this one uses too.
        for table, line in map(split_channel, (rig.wiring.trigger, *rig.wiring.supply)):
            module = module_of(line)
            if rig.devices[table]["driver"] != "daqmx" or module not in self._present:
                continue
            if module in self._frame_by_module:
                frames.add(self._frame_by_module[module])
            else:
                frames.add(_frame_of(self._host.device(self._present[module])))
        return frames

    def _add_fault(self, fault: str) -> None:
        self.faults.append(f"{self._spec.name}: {fault}")


def _channels_by_module(spec: DeviceSpec) -> dict[str, list[str]]:
    """Group the wired channels by their module, leaving out ground terminals."""
    groups = defaultdict(list)
    for channel in (*spec.outputs, *spec.inputs, *spec.lines, *spec.supply):
        if not is_ground(channel):
            groups[module_of(channel)].append(channel)
    return groups


def _frame_of(device: Device) -> str:
    """Return the name of the device's chassis, or its own name if it is in none."""
    if device.product_category == ProductCategory.C_SERIES_MODULE:
        return device.compact_daq_chassis_device.name
    return device.name


def _offered_channels(device: Device, channels: list[str]) -> dict[str, list[str]]:
    """Return, for each of these channels, all those of its kind that the device has."""
    collections = {
        "/ai": device.ai_physical_chans,
        "/ao": device.ao_physical_chans,
        "/port": device.do_lines,
    }
    kinds = {}
    for channel in channels:
        kinds[channel] = next(kind for kind in collections if kind in channel.lower())
    # Listing a kind takes a call to DAQmx, so each is listed only once, and only if it is wired.
    names = {kind: collections[kind].channel_names for kind in set(kinds.values())}
    return {channel: names[kind] for channel, kind in kinds.items()}


def _in_brief(channels: list[str]) -> str:
    if not channels:
        return "none of that kind"
    return f"{channels[0]} to {channels[-1]}"
