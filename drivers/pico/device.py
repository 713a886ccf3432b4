"""The `pico` driver: outputs, inputs, switches, trigger and supply, over one serial line."""

import struct
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from drivers.errors import HardwareError
from drivers.files.tables import check_table
from drivers.pico import messages
from drivers.pico.channels import check_wiring, is_trigger, pins_for
from drivers.pico.firmware import protocol
from drivers.pico.line import Line
from drivers.pico.messages import Greeting, Reply, microseconds, operation
from drivers.pico.settings import FULL_VOLTS, Scale, Settings
from drivers.ports import Channels, Floats
from drivers.spec.devices import DeviceSpec

#: The ADC is up to 2 codes off a straight line. Unswept, that can put a high edge's measurement a whole code off.
_DITHER_VOLTS = 1.0
#: MicroPython takes some milliseconds over each row of a scan on a Pico, and all must fit in an exchange's deadline.
_MOST_ROWS = 40
_MOST_WAIT_S = protocol.MAX_WAIT_US / 1e6


class PicoDevice:
    def __init__(self, spec: DeviceSpec) -> None:
        self._name = spec.name
        self._timing = spec.rig.timing
        settings = check_table(Settings, spec.settings, spec.rig.name, f"devices.{spec.name}")
        check_wiring(spec)
        self._line = Line(spec.name, settings, spec.rig.folder)
        self._lease_s = settings.lease_s
        self._scale = Scale(settings.inset_volts)
        self._reading_us = protocol.reading_us(microseconds(settings.track_s), settings.samples)
        self._scan_ticks: list[int] = []
        self._greeting: Greeting | None = None
        self._notify: Callable[..., None] = lambda kind, message, **details: None

    def resources(self) -> Sequence[str]:
        return self._line.port.resources()

    def open(self) -> str:
        before = self._greeting
        last = self._line.last
        failed = self._line.failure is not None
        self._greeting = now = self._line.open(self._timing.cascade_s)
        if failed and before is not None and before.board == now.board:
            self._report_outage(before, now, last)
        return f"Raspberry Pi Pico {now.board.hex()} with three AD5592R"

    def close(self) -> None:
        self._line.close()

    def keeps_trigger(self) -> bool:
        return True

    def dither_volts(self) -> float:
        return _DITHER_VOLTS

    def report_to(self, notify: Callable[..., None]) -> None:
        self._notify = notify

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        self._line.ask(self._writing(channels, volts, 0.0))

    def read_volts(self, channels: Channels) -> list[float]:
        return self.write_then_read((), (), 0.0, channels)

    def write_then_read(
        self, outputs: Channels, volts: Sequence[float], settle_s: float, inputs: Channels
    ) -> list[float]:
        pins = pins_for(inputs)
        request = self._writing(outputs, volts, settle_s) + operation(protocol.READ, pins.mask)
        count = len(pins.ascending)
        return self._volts(
            inputs, struct.iter_unpack(f"<{count}H", self._line.ask(request, count).data)
        )[0]

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        if settle_s > _MOST_WAIT_S:
            return None
        pins = pins_for(inputs)
        # The clock counts as two readings.
        read = operation(protocol.READ, pins.mask) + bytes([protocol.CLOCK])
        count = len(pins.ascending) + 2
        requests = [self._writing(outputs, row, settle_s) + read for row in rows.tolist()]
        at_once = min(
            _MOST_ROWS,
            messages.REQUEST_BYTES // max(map(len, requests)),
            protocol.MAX_READINGS // count,
            protocol.MAX_BUSY_US // (microseconds(settle_s) + count * self._reading_us),
        )
        found: list[tuple[int, ...]] = []
        for start in range(0, len(requests), at_once):
            batch = requests[start : start + at_once]
            found += struct.iter_unpack(
                f"<{count - 2}HI", self._line.ask(b"".join(batch), count * len(batch)).data
            )
        self._scan_ticks = [row[-1] for row in found]
        return np.array(self._volts(inputs, found))

    def scan_times_s(self) -> Floats:
        """The rows come in bursts, with an exchange between each and the next."""
        gaps_us = np.diff(self._scan_ticks, prepend=self._scan_ticks[0]) % protocol.CLOCK_WRAP
        return np.cumsum(gaps_us / 1e6)

    def write_then_trigger(
        self,
        outputs: Channels,
        volts: Sequence[float],
        settle_s: float,
        line: str,
        level: bool,
        hold_s: float,
    ) -> None:
        setting = self._writing(outputs, volts, settle_s)
        if hold_s <= _MOST_WAIT_S:
            self._line.ask(setting + operation(protocol.TRIGGER, level, microseconds(hold_s)))
        else:
            self._line.ask(setting + operation(protocol.TRIGGER, level, 0))
            time.sleep(hold_s)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        asked = dict(zip(lines, levels, strict=True))
        if switches := tuple(line for line in lines if not is_trigger(line)):
            closed = pins_for(tuple(line for line in switches if asked[line])).mask
            self._line.ask(
                operation(
                    protocol.DRIVE, self._line.last.driven & ~pins_for(switches).mask | closed
                )
            )
        for line in filter(is_trigger, lines):
            self.write_then_trigger((), (), 0.0, line, asked[line], 0.0)

    def read_lines(self, lines: Channels) -> list[bool]:
        reply = self._line.ask()
        return [
            bool(
                reply.flags & protocol.TRIGGER_HIGH
                if is_trigger(line)
                else reply.driven & pins_for((line,)).mask
            )
            for line in lines
        ]

    def set_power(self, channels: Channels, on: bool) -> None:
        self._line.ask(operation(protocol.POWER, on))

    def powered(self, channels: Channels) -> bool:
        return bool(self._line.ask().flags & protocol.POWERED)

    def _writing(self, channels: Channels, volts: Sequence[float], settle_s: float) -> bytes:
        """The operation that sets these outputs."""
        for value in volts:
            if not 0 <= value <= FULL_VOLTS:
                raise HardwareError(
                    f"{self._name}: cannot give {value:g} V; keep [limits] within 0 to 5 V"
                )
        pins = pins_for(channels).numbers
        codes = {pin: self._scale.code(value) for pin, value in zip(pins, volts, strict=True)}
        return self._setting(codes, settle_s)

    def _setting(self, codes: Mapping[int, int], settle_s: float) -> bytes:
        """A wait that is too long for the Pico is made here and now, after the write. Nothing is then left to send."""
        mask = sum(1 << pin for pin in codes)
        ordered = [codes[pin] for pin in sorted(codes)]
        if settle_s <= _MOST_WAIT_S:
            return (
                messages.write(mask, ordered, microseconds(settle_s)) if codes or settle_s else b""
            )
        self._line.ask(messages.write(mask, ordered, 0))
        time.sleep(settle_s)
        return b""

    def _volts(self, channels: Channels, rows: Iterable[tuple[int, ...]]) -> list[list[float]]:
        """Each of `rows` begins with a reading of these channels' pins, in the order of the wire."""
        pins = pins_for(channels)
        places = [pins.ascending.index(pin) for pin in pins.numbers]
        return [[self._scale.volts(row[place]) for place in places] for row in rows]

    def _report_outage(self, before: Greeting, now: Greeting, last: Reply) -> None:
        """`last` is the last reply from before the line failed."""
        name = self._name
        if now.boot != before.boot:
            message = f"{name} was reset, and let go of its outputs. Its flip-flop kept the trigger's level"
            self._notify("device_reset", message, device=name)
            if (
                last.flags & protocol.STEPPING
                or (last.flags ^ self._line.last.flags) & protocol.TRIGGER_HIGH
            ):
                message = f"{name} may have been reset during the last step, so some edges may have gone the wrong way"
                self._notify("direction_unknown", message, device=name)
        elif now.lapses != before.lapses:
            message = (
                f"{name} heard nothing for {self._lease_s:g} s, and let its outputs float until now"
            )
            self._notify("lease_expired", message, device=name)
