"""The DAQmx properties that can be read, by their numbers in NI's C API."""

import zlib
from collections.abc import Mapping
from typing import Any

from nidaqmx.constants import AcquisitionType, ChannelType, UsageTypeAI, UsageTypeAO
from nidaqmx.error_codes import DAQmxErrors as Code

from sim_backend.emulators.daqmx.catalog import DEVICES, RefusalError, channels_of, frame_of
from sim_backend.emulators.daqmx.task import Task

CONVERT_RATE = 0x1848
INPUT_TRISTATE = 0x1890

_CHANNEL_TYPES = {
    "ai": ChannelType.ANALOG_INPUT,
    "ao": ChannelType.ANALOG_OUTPUT,
    "di": ChannelType.DIGITAL_INPUT,
    "do": ChannelType.DIGITAL_OUTPUT,
}


def of_system(devices: list[str]) -> dict[int, Any]:
    version = {0x1272: 24, 0x1923: 0, 0x2F22: 0}
    return {**version, 0x193B: ", ".join(devices)}


def of_device(device: str) -> dict[int, Any]:
    product = DEVICES[device]
    lists = {0x231E: "ai", 0x231F: "ao", 0x2322: "do"}
    inputs = {
        0x2990: [end for volts in product.input_ranges_volts for end in (-volts, volts)],
        0x298D: product.max_convert_hz
        or product.max_sample_hz,  # the highest rate with several channels
    }
    outputs = {
        0x299B: list(product.output_span_volts),
        0x2996: bool(product.max_update_hz),
    }  # ranges; has a clock
    return {
        0x0631: f"{product.model} (emulated)",
        0x0632: zlib.crc32(device.encode()) >> 7,  # serial number
        0x29A9: product.category.value,
        **({0x29B7: frame_of(device)} if frame_of(device) != device else {}),
        **{number: ", ".join(channels_of(device, kind)) for number, kind in lists.items()},
        **(inputs if product.inputs else {}),
        **(outputs if product.outputs else {}),
    }


def of_task(task: Task, expired: bool) -> dict[int, Any]:
    """Those of its channels and streams too: as many as `Task.read` and `Task.write` ask for."""
    clock = task.clock
    timing = (
        {0x1300: AcquisitionType.FINITE.value, 0x1310: clock.ticks, 0x1344: clock.rate_hz}
        if clock
        else {}
    )
    return {
        **timing,
        0x1215: False,  # a read of all samples waits for them
        0x1276: task.name,
        0x21A8: expired,
        **dict.fromkeys((0x1273, 0x1823), ", ".join(task.channels)),  # its channels; those to read
        **dict.fromkeys(
            (0x2181, 0x217B, 0x217E), len(task.channels)
        ),  # in the task; to read; to write
        **dict.fromkeys((0x217C, 0x217F), 1),  # lines in a channel, to read and to write
        **({0x187F: _CHANNEL_TYPES[task.kind].value} if task.kind in _CHANNEL_TYPES else {}),
        0x0695: UsageTypeAI.VOLTAGE.value,
        0x1108: UsageTypeAO.VOLTAGE.value,
    }


def look_up(values: Mapping[int, Any], number: int) -> Any:
    if number not in values:
        raise RefusalError(Code.ATTR_NOT_SUPPORTED, f"Property {number:#x} is not supported here.")
    return values[number]
