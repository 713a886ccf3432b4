"""A bank is the channels of one role in one frame, on a task that is started once and left running.

DAQmx writes every channel of a task at once, so a bank keeps what the others must be given again.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np
from nidaqmx.constants import TaskMode

from drivers.daqmx.faults import NiError, is_refusal, then
from drivers.daqmx.host import Host
from drivers.daqmx.streams import InputStream, Levels, LineReader, LineStream, OutputStream
from drivers.ports import Channels, Floats, Indices


class Bank:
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
        """Those of every task that may be made on these channels."""
        return [self.label, self.scan_label]

    def prepare(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        self.stream.task.start()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Give up the reservation for a while. Outputs hold their values."""
        self.stream.task.stop()
        with then(self.stream.task.start):
            yield


class OutputBank(Bank):
    stream: OutputStream
    cure = "check output_range_volts"

    def labels(self) -> list[str]:
        return [*super().labels(), f"{self.label}-some"]

    def prepare(self) -> None:
        #: NaN where not known: an analog output cannot be read back.
        self.volts = np.full(len(self.channels), np.nan)
        self.stream = OutputStream(self.host, self.label, self.channels)

    def write(self, places: Indices, volts: Floats) -> None:
        wanted = self.volts.copy()
        wanted[places] = volts
        self.volts[places] = np.nan  # A write that fails may or may not have been carried out.
        if np.isnan(wanted).any():
            self._write_only(places, volts)
        else:
            self.stream.write(wanted[:, None])
        self.volts = wanted

    def _write_only(self, places: Indices, volts: Floats) -> None:
        """The slow way, through a task of just these channels."""
        label = f"{self.label}-some"
        with self.paused(), contextlib.ExitStack() as stack:
            stack.callback(self.host.discard, label)
            some = OutputStream(self.host, label, tuple(self.channels[place] for place in places))
            some.task.start()
            some.write(volts[:, None])


class InputBank(Bank):
    stream: InputStream
    cure = "check terminal, input_range_volts and convert_hz (0 for a module that has no convert clock)"

    def prepare(self) -> None:
        self.stream = InputStream(self.host, self.label, self.channels)
        self.stream.set_convert_rate()

    def read(self, places: Indices) -> Floats:
        settings = self.host.settings
        takes_s = settings.samples * len(self.channels) * settings.convert_s
        return self.stream.average(self.stream.read(settings.samples, takes_s)[places])


class LineBank(Bank):
    """Starting an output task drives its lines, which can step the boards or power them.

    So that task is only reserved until the first write, and until then the lines are read through another.
    """

    stream: LineStream

    def labels(self) -> list[str]:
        return [self.label, self._reader_label]

    @property
    def _reader_label(self) -> str:
        return f"{self.label}-reader"

    def prepare(self) -> None:
        self._levels: Levels | None = None
        self.stream = LineStream(self.host, self.label, self.channels)
        # Some modules cannot change the direction of a line once any task on them is running.
        self.stream.task.control(TaskMode.TASK_RESERVE)

    def start(self) -> None:
        try:
            self._reader = LineReader(self.host, self._reader_label, self.channels)
            self._reader.task.start()
        except NiError as error:
            if not is_refusal(error):
                raise
            self._drive()  # This device can read an output line only by driving it.

    def read(self, places: Indices) -> Levels:
        self._levels = self._reader.read()
        return self._levels[places]

    def write(self, places: Indices, levels: Levels) -> None:
        wanted = self._levels
        self._levels = None
        if wanted is None:
            whole = len(set(places.tolist())) == len(self.channels)
            wanted = np.zeros(len(self.channels), dtype=np.bool_) if whole else self._reader.read()
        wanted[places] = levels
        if self._reader is not self.stream:
            self._drive()
        self.stream.write(wanted)
        self._levels = wanted

    def _drive(self) -> None:
        self.host.discard(self._reader_label)
        self.stream.task.start()
        self._reader = self.stream


B = TypeVar("B", bound=Bank)


class Routes(dict[Channels, list[tuple[B, Indices, Indices]]], Generic[B]):
    """For a tuple of channels: each bank involved, the channels' places in it, and their places in the tuple."""

    def __init__(self, banks: list[B], grounds: Channels = ()) -> None:
        self.banks = banks
        #: Ground terminals that stand in for outputs. They are in no bank, because nothing is written to them.
        self.grounds = grounds

    def __missing__(self, channels: Channels) -> list[tuple[B, Indices, Indices]]:
        for unknown in set(channels).difference(
            self.grounds, *(bank.channels for bank in self.banks)
        ):
            raise KeyError(unknown)
        if len(self) > 256:
            self.clear()
        route = []
        for bank in self.banks:
            if asked := [i for i, channel in enumerate(channels) if channel in bank.channels]:
                route.append(
                    (
                        bank,
                        np.array([bank.channels.index(channels[i]) for i in asked]),
                        np.array(asked),
                    )
                )
        self[channels] = route
        return route
