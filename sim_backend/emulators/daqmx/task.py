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
    product_of,
)

#: An input saturates at this multiple of its nominal range.
_OVER_RANGE = 1.04
#: On a device that scans, a differential input takes the pin this far above it for its other side.
_DIFFERENTIAL_PIN_GAP = 8


class SampleClock(NamedTuple):
    """The clock of a finite task, which takes or gives one sample at each tick."""

    rate_hz: float
    #: The terminal that the ticks come from. It is empty for the task's own clock.
    source: str
    ticks: int


@dataclass(eq=False)
class Task:
    """A group of channels of one kind, which a client starts, reads or writes together."""

    name: str
    #: `ai`, `ao`, `di`, `do` or `watchdog`; empty until it has a channel.
    kind: str = ""
    #: The chassis or the lone device that holds all its channels.
    frame: str = ""
    channels: list[str] = field(default_factory=list)
    #: For each analog channel: what an output may be set to, or where an input saturates.
    spans_volts: list[tuple[float, float]] = field(default_factory=list)
    #: How fast a device goes from channel to channel, for each one where the client has set it.
    convert_hz: dict[str, float] = field(default_factory=dict)
    clock: SampleClock | None = None
    #: A row for each tick: what is to be played, or what has been acquired.
    buffer: Floats | None = None
    #: Samples of a finite acquisition that have been read.
    samples_read: int = 0
    #: For an input task on lines: whether starting it stops them being driven.
    tristate: bool = True
    #: Whether it holds its channels even while stopped, by request or after a write.
    reserved: bool = False
    running: bool = False
    #: Whether its device has been unplugged or reset, which makes the task useless.
    aborted: bool = False

    @property
    def devices(self) -> set[str]:
        return set(map(device_of, self.channels))

    @property
    def follows_output_clock(self) -> bool:
        """Whether the task takes its ticks from the sample clock of an output task."""
        return self.clock is not None and bool(self.clock.source)

    @property
    def done(self) -> bool:
        """Whether the task has no more samples to take or give."""
        if not self.running:
            return True
        if self.follows_output_clock:
            return self.buffer is not None
        # A finite task on its own clock is over as soon as it starts. One with no clock never is.
        return self.clock is not None

    def claims(self) -> set[str]:
        """Return what the task reserves: single lines, or all of a device's inputs or outputs."""
        if self.kind in ("di", "do"):
            if not self.tristate:
                return set()  # It only looks at lines that another task may drive.
            return set(self.channels)

        if not self.channels:
            return {f"{self.frame} {self.kind}"}  # A watchdog has no channels of its own.
        claims = {f"{device} {self.kind}" for device in self.devices}
        if self.clock and self.kind == "ao":
            claims.add(f"{self.frame} output clock")
        return claims

    def add_inputs(self, written: str, terminal: int, low: float, high: float) -> None:
        """Add the analog inputs that the client wrote, in the mode that NI numbers `terminal`.

        Each gets the narrowest range that holds the voltages from `low` to `high`.
        """
        channels = find_channels(written, "ai")
        spans = []
        for channel in channels:
            _check_terminal_mode(channel, terminal)
            ranges_volts = product_of(channel).input_ranges_volts
            widest_volts = max(ranges_volts)
            _check_range(channel, low, high, (-widest_volts, widest_volts))

            range_volts = min(volts for volts in ranges_volts if volts >= max(-low, high))
            rail_volts = _OVER_RANGE * range_volts
            spans.append((-rail_volts, rail_volts))
        self._add("ai", channels, spans)

    def add_outputs(self, written: str, low: float, high: float) -> None:
        """Add the analog outputs that the client wrote, for voltages from `low` to `high`."""
        channels = find_channels(written, "ao")
        for channel in channels:
            _check_range(channel, low, high, product_of(channel).output_span_volts)
        self._add("ao", channels, [(low, high)] * len(channels))

    def add_lines(self, kind: str, written: str) -> None:
        """Add the lines that the client wrote, as inputs (`di`) or outputs (`do`)."""
        self._add(kind, find_channels(written, "do"), [])

    def set_tristate(self, tristate: bool) -> None:
        """Choose whether starting this input task stops its lines being driven."""
        self._check_stopped()
        is_optional = all(DEVICES[device].optional_tristate for device in self.devices)
        if self.kind != "di" or not is_optional:
            raise RefusalError(
                Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, "These channels have no such setting."
            )
        self.tristate = tristate

    def set_convert_rate(self, devices: set[str], rate_hz: float) -> None:
        """Set how fast a device goes from channel to channel. Several devices are refused."""
        self._check_stopped()
        if len(devices) > 1:
            raise RefusalError(
                Code.INVALID_ATTRIBUTE_VALUE, "Name the module whose convert rate this is."
            )
        for device in devices:
            max_convert_hz = DEVICES[device].max_convert_hz
            if self.kind != "ai" or device not in self.devices or not max_convert_hz:
                raise RefusalError(
                    Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, f"{device} has no convert clock."
                )
            if not 0 < rate_hz <= max_convert_hz:
                raise RefusalError(
                    Code.AI_CONV_RATE_TOO_HIGH, f"{device} cannot convert at {rate_hz:g} Hz."
                )
            self.convert_hz[device] = rate_hz

    def set_clock(self, clock: SampleClock) -> None:
        """Give an analog task a sample clock, and forget any samples that it holds."""
        self._check_stopped()
        is_valid = clock.ticks >= 2 and 0 < clock.rate_hz < math.inf
        if self.kind not in ("ai", "ao") or not is_valid:
            raise RefusalError(
                Code.INVALID_ATTRIBUTE_VALUE, "This task cannot have that sample clock."
            )
        self.clock = clock
        self.buffer = None

    def verify(self) -> None:
        """Refuse a task that has no channels, or a sample clock that its devices cannot follow."""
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
            if self.kind == "ao":
                _check_update_rate(device, self.clock.rate_hz)
            elif self.kind == "ai":
                self._check_sample_rate(device, self.clock.rate_hz)

    def check_volts(self, rows: Floats) -> None:
        """Refuse rows of voltages if any is outside its output's range."""
        low, high = np.array(self.spans_volts).T
        if not ((rows >= low) & (rows <= high)).all():
            raise RefusalError(
                Code.INVALID_AO_DATA_WRITE, "A value is outside its channel's range."
            )

    def quantise(self, rows: Floats) -> Floats:
        """Return these rows of voltages, rounded to the steps of each output's converter."""
        rows = rows.copy()
        for place, channel in enumerate(self.channels):
            product = product_of(channel)
            if product.output_bits:
                low, high = product.output_span_volts
                step = (high - low) / (2**product.output_bits - 1)
                rows[:, place] = low + step * np.round((rows[:, place] - low) / step)
        return rows

    def repeat_slow_samples(self, rows: Floats, rate_hz: float) -> Floats:
        """Return these readings, one row a tick, as modules too slow for `rate_hz` would give them.

        Such a module repeats each sample until it has converted another.
        """
        rows = rows.copy()
        ticks = np.arange(len(rows))
        for place, channel in enumerate(self.channels):
            product = product_of(channel)
            if product.repeats_samples:
                ticks_per_sample = math.ceil(rate_hz / product.max_sample_hz)
                last_sampled = ticks - ticks % ticks_per_sample
                rows[:, place] = rows[last_sampled, place]
        return rows

    def take_buffered(self, samples: int) -> Floats:
        """Remove and return the oldest rows of readings, or refuse if there are too few."""
        if self.buffer is None or len(self.buffer) < samples:
            raise RefusalError(
                Code.SAMPLES_NOT_YET_AVAILABLE, "The sample clock has not given these samples."
            )
        rows = self.buffer[:samples]
        self.buffer = self.buffer[samples:]
        self.samples_read += samples
        return rows

    def saturate(self, rows: Floats) -> Floats:
        """Return these rows of readings, clipped at each input's rails."""
        low, high = np.array(self.spans_volts).T
        return np.minimum(np.maximum(rows, low), high)

    def _add(self, kind: str, channels: list[str], spans: list[tuple[float, float]]) -> None:
        """Add channels, or refuse if they cannot share a task with those that it has."""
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

        self.kind = kind
        self.frame = frames.pop()
        self.channels = together
        self.spans_volts += spans

    def _check_sample_rate(self, device: str, rate_hz: float) -> None:
        """Refuse a sample clock that is too fast for this task's inputs on one device."""
        product = DEVICES[device]
        if 0 < product.max_sample_hz < rate_hz and not product.repeats_samples:
            raise RefusalError(
                Code.SAMP_RATE_TOO_HIGH, f"{device} cannot sample at {rate_hz:g} Hz."
            )

        channels = [channel for channel in self.channels if device_of(channel) == device]
        convert_hz = self.convert_hz.get(device, product.max_convert_hz)
        if 0 < convert_hz < rate_hz * len(channels):
            raise RefusalError(
                Code.SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO,
                f"{device} cannot convert a sample in one tick.",
            )

    def _check_stopped(self) -> None:
        if self.running:
            raise RefusalError(
                Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING, "Stop the task before changing it."
            )


def _check_update_rate(device: str, rate_hz: float) -> None:
    """Refuse a sample clock that a device's outputs cannot follow."""
    max_update_hz = DEVICES[device].max_update_hz
    if not max_update_hz:
        raise RefusalError(
            Code.INVALID_ATTRIBUTE_VALUE, f"The outputs of {device} take no sample clock."
        )
    if rate_hz > max_update_hz:
        raise RefusalError(Code.SAMP_RATE_TOO_HIGH, f"{device} cannot update at {rate_hz:g} Hz.")


def _check_terminal_mode(channel: str, mode: int) -> None:
    """Refuse a terminal mode, given by NI's number for it, that this input does not have."""
    product = product_of(channel)
    modes = [terminal.value for terminal in product.terminals]
    if mode == Terminal.DEFAULT.value:
        mode = modes[0]

    _, _, pin = channel.rpartition("ai")
    is_upper_pin = int(pin) // _DIFFERENTIAL_PIN_GAP % 2 == 1
    if product.max_convert_hz and is_upper_pin:
        # This pin is the other side of a differential input, and so cannot be one itself.
        modes = [other for other in modes if other != Terminal.DIFF.value]

    if mode not in modes:
        raise RefusalError(
            Code.INVALID_ATTRIBUTE_VALUE, f"{channel} does not have this terminal mode."
        )


def _check_range(channel: str, low: float, high: float, span: tuple[float, float]) -> None:
    """Refuse a range from `low` to `high` volts that is empty, or is not within `span`."""
    lowest, highest = span
    if not lowest <= low < high <= highest:
        raise RefusalError(
            Code.INVALID_ATTRIBUTE_VALUE, f"{channel} has no range from {low:g} to {high:g} V."
        )
