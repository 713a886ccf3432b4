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
    #: `ai`, `ao`, `di`, `do` or `watchdog`; empty until it has a channel.
    kind: str = ""
    frame: str = ""
    channels: list[str] = field(default_factory=list)
    #: For each analog channel: what an output may be set to, or where an input saturates.
    spans_volts: list[tuple[float, float]] = field(default_factory=list)
    convert_hz: dict[str, float] = field(default_factory=dict)
    clock: SampleClock | None = None
    #: A row for each tick: what is to be played, or what has been acquired.
    buffer: Floats | None = None
    #: Samples of a finite acquisition that have been read.
    samples_read: int = 0
    #: For an input task on lines: whether starting it stops them being driven.
    tristate: bool = True
    #: Reserved by request, or by a write that came before the start, and so even while it is stopped.
    reserved: bool = False
    running: bool = False
    #: Its device was unplugged or reset.
    aborted: bool = False

    @property
    def devices(self) -> set[str]:
        return set(map(device_of, self.channels))

    @property
    def done(self) -> bool:
        """A finite task on its own clock is over as soon as it starts. One on another's is over when that has run."""
        return not self.running or (
            self.clock is not None and (not self.clock.source or self.buffer is not None)
        )

    def claims(self) -> set[str]:
        """What it keeps from other tasks: single lines, but whole analog subsystems."""
        if self.kind in ("di", "do"):
            return set(self.channels) if self.tristate else set()
        clock = {f"{self.frame} output clock"} if self.clock and self.kind == "ao" else set()
        return clock | {f"{device} {self.kind}" for device in self.devices or [self.frame]}

    def add_inputs(self, written: str, terminal: int, low: float, high: float) -> None:
        channels = find_channels(written, "ai")
        spans = []
        for channel in channels:
            product = DEVICES[device_of(channel)]
            mode = product.terminals[0].value if terminal == Terminal.DEFAULT.value else terminal
            # A differential input takes the pin eight above it for its other side.
            is_other_side = product.max_convert_hz and int(channel.rpartition("ai")[2]) // 8 % 2
            if mode not in [t.value for t in product.terminals] or (
                mode == Terminal.DIFF.value and is_other_side
            ):
                raise RefusalError(
                    Code.INVALID_ATTRIBUTE_VALUE, f"{channel} does not have this terminal mode."
                )
            _check_range(
                channel,
                low,
                high,
                (-product.input_ranges_volts[-1], product.input_ranges_volts[-1]),
            )
            rail = _OVER_RANGE * min(
                volts for volts in product.input_ranges_volts if volts >= max(-low, high)
            )
            spans.append((-rail, rail))
        self._add("ai", channels, spans)

    def add_outputs(self, written: str, low: float, high: float) -> None:
        channels = find_channels(written, "ao")
        for channel in channels:
            _check_range(channel, low, high, DEVICES[device_of(channel)].output_span_volts)
        self._add("ao", channels, [(low, high)] * len(channels))

    def add_lines(self, kind: str, written: str) -> None:
        self._add(kind, find_channels(written, "do"), [])

    def set_tristate(self, tristate: bool) -> None:
        self._check_stopped()
        if self.kind != "di" or not all(
            DEVICES[device].optional_tristate for device in self.devices
        ):
            raise RefusalError(
                Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, "These channels have no such setting."
            )
        self.tristate = tristate

    def set_convert_rate(self, devices: set[str], rate_hz: float) -> None:
        self._check_stopped()
        if len(devices) > 1:
            raise RefusalError(
                Code.INVALID_ATTRIBUTE_VALUE, "Name the module whose convert rate this is."
            )
        for device in devices:
            if (
                self.kind != "ai"
                or device not in self.devices
                or not DEVICES[device].max_convert_hz
            ):
                raise RefusalError(
                    Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, f"{device} has no convert clock."
                )
            if not 0 < rate_hz <= DEVICES[device].max_convert_hz:
                raise RefusalError(
                    Code.AI_CONV_RATE_TOO_HIGH, f"{device} cannot convert at {rate_hz:g} Hz."
                )
            self.convert_hz[device] = rate_hz

    def set_clock(self, clock: SampleClock) -> None:
        self._check_stopped()
        if self.kind not in ("ai", "ao") or clock.ticks < 2 or not 0 < clock.rate_hz < math.inf:
            raise RefusalError(
                Code.INVALID_ATTRIBUTE_VALUE, "This task cannot have that sample clock."
            )
        self.clock = clock
        self.buffer = None

    def verify(self) -> None:
        if not self.kind:
            raise RefusalError(
                Code.CAN_NOT_PERFORM_OP_WHEN_NO_CHANS_IN_TASK, "The task has no channels."
            )
        if self.clock is None:
            return
        if self.clock.source.lower() not in ("", f"/{self.frame}/ao/SampleClock".lower()):
            raise RefusalError(
                Code.TRIG_LINE_NOT_FOUND_ROUTING,
                f"No route from {self.clock.source} to {self.frame}.",
            )
        for device in self.devices:
            product = DEVICES[device]
            rate_hz = self.clock.rate_hz
            if self.kind == "ao" and not product.max_update_hz:
                raise RefusalError(
                    Code.INVALID_ATTRIBUTE_VALUE, f"The outputs of {device} take no sample clock."
                )
            if (
                self.kind == "ai"
                and 0 < product.max_sample_hz < rate_hz
                and not product.repeats_samples
            ):
                raise RefusalError(
                    Code.SAMP_RATE_TOO_HIGH, f"{device} cannot sample at {rate_hz:g} Hz."
                )
            if self.kind == "ao" and rate_hz > product.max_update_hz:
                raise RefusalError(
                    Code.SAMP_RATE_TOO_HIGH, f"{device} cannot update at {rate_hz:g} Hz."
                )
            conversions_hz = rate_hz * sum(
                device_of(channel) == device for channel in self.channels
            )
            if (
                self.kind == "ai"
                and 0 < self.convert_hz.get(device, product.max_convert_hz) < conversions_hz
            ):
                raise RefusalError(
                    Code.SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO,
                    f"{device} cannot convert a sample in one tick.",
                )

    def check_volts(self, rows: Floats) -> None:
        low, high = np.array(self.spans_volts).T
        if not ((rows >= low) & (rows <= high)).all():
            raise RefusalError(
                Code.INVALID_AO_DATA_WRITE, "A value is outside its channel's range."
            )

    def quantise(self, rows: Floats) -> Floats:
        """The voltages that its outputs' converters make of these."""
        rows = rows.copy()
        for place, channel in enumerate(self.channels):
            if (product := DEVICES[device_of(channel)]).output_bits:
                low, high = product.output_span_volts
                step = (high - low) / (2**product.output_bits - 1)
                rows[:, place] = low + step * np.round((rows[:, place] - low) / step)
        return rows

    def repeat_slow_samples(self, rows: Floats, rate_hz: float) -> Floats:
        """What its modules make of a row of voltages for each tick of a clock."""
        rows, ticks = rows.copy(), np.arange(len(rows))
        for place, channel in enumerate(self.channels):
            if (product := DEVICES[device_of(channel)]).repeats_samples:
                rows[:, place] = rows[
                    ticks - ticks % math.ceil(rate_hz / product.max_sample_hz), place
                ]
        return rows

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
            raise RefusalError(
                Code.DUPLICATE_PHYSICAL_CHANS_NOT_SUPPORTED, "A channel is in the task twice."
            )
        if len(frames) > 1:
            raise RefusalError(
                Code.DEVS_WITHOUT_SYNC_STRATEGIES, "These devices cannot share a task."
            )
        self.kind, self.frame, self.channels = kind, frames.pop(), together
        self.spans_volts += spans

    def _check_stopped(self) -> None:
        if self.running:
            raise RefusalError(
                Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING, "Stop the task before changing it."
            )


def _check_range(channel: str, low: float, high: float, span: tuple[float, float]) -> None:
    if not span[0] <= low < high <= span[1]:
        raise RefusalError(
            Code.INVALID_ATTRIBUTE_VALUE, f"{channel} has no range from {low:g} to {high:g} V."
        )
