"""A batch of probes as one hardware-timed scan, with the inputs on the outputs' sample clock.

A probe is one row of output voltages, with the readings that it gives. A bank is all the wired
outputs, or inputs, of one chassis.

Each row is held for one tick more than there are samples to average. The first tick moves the
outputs, and its reading is dropped; by the next, the network has had a whole period to settle.
This needs no delay after the sample clock, which not every module offers.
"""

import functools
from typing import NamedTuple

import numpy as np
from nidaqmx.constants import AcquisitionType, TaskMode

from drivers.daqmx.banks import InputBank, OutputBank
from drivers.daqmx.faults import NiError, afterwards, is_refusal
from drivers.daqmx.streams import InputStream, OutputStream
from drivers.ports import Channels, Floats

#: The shortest tick. Every module that is allowed to scan keeps up with it.
_SHORTEST_PERIOD_S = 100e-6
#: With a longer tick than this, the calls that a scan would save no longer count.
_LONGEST_PERIOD_S = 0.02
#: The most values in one message, which keeps it well under gRPC's 4 MB. More take several scans.
_MOST_VALUES = 250_000


class _Timing(NamedTuple):
    ticks: int
    period_s: float


class Scan:
    """Scans some outputs of the bank `drives` and some inputs of the bank `senses`.

    Its two tasks are kept from one batch to the next, and hold the hardware only while they run.
    """

    def __init__(
        self, drives: OutputBank, senses: InputBank, outputs: Channels, inputs: Channels
    ) -> None:
        self.outputs = outputs
        self.inputs = inputs
        self._drives = drives
        self._senses = senses
        self._settings = drives.host.settings
        self._ticks_per_row = self._settings.samples + 1
        self._streams: tuple[OutputStream, InputStream] | None = None
        #: How the streams' clocks are set. None if that is not known.
        self._timing: _Timing | None = None
        abilities = drives.host.abilities
        self._is_possible = all(abilities[channel].can_scan for channel in (*outputs, *inputs))

    def run(self, rows: Floats, settle_s: float) -> Floats | None:
        """Apply each row of voltages for at least `settle_s`, and return a row of readings for it.

        Returns None if going point by point is as good, or if the devices refuse the clock or are
        too slow for it.
        """
        converting_s = (len(self.inputs) + 1) * self._settings.convert_s
        period_s = max(settle_s, converting_s, _SHORTEST_PERIOD_S)
        if not self._is_possible or period_s > _LONGEST_PERIOD_S:
            return None

        with self._drives.paused(), self._senses.paused():
            try:
                readings = [self._run_batch(batch, period_s) for batch in self._batches(rows)]
            except NiError as error:
                if not is_refusal(error):
                    raise
                self._is_possible = False  # The device refused, so do not ask it again.
                return None
        return np.vstack(readings)

    def _batches(self, rows: Floats) -> list[Floats]:
        """Split the rows into runs that each fit one message."""
        values_per_row = self._ticks_per_row * max(len(self.outputs), len(self.inputs))
        most_rows = max(_MOST_VALUES // values_per_row, 1)
        return [rows[first : first + most_rows] for first in range(0, len(rows), most_rows)]

    def _run_batch(self, rows: Floats, period_s: float) -> Floats:
        ticks = self._ticks_per_row * len(rows)
        source, meter = self._timed_streams(_Timing(ticks, period_s))
        places = [self._drives.channels.index(channel) for channel in self.outputs]

        # Writing reserves the outputs, and stopping undoes only what starting did.
        unreserve = functools.partial(source.task.control, TaskMode.TASK_UNRESERVE)
        with afterwards(unreserve), afterwards(source.task.stop), afterwards(meter.task.stop):
            source.write(np.repeat(rows.T, self._ticks_per_row, axis=1))
            # The inputs start first, to be waiting for the first tick.
            meter.task.start()
            self._drives.volts[places] = np.nan  # A scan that fails may stop at any row.
            source.task.start()
            volts = meter.read(ticks, ticks * period_s)
            source.task.wait_until_done(self._settings.timeout_s)
        self._drives.volts[places] = rows[-1]

        by_input_row_and_tick = volts.reshape(-1, len(rows), self._ticks_per_row)
        settled = by_input_row_and_tick[:, :, 1:]
        return meter.average(settled).T

    def _timed_streams(self, timing: _Timing) -> tuple[OutputStream, InputStream]:
        """Return the streams of the outputs and the inputs, with their clocks set to `timing`."""
        if self._streams is None:
            self._streams = (
                OutputStream(self._drives.host, self._drives.scan_label, self.outputs),
                InputStream(self._senses.host, self._senses.scan_label, self.inputs),
            )
        source, meter = self._streams

        if self._timing != timing:
            self._timing = None  # If this fails half way, the clocks must be set again.
            _set_clock(source, timing, clock="")  # The outputs run on their own clock.
            _set_clock(meter, timing, clock=f"/{self._drives.frame}/ao/SampleClock")
            meter.set_convert_rate()
            self._timing = timing
        return source, meter


def _set_clock(stream: OutputStream | InputStream, timing: _Timing, clock: str) -> None:
    stream.task.timing.cfg_samp_clk_timing(
        1 / timing.period_s, clock, sample_mode=AcquisitionType.FINITE, samps_per_chan=timing.ticks
    )
