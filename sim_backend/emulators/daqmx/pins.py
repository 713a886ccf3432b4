"""The devices' connectors. A pin in the wiring leads to the board; any other leads nowhere."""

import numpy as np
from nidaqmx.error_codes import DAQmxErrors as Code

from drivers.ports import Floats
from drivers.spec.wiring import split_channel
from sim_backend.emulators.daqmx.catalog import RefusalError
from sim_backend.emulators.daqmx.lines import Lines
from sim_backend.emulators.live import LiveBench


class Pins:
    """Carries voltages between the analog pins and the board. A spare input reads 0 V."""

    def __init__(self, device: str, live: LiveBench) -> None:
        self._live = live
        with live as bench:
            wiring = bench.rig.wiring
            self._range_volts = bench.settings.range_volts

        #: The bench's name for each wired channel, by its NI name in lower case.
        self._wired: dict[str, str] = {}
        for _, channel in wiring.channels():
            owner, ni_name = split_channel(channel)
            if owner == device:
                self._wired[ni_name.lower()] = channel
        self.lines = Lines(self._wired, live)

    def write_volts(self, channels: list[str], volts: Floats) -> None:
        places, wired = self._on_board(channels)
        if wired:
            with self._live as bench:
                bench.write_volts(wired, self._within_range(volts[places]).tolist())

    def read_volts(self, channels: list[str]) -> Floats:
        """Return one reading of each of these inputs."""
        places, wired = self._on_board(channels)
        volts = np.zeros(len(channels))
        if wired:
            with self._live as bench:
                volts[places] = bench.read_volts(wired)
        return volts

    def play(self, outputs: list[str], rows: Floats, inputs: list[str], period_s: float) -> Floats:
        """Apply a row of voltages at each tick of a clock, and return a row of readings for each.

        The outputs and the inputs act on the same edge of the clock, so each reading still shows
        the row of voltages before.
        """
        output_places, wired_outputs = self._on_board(outputs)
        input_places, wired_inputs = self._on_board(inputs)
        readings = np.zeros((len(rows), len(inputs)))
        with self._live as bench:
            readings[0] = self.read_volts(inputs)

            # The bench solves a whole scan at once where it can. Otherwise go tick by tick.
            scanned = None
            if wired_outputs and wired_inputs:
                volts = self._within_range(rows[:-1, output_places])
                scanned = bench.scan_volts(wired_outputs, volts, wired_inputs, period_s)
            if scanned is not None:
                readings[1:, input_places] = scanned
            else:
                for tick in range(1, len(rows)):
                    self.write_volts(outputs, rows[tick - 1])
                    bench.sleep(period_s)
                    readings[tick] = self.read_volts(inputs)

            self.write_volts(outputs, rows[-1])
            bench.sleep(period_s)
        return readings

    def _within_range(self, volts: Floats) -> Floats:
        """Return the voltages, or refuse them if `[sim]` gives the bench narrower outputs."""
        if np.abs(volts).max() > self._range_volts:
            raise RefusalError(Code.INVALID_AO_DATA_WRITE, "A value is outside sim.range_volts.")
        return volts

    def _on_board(self, channels: list[str]) -> tuple[list[int], tuple[str, ...]]:
        """Return the places of the wired channels in this list, and the bench's names for them."""
        places = [place for place, name in enumerate(channels) if name.lower() in self._wired]
        bench_names = tuple(self._wired[channels[place].lower()] for place in places)
        return places, bench_names
