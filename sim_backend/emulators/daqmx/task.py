"""One DAQmx task: its channels and timing, and the rules that they must keep."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from nidaqmx.constants import TerminalConfiguration as Terminal
from nidaqmx.error_codes import DAQmxErrors as Code

from drivers.ports import Floats
from sim_backend.emulators.daqmx.catalog import (
    DEVICES,
    OUTPUT_RANGE_VOLTS,
    RefusalError,
    device_of,
    find_channels,
    frame_of,
)

# An input saturates a little beyond its nominal range.
_OVER_RANGE = 1.04


class SampleClock(NamedTuple):
    rate_hz: float
    #: Empty for the task's own clock.
    source: str
    ticks: int


@dataclass(eq=False)
class Task:
    name: str
    #: `ai`, `ao`, `do` or `watchdog`; empty until it has a channel.
    kind: str = ""
    frame: str = ""
    channels: list[str] = field(default_factory=list)
    #: For each analog channel: what an output may be set to, or where an input saturates.
    spans_volts: list[tuple[float, float]] = field(default_factory=list)
    convert_hz: dict[str, float] = field(default_factory=dict)
    clock: SampleClock | None = None
    #: A row for each tick: what is to be played, or what has been acquired.
    buffer: Floats | None = None
    #: Reserved by request, and so even while it is stopped.
    reserved: bool = False
    running: bool = False
    #: Its device was unplugged or reset.
    aborted: bool = False

    @property
    def devices(self) -> set[str]:
        return set(map(device_of, self.channels))

    def claims(self) -> set[str]:
        """What it keeps from other tasks: single lines, but whole analog subsystems."""
        if self.kind == "do":
            return set(self.channels)
        clock = {f"{self.frame} output clock"} if self.clock and self.kind == "ao" else set()
        return clock | {f"{device} {self.kind}" for device in self.devices or [self.frame]}

    def add_inputs(self, written: str, terminal: int, low: float, high: float) -> None:
        channels, spans = find_channels(written, "ai"), []
        for channel in channels:
            product = DEVICES[device_of(channel)]
            mode = product.terminals[0].value if terminal == Terminal.DEFAULT.value else terminal
            # A differential input takes the pin eight above it for its other side.
            is_other_side = product.max_convert_hz and int(channel.rpartition("ai")[2]) // 8 % 2
            if mode not in [t.value for t in product.terminals] or (mode == Terminal.DIFF.value and is_other_side):
                raise RefusalError(Code.INVALID_ATTRIBUTE_VALUE, f"{channel} does not have this terminal mode.")
            _check_range(channel, low, high, product.input_ranges_volts[-1])
            rail = _OVER_RANGE * min(volts for volts in product.input_ranges_volts if volts >= max(-low, high))
            spans.append((-rail, rail))
        self._add("ai", channels, spans)

    def add_outputs(self, written: str, low: float, high: float) -> None:
        channels = find_channels(written, "ao")
        _check_range(channels[0], low, high, OUTPUT_RANGE_VOLTS)
        self._add("ao", channels, [(low, high)] * len(channels))

    def add_lines(self, written: str) -> None:
        self._add("do", find_channels(written, "do"), [])

    def set_convert_rate(self, devices: set[str], rate_hz: float) -> None:
        self._check_stopped()
        if len(devices) > 1:
            raise RefusalError(Code.INVALID_ATTRIBUTE_VALUE, "Name the module whose convert rate this is.")
        for device in devices:
            if self.kind != "ai" or device not in self.devices or not DEVICES[device].max_convert_hz:
                raise RefusalError(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, f"{device} has no convert clock.")
            if not 0 < rate_hz <= DEVICES[device].max_convert_hz:
                raise RefusalError(Code.AI_CONV_RATE_TOO_HIGH, f"{device} cannot convert at {rate_hz:g} Hz.")
            self.convert_hz[device] = rate_hz

    def set_clock(self, clock: SampleClock) -> None:
        self._check_stopped()
        if self.kind not in ("ai", "ao") or clock.ticks < 2 or not 0 < clock.rate_hz < math.inf:
            raise RefusalError(Code.INVALID_ATTRIBUTE_VALUE, "This task cannot have that sample clock.")
        self.clock, self.buffer = clock, None

    def verify(self) -> None:
        if not self.kind:
            raise RefusalError(Code.CAN_NOT_PERFORM_OP_WHEN_NO_CHANS_IN_TASK, "The task has no channels.")
        if self.clock is None:
            return
        if self.clock.source.lower() not in ("", f"/{self.frame}/ao/SampleClock".lower()):
            raise RefusalError(Code.TRIG_LINE_NOT_FOUND_ROUTING, f"No route from {self.clock.source} to {self.frame}.")
        for device in self.devices:
            product, rate_hz = DEVICES[device], self.clock.rate_hz
            if self.kind == "ao" and rate_hz > product.max_update_hz:
                raise RefusalError(Code.SAMP_RATE_TOO_HIGH, f"{device} cannot update at {rate_hz:g} Hz.")
            conversions_hz = rate_hz * sum(device_of(channel) == device for channel in self.channels)
            if self.kind == "ai" and 0 < self.convert_hz.get(device, product.max_convert_hz) < conversions_hz:
                raise RefusalError(
                    Code.SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO, f"{device} cannot convert a sample in one tick."
                )

    def check_volts(self, rows: Floats) -> None:
        low, high = np.array(self.spans_volts).T
        if not ((rows >= low) & (rows <= high)).all():
            raise RefusalError(Code.INVALID_AO_DATA_WRITE, "A value is outside its channel's range.")

    def saturate(self, rows: Floats) -> Floats:
        low, high = np.array(self.spans_volts).T
        return np.minimum(np.maximum(rows, low), high)

    def _add(self, kind: str, channels: list[str], spans: list[tuple[float, float]]) -> None:
        self._check_stopped()
        together = self.channels + channels
        frames = {frame_of(device_of(channel)) for channel in together}
        if self.kind not in ("", kind):
            raise RefusalError(Code.MULTI_CHAN_TYPES_IN_TASK, "A task holds channels of one kind.")
        if len(set(together)) < len(together):
            raise RefusalError(Code.DUPLICATE_PHYSICAL_CHANS_NOT_SUPPORTED, "A channel is in the task twice.")
        if len(frames) > 1:
            raise RefusalError(Code.DEVS_WITHOUT_SYNC_STRATEGIES, "These devices cannot share a task.")
        self.kind, self.frame, self.channels = kind, frames.pop(), together
        self.spans_volts += spans

    def _check_stopped(self) -> None:
        if self.running:
            raise RefusalError(Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING, "Stop the task before changing it.")


def _check_range(channel: str, low: float, high: float, limit: float) -> None:
    if not -limit <= low < high <= limit:
        raise RefusalError(Code.INVALID_ATTRIBUTE_VALUE, f"{channel} has no range from {low:g} to {high:g} V.")
