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
    """The device's calls, in virtual time. Each call first takes `latency_s`, and then acts."""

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
        """Wire the instruments to this board, in place of any other.

        Args:
            board: The simulated boards.
            read_noise: The noise on each reading.
        """
        settings = self.settings
        flaws = board.flaws
        self.board = board
        #: Whether the meter is free of load, hum and errors, so that `_as_metered` can be skipped.
        self._meter_is_ideal = not (settings.meter_ohms or flaws.hum or flaws.input_errors)
        self._adc = Adc(
            settings.range_volts,
            settings.converter_bits,
            read_noise,
            settings.convert_hz,
            settings.input_farads,
        )

    def now(self) -> float:
        """Return the virtual time, in seconds."""
        return self.time_s

    def sleep(self, seconds: float) -> None:
        """Let virtual time pass, and let the board do what falls due in it.

        Args:
            seconds: How much time passes.
        """
        self.time_s += float(seconds)  # A NumPy number would pass its type on to the time.
        if self.board.debouncer.next_s <= self.time_s:
            self.board.run_until(self.time_s)
        if self.board.next_drift_s <= self.time_s:
            self.board.drift(self.time_s)
        if self.board.next_contact_s <= self.time_s:
            self.board.follow_contacts(self.time_s)

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set these outputs, and leave the others.

        Args:
            channels: The outputs' names.
            volts: A voltage for each of them.

        Raises:
            HardwareError: A voltage is outside the range, or the bench has no such output.
        """
        self._begin_call()
        highest = self._range_volts
        lowest = -highest
        for value in volts:
            if not lowest <= value <= highest:
                raise self._out_of_range(value)
        outputs = self._channel_map.outputs[channels]
        self.board.drives.set(outputs, self._dac.quantise(np.array(volts)), self.time_s)

    def read_volts(self, channels: Channels) -> list[float]:
        """Read these inputs in turn. An overload reads as infinite.

        Args:
            channels: The inputs' names.
        """
        self._begin_call()
        board = self.board
        inputs = self._channel_map.inputs[channels]
        terminals = board.sensed[inputs]
        volts = board.drives.terminal_volts(self.time_s)[terminals]
        if not self._meter_is_ideal:
            volts = self._as_metered(volts, inputs, self.time_s)
        if not board.sense_wires.sound:
            volts = board.sense_wires.carry(volts, inputs, self._times_s(self.time_s, inputs))
        converted = self._adc.convert(volts, board.circuit.node_siemens()[terminals])
        self.sleep(len(channels) * self._adc.convert_s)

        # For a few channels, a plain loop finds an overload more quickly than NumPy does.
        readings: list[float] = converted.tolist()
        highest = self._range_volts
        lowest = -highest
        for value in readings:
            if not lowest <= value <= highest:
                readings = self._with_overloads(converted).tolist()
                break
        return readings

    def peek_volts(self, channels: Channels) -> list[float]:
        """Read these inputs for a display. This takes no time, and has no noise and no loose wire.

        Args:
            channels: The inputs' names.
        """
        inputs = self._channel_map.inputs[channels]
        volts = self.board.drives.terminal_volts(self.time_s)[self.board.sensed[inputs]]
        readings: list[float] = self._adc.quantise(self._as_metered(volts, inputs, None)).tolist()
        return readings

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        """Apply each row, settle and read, all in one call.

        Args:
            outputs: The outputs' names.
            rows: Rows of voltages, with a column for each output.
            inputs: The inputs' names.
            settle_s: The wait between applying a row and reading it.

        Returns:
            A row of readings for each row of voltages. If the edges are about to step, the rows
            would not all see one network, so nothing is applied and None is returned.
        """
        self._begin_call()
        board = self.board
        if board.debouncer.next_s < math.inf:
            return None
        peak_volts = np.abs(rows).max()
        if not peak_volts <= self._range_volts:
            raise self._out_of_range(peak_volts)

        output_numbers = self._channel_map.outputs[outputs]
        input_numbers = self._channel_map.inputs[inputs]
        rows = self._dac.quantise(rows)
        if board.next_contact_s == math.inf:
            return self._scan(output_numbers, rows, input_numbers, settle_s)

        # The scan is made in parts, and no loose contact opens or closes within a part.
        row_s = settle_s + len(inputs) * self._adc.convert_s
        parts = []
        while len(rows):
            first_read_s = self.time_s + settle_s
            board.follow_contacts(first_read_s)
            reads_s = first_read_s + row_s * np.arange(len(rows))
            count = max(np.count_nonzero(reads_s < board.next_contact_s), 1)
            parts.append(self._scan(output_numbers, rows[:count], input_numbers, settle_s))
            rows = rows[count:]
        return np.vstack(parts)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set these digital lines, and leave the others.

        Args:
            lines: The names of switches' lines, or of the trigger, or of both.
            levels: A level for each line. True closes a switch.
        """
        self._begin_call()
        trigger = self._channel_map.trigger
        if trigger in lines:
            self.trigger = bool(levels[lines.index(trigger)])
            self.board.set_trigger(self.trigger, self.time_s)
        if lines != (trigger,):
            switches = dict(zip(lines, levels, strict=True))
            switches.pop(trigger, None)
            terminals = self._channel_map.switches[tuple(switches)]
            self.board.drives.closed[terminals] = list(switches.values())
            self.board.drives.reconnect()

    def read_lines(self, lines: Channels) -> list[bool]:
        """Return the levels that these digital lines are at.

        Args:
            lines: The names of switches' lines, or of the trigger, or of both.
        """
        self._begin_call()
        trigger = self._channel_map.trigger
        switches = tuple(line for line in lines if line != trigger)
        closed = self.board.drives.closed[self._channel_map.switches[switches]].tolist()
        levels = dict(zip(switches, closed, strict=True))
        levels[trigger] = self.trigger
        return [levels[line] for line in lines]

    def set_power(self, channels: Channels, on: bool) -> None:
        """Switch the boards' supply. Switching it off and on resets every edge.

        Args:
            channels: Not used, as the bench has one supply.
            on: Whether the supply is to be on.
        """
        self._begin_call()
        if on == self.board.powered:
            return
        if self.trigger or self.board.drives.volts.any():
            self.unsafe_power_switches += 1
        if on:
            self.power_ups += 1
            self.board.power_up(self.trigger)
        else:
            self.board.power_down()

    def powered(self, channels: Channels) -> bool:
        """Say whether the boards' supply is on.

        Args:
            channels: Not used, as the bench has one supply.
        """
        self._begin_call()
        return self.board.powered

    def _begin_call(self) -> None:
        self.calls += 1
        self.sleep(self._latency_s)

    def _scan(self, outputs: Indices, rows: Floats, inputs: Indices, settle_s: float) -> Floats:
        """Scan a circuit that does not change meanwhile, and return a row of readings for each."""
        board = self.board
        terminals = board.sensed[inputs]
        reading_s = len(inputs) * self._adc.convert_s
        row_s = settle_s + reading_s

        followed = self._lagged(board.drives.at(self.time_s)[outputs], rows, settle_s, reading_s)
        volts = board.circuit.solve_many(self._drive_volts(outputs, followed), terminals)
        if not (self._meter_is_ideal and board.sense_wires.sound):
            starts_s = self.time_s + settle_s + row_s * np.arange(len(rows))[:, None]
            by_row = self._as_metered(volts.T, inputs, starts_s)
            volts = board.sense_wires.carry(by_row, inputs, self._times_s(starts_s, inputs)).T
        readings = self._adc.convert(volts, board.circuit.node_siemens()[terminals, None]).T

        # The outputs stay at the last row.
        self.sleep((len(rows) - 1) * row_s)
        board.drives.set(outputs, rows[-1], self.time_s)
        self.sleep(row_s)
        return self._with_overloads(readings)

    def _times_s(self, start_s: Floats | float, inputs: Indices) -> Floats:
        """Return when each of these inputs is converted, if the first is at `start_s`."""
        return start_s + self._adc.convert_s * np.arange(len(inputs))

    def _as_metered(self, volts: Floats, inputs: Indices, start_s: Floats | float | None) -> Floats:
        """Return these open-circuit voltages with the meter's load, hum and the inputs' errors.

        The `inputs` run along the last axis of `volts`, and are converted in turn from the time
        `start_s`. If that is None, there is no hum.
        """
        flaws = self.board.flaws
        meter_ohms = self.settings.meter_ohms
        if meter_ohms or flaws.hum:
            terminals = self.board.sensed[inputs]
            source_ohms = self.board.circuit.source_ohms().of(terminals)
            if meter_ohms:
                # By Thévenin's theorem this is the nodal solution with the meter on that one node.
                share_kept = meter_ohms / (source_ohms + meter_ohms)
                volts = volts * share_kept
                source_ohms = source_ohms * share_kept
            if flaws.hum and start_s is not None:
                times_s = self._times_s(start_s, inputs)
                volts = volts + flaws.hum.volts(terminals, source_ohms, times_s)
        if flaws.input_errors:
            volts = flaws.input_errors.apply(volts, inputs)
        return volts

    def _with_overloads(self, readings: Floats) -> Floats:
        """Return these readings with each one that is outside the range made infinite."""
        in_range = np.abs(readings) <= self._range_volts
        return np.where(in_range, readings, np.copysign(np.inf, readings))

    def _lagged(self, start: Floats, rows: Floats, settle_s: float, reading_s: float) -> Floats:
        """Return the outputs' voltages as the network has followed them when each row is read.

        The lag is exponential, and begins from the voltages `start`.
        """
        tau_s = self.board.drives.tau_s
        if settle_s >= SETTLED * tau_s:
            return rows
        followed = np.empty_like(rows)
        for number, row in enumerate(rows):
            followed[number] = row + (start - row) * math.exp(-settle_s / tau_s)
            start = row + (followed[number] - row) * math.exp(-reading_s / tau_s)
        return followed

    def _drive_volts(self, outputs: Indices, rows: Floats) -> Floats:
        """Return what each driven terminal's output gives in each row of a scan of `outputs`."""
        drives = self.board.drives
        sources = drives.source[self.board.circuit.driven]
        feeds = sources == outputs[:, None]  # Whether each output (rows) feeds each terminal.
        # An output that is not scanned stays as it was.
        unscanned_volts = drives.volts.copy()
        unscanned_volts[outputs] = 0.0
        return drives.given(rows @ feeds + unscanned_volts[sources], sources)

    def _out_of_range(self, volts: float) -> HardwareError:
        return HardwareError(
            f"{volts} V is outside the outputs' ±{self._range_volts:g} V; narrow [limits]"
        )
