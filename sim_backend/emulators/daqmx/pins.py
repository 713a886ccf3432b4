"""The devices' connectors. A pin in the wiring leads to the board; any other leads nowhere."""

import numpy as np
from nidaqmx.error_codes import DAQmxErrors as Code

from drivers.ports import Floats
from drivers.spec.wiring import split_channel
from sim_backend.emulators.daqmx.catalog import RefusalError
from sim_backend.emulators.daqmx.lines import Lines
from sim_backend.emulators.live import LiveBench


class Pins:
    """A spare input reads 0 V."""

    def __init__(self, device: str, live: LiveBench) -> None:
        self._live = live
        with live as bench:
            wiring = bench.rig.wiring
            self._range_volts = bench.settings.range_volts
        self._wired = {
            local.lower(): channel
            for _, channel in wiring.channels()
            for owner, local in [split_channel(channel)]
            if owner == device
        }
        self.lines = Lines(self._wired, live)

    def write_volts(self, channels: list[str], volts: Floats) -> None:
        places, wired = self._on_board(channels)
        if wired:
            with self._live as bench:
                bench.write_volts(wired, self._within_range(volts[places]).tolist())

    def read_volts(self, channels: list[str]) -> Floats:
        places, wired = self._on_board(channels)
        volts = np.zeros(len(channels))
        if wired:
            with self._live as bench:
                volts[places] = bench.read_volts(wired)
        return volts

    def play(self, outputs: list[str], rows: Floats, inputs: list[str], period_s: float) -> Floats:
        """A row of outputs and a row of readings for each tick of one clock.

        Both act on the same edge, so each reading still shows the row before.
        """
        (driven, wired_outputs), (sensed, wired_inputs) = (
            self._on_board(outputs),
            self._on_board(inputs),
        )
        readings = np.zeros((len(rows), len(inputs)))
        with self._live as bench:
            readings[0] = self.read_volts(inputs)
            scanned = None
            if wired_outputs and wired_inputs:
                scanned = bench.scan_volts(
                    wired_outputs, self._within_range(rows[:-1, driven]), wired_inputs, period_s
                )
            if scanned is not None:
                readings[1:, sensed] = scanned
            else:
                for tick in range(1, len(rows)):
                    self.write_volts(outputs, rows[tick - 1])
                    bench.sleep(period_s)
                    readings[tick] = self.read_volts(inputs)
            self.write_volts(outputs, rows[-1])
            bench.sleep(period_s)
        return readings

    def _within_range(self, volts: Floats) -> Floats:
        """`[sim]` may give the bench narrower outputs than the modules have."""
        if np.abs(volts).max() > self._range_volts:
            raise RefusalError(Code.INVALID_AO_DATA_WRITE, "A value is outside sim.range_volts.")
        return volts

    def _on_board(self, channels: list[str]) -> tuple[list[int], tuple[str, ...]]:
        found = {
            place: self._wired[name]
            for place, name in enumerate(map(str.lower, channels))
            if name in self._wired
        }
        return list(found), tuple(found.values())
