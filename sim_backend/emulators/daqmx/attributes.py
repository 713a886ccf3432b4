"""The DAQmx properties that can be read, by their numbers in NI's C API."""

import zlib
from collections.abc import Mapping
from typing import Any

from nidaqmx.constants import AcquisitionType, ChannelType, UsageTypeAI, UsageTypeAO
from nidaqmx.error_codes import DAQmxErrors as Code

from sim_backend.emulators.daqmx.catalog import DEVICES, RefusalError, channels_of, frame_of
from sim_backend.emulators.daqmx.task import Task

#: The two properties that a client can set.
CONVERT_RATE = 0x1848
INPUT_TRISTATE = 0x1890

_CHANNEL_TYPES = {
    "ai": ChannelType.ANALOG_INPUT,
    "ao": ChannelType.ANALOG_OUTPUT,
    "di": ChannelType.DIGITAL_INPUT,
    "do": ChannelType.DIGITAL_OUTPUT,
}


def of_system(devices: list[str]) -> dict[int, Any]:
    """Return the properties of a DAQmx installation that has these devices."""
    return {
        0x1272: 24,  # major version
        0x1923: 0,  # minor version
        0x2F22: 0,  # update version
        0x193B: ", ".join(devices),
    }


def of_device(device: str) -> dict[int, Any]:
    """Return the properties of one device."""
    product = DEVICES[device]
    values: dict[int, Any] = {
        0x0631: f"{product.model} (emulated)",  # product type
        0x0632: zlib.crc32(device.encode()) >> 7,  # serial number, made up from the name
        0x29A9: product.category.value,
        0x231E: ", ".join(channels_of(device, "ai")),
        0x231F: ", ".join(channels_of(device, "ao")),
        0x2322: ", ".join(channels_of(device, "do")),
    }
    if frame_of(device) != device:
        values[0x29B7] = frame_of(device)  # a module's chassis

    if product.inputs:
        range_ends = []
        for volts in product.input_ranges_volts:
            range_ends += [-volts, volts]
        values[0x2990] = range_ends  # input ranges
        values[0x298D] = product.max_scan_hz

    if product.outputs:
        values[0x299B] = list(product.output_span_volts)  # output ranges
        values[0x2996] = bool(product.max_update_hz)  # whether the outputs take a sample clock
    return values


def of_task(task: Task, expired: bool) -> dict[int, Any]:
    """Return the properties of a task that nidaqmx reads. `expired` is the watchdog's state."""
    names = ", ".join(task.channels)
    count = len(task.channels)
    values: dict[int, Any] = {
        0x1276: task.name,
        0x1273: names,  # the task's channels
        0x1823: names,  # the channels to read
        0x2181: count,  # how many channels the task has
        0x217B: count,  # how many are read
        0x217E: count,  # how many are written
        0x217C: 1,  # lines in each channel that is read
        0x217F: 1,  # lines in each channel that is written
        0x1215: False,  # whether a read takes only the samples at hand, without waiting
        0x21A8: expired,
        0x0695: UsageTypeAI.VOLTAGE.value,
        0x1108: UsageTypeAO.VOLTAGE.value,
    }
    if task.kind in _CHANNEL_TYPES:
        values[0x187F] = _CHANNEL_TYPES[task.kind].value
    if task.clock:
        values[0x1300] = AcquisitionType.FINITE.value
        values[0x1310] = task.clock.ticks
        values[0x1344] = task.clock.rate_hz
    return values


def look_up(values: Mapping[int, Any], number: int) -> Any:
    """Return the entry for the property with this number, or refuse as DAQmx does."""
    if number not in values:
        raise RefusalError(Code.ATTR_NOT_SUPPORTED, f"Property {number:#x} is not supported here.")
    return values[number]
