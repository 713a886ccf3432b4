"""A batch of probes as one hardware-timed scan, with the inputs on the outputs' sample clock.

Each row is held for one tick more than there are samples to average. The first tick moves the
outputs, and its reading is dropped; by the next, the network has had a whole period to settle.
This needs no delay after the sample clock, which not every module offers.
"""

import functools

import numpy as np
from nidaqmx.constants import AcquisitionType, TaskMode

from drivers.daqmx.banks import InputBank, OutputBank
from drivers.daqmx.faults import NiError, is_refusal, then
from drivers.daqmx.streams import InputStream, OutputStream
from drivers.ports import Channels, Floats

_SHORTEST_PERIOD_S = 100e-6
# With longer waits than this, the calls that a scan would save no longer count.
_LONGEST_PERIOD_S = 0.02
# Keeps a message well under gRPC's 4 MB. A larger batch takes several scans.
_MOST_VALUES = 250_000


class Scan:
    """Its two tasks are kept from one batch to the next, and hold the hardware only while they run."""

    def __init__(
        self, drives: OutputBank, senses: InputBank, outputs: Channels, inputs: Channels
    ) -> None:
        self.channels = outputs, inputs
        self._drives = drives
        self._senses = senses
        self._settings = drives.host.settings
        self._streams: tuple[OutputStream, InputStream] | None = None
        self._timing: tuple[int, float] | None = None
        self._refused = not all(
            drives.host.abilities[channel].scans for channel in (*outputs, *inputs)
        )

    def run(self, rows: Floats, settle_s: float) -> Floats | None:
        """None if going point by point is as good, or if the devices refuse the clock or are too slow for it."""
        outputs, inputs = self.channels
        period_s = max(settle_s, (len(inputs) + 1) * self._settings.convert_s, _SHORTEST_PERIOD_S)
        if self._refused or period_s > _LONGEST_PERIOD_S:
            return None
        most_rows = max(
            _MOST_VALUES // ((self._settings.samples + 1) * max(len(outputs), len(inputs))), 1
        )
        with self._drives.paused(), self._senses.paused():
            try:
                batches = [
                    rows[first : first + most_rows] for first in range(0, len(rows), most_rows)
                ]
                return np.vstack([self._run(batch, period_s) for batch in batches])
            except NiError as error:
                if not is_refusal(error):
                    raise
                self._refused = True
                return None

    def _run(self, rows: Floats, period_s: float) -> Floats:
        hold = self._settings.samples + 1
        ticks = hold * len(rows)
        source, sink = self._prepared(ticks, period_s)
        places = [self._drives.channels.index(channel) for channel in self.channels[0]]
        # Writing reserves the outputs, and stopping undoes only what starting did.
        unreserve = functools.partial(source.task.control, TaskMode.TASK_UNRESERVE)
        with then(unreserve), then(source.task.stop), then(sink.task.stop):
            source.write(np.repeat(rows.T, hold, axis=1))
            # The inputs start first, to be waiting for the first tick.
            sink.task.start()
            self._drives.volts[places] = np.nan
            source.task.start()
            volts = sink.read(ticks, ticks * period_s)
            source.task.wait_until_done(self._settings.timeout_s)
        self._drives.volts[places] = rows[-1]
        return sink.average(volts.reshape(-1, len(rows), hold)[:, :, 1:]).T

    def _prepared(self, ticks: int, period_s: float) -> tuple[OutputStream, InputStream]:
        drives = self._drives
        senses = self._senses
        if self._streams is None:
            self._streams = (
                OutputStream(drives.host, drives.scan_label, self.channels[0]),
                InputStream(senses.host, senses.scan_label, self.channels[1]),
            )
        source, sink = self._streams
        if self._timing != (ticks, period_s):
            self._timing = None
            for stream, clock in ((source, ""), (sink, f"/{drives.frame}/ao/SampleClock")):
                stream.task.timing.cfg_samp_clk_timing(
                    1 / period_s, clock, sample_mode=AcquisitionType.FINITE, samps_per_chan=ticks
                )
            sink.set_convert_rate()
            self._timing = ticks, period_s
        return self._streams
