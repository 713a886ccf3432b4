"""Tasks that are read and written through nidaqmx's streams, which take one call an exchange.

`Task.read` and `Task.write`, by contrast, ask the driver about every channel on every call. nidaqmx
does not notice a reply that is cut short, so each stream here checks for that.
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

#: A byte that is neither False nor True, to show which places of a buffer a reply left untouched.
_UNREAD = 2


class OutputStream:
    """A task of analog outputs, which the host holds under `label`."""

    def __init__(self, host: Host, label: str, channels: Channels) -> None:
        self._timeout_s = host.settings.timeout_s
        self.task = host.task(label)
        for names, span in _runs_by_span(host, channels):
            self.task.ao_channels.add_ao_voltage_chan(names, min_val=span.low, max_val=span.high)
        writer = AnalogMultiChannelWriter(self.task.out_stream, auto_start=False)
        self._writer = _without_shape_check(writer)

    def write(self, volts: Floats) -> None:
        """Write an array that has a row for each channel, and a column for each sample."""
        _, samples = volts.shape
        written = self._writer.write_many_sample(np.ascontiguousarray(volts), self._timeout_s)
        if written != samples:
            raise ShortReplyError


class InputStream:
    """A task of analog inputs, which the host holds under `label`."""

    def __init__(self, host: Host, label: str, channels: Channels) -> None:
        self._settings = host.settings
        self._channels = channels
        self.task = host.task(label)
        terminal = TerminalConfiguration[self._settings.terminal.upper()]
        for names, span in _runs_by_span(host, channels):
            self.task.ai_channels.add_ai_voltage_chan(
                names, terminal_config=terminal, min_val=span.low, max_val=span.high
            )

        # A channel's "rails" are the voltages at which it overloads. The rig's limits lie inside
        # those of every channel, so the narrowest serve for all.
        rails = [host.abilities[channel].span.rails() for channel in channels]
        self._rails = functools.reduce(Span.overlap, rails)
        self._reader = _without_shape_check(AnalogMultiChannelReader(self.task.in_stream))

    def set_convert_rate(self) -> None:
        """Set how fast the channels are converted in turn, unless that is left to DAQmx."""
        if self._settings.convert_hz:
            # Each module of a chassis has its own convert clock.
            for module in sorted(set(map(module_of, self._channels))):
                self.task.timing[module].ai_conv_rate = self._settings.convert_hz

    def read(self, samples: int, takes_s: float) -> Floats:
        """Return an array that has a row for each channel, and a column for each sample.

        Args:
            samples: How many samples to take of each channel.
            takes_s: How long that should take. The timeout is added to this.
        """
        volts = np.full((len(self._channels), samples), np.nan)
        count = self._reader.read_many_sample(volts, samples, takes_s + self._settings.timeout_s)
        if count != samples or np.isnan(volts[-1, -1]):
            raise ShortReplyError
        return volts

    def average(self, volts: Floats) -> Floats:
        """Return the means over the last axis. A mean is infinite if any sample overloaded."""
        low, high = self._rails
        mean: Floats = volts.mean(axis=-1)
        all_in_range = low < volts.min() and volts.max() < high
        if not all_in_range:
            mean[(volts >= high).any(axis=-1)] = np.inf
            mean[(volts <= low).any(axis=-1)] = -np.inf
        return mean


class LineReader:
    """A task that reads digital lines and leaves them as they are, driven or not."""

    def __init__(self, host: Host, label: str, lines: Channels) -> None:
        self._line_count = len(lines)
        self._timeout_s = host.settings.timeout_s
        self.task = host.task(label)
        self._add_lines(",".join(lines))
        self._reader = _without_shape_check(DigitalMultiChannelReader(self.task.in_stream))

    def _add_lines(self, names: str) -> None:
        lines = self.task.di_channels.add_di_chan(names, line_grouping=LineGrouping.CHAN_PER_LINE)
        # By default an input task lets go of its lines, which would drop the supply's relay.
        lines.di_tristate = False

    def read(self) -> Levels:
        """Return the level of every line."""
        raw = np.full(self._line_count, _UNREAD, dtype=np.uint8)
        self._reader.read_one_sample_one_line(raw.view(np.bool_), self._timeout_s)
        if raw[-1] == _UNREAD:
            raise ShortReplyError
        return raw.astype(np.bool_)


class LineStream(LineReader):
    """A task that drives digital lines from the moment that it starts, and can read them too."""

    def _add_lines(self, names: str) -> None:
        self.task.do_channels.add_do_chan(names, line_grouping=LineGrouping.CHAN_PER_LINE)
        writer = DigitalMultiChannelWriter(self.task.out_stream, auto_start=False)
        self._writer = _without_shape_check(writer)

    def write(self, levels: Levels) -> None:
        """Set the level of every line."""
        written = self._writer.write_one_sample_one_line(levels, self._timeout_s)
        if written != 1:
            raise ShortReplyError


def _runs_by_span(host: Host, channels: Channels) -> list[tuple[str, Span]]:
    """Return each run of channels that have the same range, as a DAQmx list, with that range.

    Each run can then be added to a task in one call, and the channels keep their order.
    """
    runs = itertools.groupby(channels, key=lambda channel: host.abilities[channel].span)
    return [(",".join(run), span) for span, run in runs]


def _without_shape_check(stream: Any) -> Any:
    """Stop a reader or a writer from asking the driver for the task's shape on every call."""
    stream.verify_array_shape = False
    return stream
