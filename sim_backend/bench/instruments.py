"""The simulated instruments: converters, lines, a supply and a clock, attached to a board."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.errors import HardwareError
from drivers.ports import Channels, Floats, Indices
from sim_backend.bench.channel_map import ChannelMap
from sim_backend.board.board import Board
from sim_backend.circuit.drives import SETTLED
from sim_backend.parts.converters import Adc, Converter
from sim_backend.parts.noise import Noise
from sim_backend.settings import SimSettings


class Instruments:
    """The ports, in virtual time. Each call first takes `latency_s`, and then acts."""

    def __init__(self, channel_map: ChannelMap, settings: SimSettings) -> None:
        self.time_s = 0.0
        self.trigger = False
        #: Calls made through the ports, for tests and benchmarks.
        self.calls = 0
        #: Times that the supply was switched with a signal present, which harms real chips.
        self.unsafe_power_switches = 0
        self.power_ups = 1
        self.settings = settings
        self._channel_map = channel_map
        self._latency_s = settings.latency_s
        self._range_volts = settings.range_volts
        self._dac = Converter(settings.range_volts, settings.converter_bits)

    def attach(self, board: Board, read_noise: Noise) -> None:
        """Wire the instruments to this board, in place of any other."""
        settings = self.settings
        self.board = board
        self._reads_truly = not (settings.meter_ohms or board.flaws.hum or board.flaws.input_errors)
        self._adc = Adc(
            settings.range_volts,
            settings.converter_bits,
            read_noise,
            settings.convert_hz,
            settings.input_farads,
        )

    def now(self) -> float:
        return self.time_s

    def sleep(self, seconds: float) -> None:
        self.time_s += float(seconds)  # A NumPy number would pass its type on to the time.
        if self.board.debouncer.next_s <= self.time_s:
            self.board.run_until(self.time_s)
        if self.board.next_drift_s <= self.time_s:
            self.board.drift(self.time_s)

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        self._begin_call()
        for value in volts:
            if not abs(value) <= self._range_volts:
                raise self._out_of_range(value)
        self.board.drives.set(
            self._channel_map.outputs[channels], self._dac.quantise(np.array(volts)), self.time_s
        )

    def read_volts(self, channels: Channels) -> list[float]:
        self._begin_call()
        board = self.board
        numbers = self._channel_map.inputs[channels]
        terminals = board.sensed[numbers]
        volts = board.drives.terminal_volts(self.time_s)[terminals]
        if not self._reads_truly:
            volts = self._as_metered(volts, numbers, self.time_s)
        readings: list[float] = self._adc.convert(
            volts, board.circuit.node_siemens()[terminals]
        ).tolist()
        self.sleep(len(channels) * self._adc.convert_s)
        limit = self._range_volts
        return [
            value if -limit <= value <= limit else math.copysign(math.inf, value)
            for value in readings
        ]

    def peek_volts(self, channels: Channels) -> list[float]:
        numbers = self._channel_map.inputs[channels]
        volts = self.board.drives.terminal_volts(self.time_s)[self.board.sensed[numbers]]
        readings: list[float] = self._adc.quantise(self._as_metered(volts, numbers, None)).tolist()
        return readings

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        self._begin_call()
        board = self.board
        drives = self.board.drives
        if board.debouncer.next_s < math.inf:
            return None  # The edges are about to move, so the rows would not all see one network.
        if not (peak := np.abs(rows).max()) <= self._range_volts:
            raise self._out_of_range(peak)
        numbers = self._channel_map.outputs[outputs]
        rows = self._dac.quantise(rows)
        reading_s = len(inputs) * self._adc.convert_s
        felt = self._lag(drives.at(self.time_s)[numbers], rows, settle_s, reading_s)

        sources = drives.source[board.circuit.driven]
        scanned = sources == numbers[:, None]
        asked = felt @ scanned + np.where(scanned.any(axis=0), 0.0, drives.volts[sources])
        channels = self._channel_map.inputs[inputs]
        terminals = board.sensed[channels]
        volts = board.circuit.solve_many(drives.given(asked, sources), terminals)
        if not self._reads_truly:
            starts_s = self.time_s + settle_s + (settle_s + reading_s) * np.arange(len(rows))
            volts = self._as_metered(volts.T, channels, starts_s[:, None]).T
        readings = self._adc.convert(volts, board.circuit.node_siemens()[terminals, None]).T

        self.sleep((len(rows) - 1) * (settle_s + reading_s))
        drives.set(numbers, rows[-1], self.time_s)
        self.sleep(settle_s + reading_s)
        return np.where(
            np.abs(readings) <= self._range_volts, readings, np.copysign(np.inf, readings)
        )

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        self._begin_call()
        if self._channel_map.trigger in lines:
            self.trigger = bool(levels[lines.index(self._channel_map.trigger)])
            self.board.set_trigger(self.trigger, self.time_s)
        if lines != (self._channel_map.trigger,):
            switches = {
                line: level
                for line, level in zip(lines, levels, strict=True)
                if line != self._channel_map.trigger
            }
            self.board.drives.closed[self._channel_map.switches[tuple(switches)]] = list(
                switches.values()
            )
            self.board.drives.reconnect()

    def read_lines(self, lines: Channels) -> list[bool]:
        self._begin_call()
        switches = tuple(line for line in lines if line != self._channel_map.trigger)
        levels = iter(self.board.drives.closed[self._channel_map.switches[switches]].tolist())
        return [
            self.trigger if line == self._channel_map.trigger else next(levels) for line in lines
        ]

    def set_power(self, channels: Channels, on: bool) -> None:
        self._begin_call()
        if on == self.board.powered:
            return
        self.unsafe_power_switches += bool(self.trigger or self.board.drives.volts.any())
        if on:
            self.power_ups += 1
            self.board.power_up(self.trigger)
        else:
            self.board.power_down()

    def powered(self, channels: Channels) -> bool:
        self._begin_call()
        return self.board.powered

    def _begin_call(self) -> None:
        self.calls += 1
        self.sleep(self._latency_s)

    def _as_metered(
        self, volts: Floats, channels: Indices, start_s: Floats | float | None
    ) -> Floats:
        """What the input makes of these open-circuit voltages, converting the channels (the last axis) in turn.

        With no `start_s` there is no hum.
        """
        flaws = self.board.flaws
        meter_ohms = self.settings.meter_ohms
        if meter_ohms or flaws.hum:
            terminals = self.board.sensed[channels]
            source_ohms = self.board.circuit.source_ohms().of(terminals)
            if meter_ohms:
                # By Thévenin's theorem this is the nodal solution with the meter on that one node.
                kept = meter_ohms / (source_ohms + meter_ohms)
                volts = volts * kept
                source_ohms = source_ohms * kept
            if flaws.hum and start_s is not None:
                times_s = start_s + self._adc.convert_s * np.arange(len(channels))
                volts = volts + flaws.hum.volts(terminals, source_ohms, times_s)
        return flaws.input_errors.apply(volts, channels) if flaws.input_errors else volts

    def _lag(self, start: Floats, rows: Floats, settle_s: float, reading_s: float) -> Floats:
        """How far the network has followed each row of a scan by the time it is read."""
        tau_s = self.board.drives.tau_s
        if settle_s >= SETTLED * tau_s:
            return rows
        felt = np.empty_like(rows)
        for i, row in enumerate(rows):
            felt[i] = row + (start - row) * math.exp(-settle_s / tau_s)
            start = row + (felt[i] - row) * math.exp(-reading_s / tau_s)
        return felt

    def _out_of_range(self, volts: float) -> HardwareError:
        return HardwareError(
            f"{volts} V is outside the outputs' ±{self._range_volts:g} V; narrow [limits]"
        )
