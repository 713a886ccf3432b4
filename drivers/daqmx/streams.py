"""Tasks with a stream reader or writer: one DAQmx call for each exchange, and no short reply let by.

`Task.read` and `Task.write` ask the driver about every channel on every call.
"""

import functools
import itertools
from typing import Any

import numpy as np
from nidaqmx.constants import LineGrouping, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalMultiChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalMultiChannelWriter
from numpy.typing import NDArray

from drivers.daqmx.abilities import Span
from drivers.daqmx.faults import ShortReplyError
from drivers.daqmx.host import Host
from drivers.daqmx.settings import module_of
from drivers.ports import Channels, Floats

Levels = NDArray[np.bool_]

# Neither False nor True, to show which places of a buffer a reply left untouched.
_UNREAD = 2


class OutputStream:
    def __init__(self, host: Host, label: str, channels: Channels) -> None:
        self._timeout_s = host.settings.timeout_s
        self.task = host.task(label)
        for names, span in _by_span(host, channels):
            self.task.ao_channels.add_ao_voltage_chan(names, min_val=span.low, max_val=span.high)
        self._writer = _unchecked(AnalogMultiChannelWriter(self.task.out_stream, auto_start=False))

    def write(self, volts: Floats) -> None:
        """A row for each channel, and a column for each sample."""
        if (
            self._writer.write_many_sample(np.ascontiguousarray(volts), self._timeout_s)
            != volts.shape[1]
        ):
            raise ShortReplyError


class InputStream:
    def __init__(self, host: Host, label: str, channels: Channels) -> None:
        self._settings = settings = host.settings
        self._channels = channels
        self.task = host.task(label)
        terminal = TerminalConfiguration[settings.terminal.upper()]
        for names, span in _by_span(host, channels):
            self.task.ai_channels.add_ai_voltage_chan(
                names, terminal_config=terminal, min_val=span.low, max_val=span.high
            )
        # The limits lie inside every channel's rails, so the narrowest serve for all.
        self._rails = functools.reduce(
            Span.within, (host.abilities[channel].span.rails() for channel in channels)
        )
        self._reader = _unchecked(AnalogMultiChannelReader(self.task.in_stream))

    def set_convert_rate(self) -> None:
        if self._settings.convert_hz:
            # Each module of a chassis has its own convert clock.
            for module in sorted(set(map(module_of, self._channels))):
                self.task.timing[module].ai_conv_rate = self._settings.convert_hz

    def read(self, samples: int, takes_s: float) -> Floats:
        """A row for each channel, and a column for each sample."""
        volts = np.full((len(self._channels), samples), np.nan)
        count = self._reader.read_many_sample(volts, samples, takes_s + self._settings.timeout_s)
        if count != samples or np.isnan(volts[-1, -1]):
            raise ShortReplyError
        return volts

    def average(self, volts: Floats) -> Floats:
        """The mean over the last axis, or infinity if any sample of it is at a rail."""
        low, high = self._rails
        mean: Floats = volts.mean(axis=-1)
        if not low < volts.min() <= volts.max() < high:
            mean[(volts >= high).any(axis=-1)] = np.inf
            mean[(volts <= low).any(axis=-1)] = -np.inf
        return mean


class LineReader:
    """Reads lines and leaves them as they are, driven or not."""

    def __init__(self, host: Host, label: str, lines: Channels) -> None:
        self._count = len(lines)
        self._timeout_s = host.settings.timeout_s
        self.task = host.task(label)
        self._add(",".join(lines))
        self._reader = _unchecked(DigitalMultiChannelReader(self.task.in_stream))

    def _add(self, lines: str) -> None:
        # By default an input task lets go of its lines, which would drop the supply's relay.
        self.task.di_channels.add_di_chan(
            lines, line_grouping=LineGrouping.CHAN_PER_LINE
        ).di_tristate = False

    def read(self) -> Levels:
        raw = np.full(self._count, _UNREAD, dtype=np.uint8)
        self._reader.read_one_sample_one_line(raw.view(np.bool_), self._timeout_s)
        if raw[-1] == _UNREAD:
            raise ShortReplyError
        return raw.astype(np.bool_)


class LineStream(LineReader):
    """Drives its lines from the moment that its task starts."""

    def _add(self, lines: str) -> None:
        self.task.do_channels.add_do_chan(lines, line_grouping=LineGrouping.CHAN_PER_LINE)
        self._writer = _unchecked(DigitalMultiChannelWriter(self.task.out_stream, auto_start=False))

    def write(self, levels: Levels) -> None:
        if self._writer.write_one_sample_one_line(levels, self._timeout_s) != 1:
            raise ShortReplyError


def _by_span(host: Host, channels: Channels) -> list[tuple[str, Span]]:
    """Runs of channels that have the same range, so that each run takes one call and their order is kept."""
    runs = itertools.groupby(channels, key=lambda channel: host.abilities[channel].span)
    return [(",".join(run), span) for span, run in runs]


def _unchecked(stream: Any) -> Any:
    stream.verify_array_shape = False
    return stream
