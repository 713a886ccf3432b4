"""A bank is the channels of one role in one frame, on a task that is started once and left running.

A role is what the channels are for, such as outputs. A frame is a chassis, or a device that has
none. A task is DAQmx's own: a set of channels that are read or written together.

DAQmx writes every channel of a task at once. To write only some, a bank remembers what the others
must be given again. A channel's *place* is its index among its bank's channels.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from nidaqmx.constants import TaskMode

from drivers.daqmx.faults import NiError, afterwards, is_refusal
from drivers.daqmx.host import Host
from drivers.daqmx.streams import InputStream, Levels, LineReader, LineStream, OutputStream
from drivers.ports import Channels, Floats, Indices


class Bank:
    """What the banks of outputs, inputs and lines have in common.

    Args:
        host: Where the bank's tasks are made.
        role: What the channels are for, such as "outputs". It names the tasks, and is in messages.
        frame: The chassis or the device that has the channels.
        channels: The channels, in the order that they have in the task.
    """

    stream: Any
    #: What to suggest when DAQmx refuses the bank's task.
    cure = "check [wiring]"

    def __init__(self, host: Host, role: str, frame: str, channels: Channels) -> None:
        self.host = host
        self.role = role
        self.frame = frame
        self.channels = channels
        self.label = f"{frame}-{role}"
        self.scan_label = f"{self.label}-scan"

    def labels(self) -> list[str]:
        """Return the label of every task that may be made on these channels."""
        return [self.label, self.scan_label]

    def prepare(self) -> None:
        """Make the task. Every bank is prepared before any is started."""
        raise NotImplementedError

    def start(self) -> None:
        self.stream.task.start()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the task for a while, so that another can have its channels. Outputs hold still."""
        self.stream.task.stop()
        with afterwards(self.stream.task.start):
            yield


class OutputBank(Bank):
    """A bank of analog outputs."""

    stream: OutputStream
    cure = "check output_range_volts"

    def labels(self) -> list[str]:
        return [*super().labels(), self._partial_label]

    @property
    def _partial_label(self) -> str:
        return f"{self.label}-some"

    def prepare(self) -> None:
        #: What each output was last set to. It is NaN if not known, since none can be read back.
        self.volts = np.full(len(self.channels), np.nan)
        self.stream = OutputStream(self.host, self.label, self.channels)

    def write(self, places: Indices, volts: Floats) -> None:
        """Set the outputs at these places, and leave the others as they are."""
        wanted = self.volts.copy()
        wanted[places] = volts
        self.volts[places] = np.nan  # A write that fails may or may not have been carried out.
        if np.isnan(wanted).any():  # Some other output's voltage is unknown, so cannot be repeated.
            self._write_partially(places, volts)
        else:
            self.stream.write(wanted[:, None])
        self.volts = wanted

    def _write_partially(self, places: Indices, volts: Floats) -> None:
        """Write through a temporary task of just these channels. This is slow."""
        channels = tuple(self.channels[place] for place in places)
        with self.paused():
            try:
                partial = OutputStream(self.host, self._partial_label, channels)
                partial.task.start()
                partial.write(volts[:, None])
            finally:
                self.host.discard(self._partial_label)


class InputBank(Bank):
    """A bank of analog inputs."""

    stream: InputStream
    cure = (
        "check terminal, input_range_volts and convert_hz "
        "(0 for a module that has no convert clock)"
    )

    def prepare(self) -> None:
        self.stream = InputStream(self.host, self.label, self.channels)
        self.stream.set_convert_rate()

    def read(self, places: Indices) -> Floats:
        """Read the whole bank, and return the mean volts of the inputs at these places."""
        settings = self.host.settings
        takes_s = settings.samples * len(self.channels) * settings.convert_s
        samples = self.stream.read(settings.samples, takes_s)
        return self.stream.average(samples[places])


class LineBank(Bank):
    """A bank of digital lines.

    Starting an output task drives its lines, which can step the boards or power them. So that task
    is only reserved until the first write, and until then an input task reads the lines.
    """

    stream: LineStream

    def labels(self) -> list[str]:
        return [self.label, self._reader_label]

    @property
    def _reader_label(self) -> str:
        return f"{self.label}-reader"

    def prepare(self) -> None:
        """Make the output task and reserve its lines, without driving them."""
        #: The lines' levels as last written or read. None if they are not known.
        self._levels: Levels | None = None
        self.stream = LineStream(self.host, self.label, self.channels)
        # Some modules cannot change the direction of a line once any task on them is running.
        self.stream.task.control(TaskMode.TASK_RESERVE)

    def start(self) -> None:
        """Start reading the lines, without driving them if the device allows that."""
        try:
            self._reader = LineReader(self.host, self._reader_label, self.channels)
            self._reader.task.start()
        except NiError as error:
            if not is_refusal(error):
                raise
            self._start_driving()  # This device can read an output line only by driving it.

    def read(self, places: Indices) -> Levels:
        self._levels = self._reader.read()
        return self._levels[places]

    def write(self, places: Indices, levels: Levels) -> None:
        """Set the lines at these places, and leave the others as they are."""
        wanted = self._levels
        self._levels = None  # A write that fails may or may not have been carried out.
        if wanted is None:  # Find the other lines' levels, if there are other lines.
            sets_every_line = len(set(places.tolist())) == len(self.channels)
            if sets_every_line:
                wanted = np.zeros(len(self.channels), dtype=np.bool_)
            else:
                wanted = self._reader.read()
        wanted[places] = levels

        is_driving = self._reader is self.stream
        if not is_driving:
            self._start_driving()
        self.stream.write(wanted)
        self._levels = wanted

    def _start_driving(self) -> None:
        """Start the output task, which from now on also reads the lines."""
        self.host.discard(self._reader_label)
        self.stream.task.start()
        self._reader = self.stream
