"""The `pico` driver: outputs, inputs, switches, trigger and supply, over one serial line.

Opening "arms" the Pico, which lets it take requests. It floats every pin if it then hears nothing
for `lease_s`: its "lease" has run out. A mask is an integer with one bit for each pin.
"""

import struct
import time
from collections.abc import Callable, Iterable, Sequence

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

#: The ADC is up to 2 codes off a straight line, which can put a high edge's measurement a whole
#: digipot code off. Shifting all voltages through this range averages that out.
_DITHER_VOLTS = 1.0
#: The most rows of a scan in one exchange. A Pico takes some milliseconds over each, and all of
#: them must fit within the exchange's deadline.
_MOST_ROWS = 40
#: The longest wait that the Pico can time. The host makes any longer one itself.
_MOST_WAIT_S = protocol.MAX_WAIT_US / 1e6


class PicoDevice:
    """Turns calls at the ports into requests to the firmware. `drivers.ports` explains each."""

    def __init__(self, spec: DeviceSpec) -> None:
        self._name = spec.name
        self._timing = spec.rig.timing
        settings = check_table(Settings, spec.settings, spec.rig.name, f"devices.{spec.name}")
        check_wiring(spec)
        self._line = Line(spec.name, settings, spec.rig.folder)
        self._lease_s = settings.lease_s
        self._scale = Scale(settings.inset_volts)
        self._reading_us = protocol.reading_us(microseconds(settings.track_s), settings.samples)
        #: The Pico's clock at each row of the last scan.
        self._scan_clock_us: list[int] = []
        #: What the Pico said of itself when it was last opened.
        self._greeting: Greeting | None = None
        self._notify: Callable[..., None] = lambda kind, message, **details: None

    def resources(self) -> Sequence[str]:
        """Name the serial port, for the lock."""
        return self._line.port.resources()

    def open(self) -> str:
        """Arm the Pico and return its identity. If its line had failed, report any reset since."""
        old_greeting = self._greeting
        last_reply = self._line.last
        had_failed = self._line.failure is not None

        greeting = self._line.open(self._timing.cascade_s)
        self._greeting = greeting
        if had_failed and old_greeting is not None:
            is_same_pico = old_greeting.board == greeting.board
            if is_same_pico:
                self._report_outage(old_greeting, greeting, last_reply)
        return f"Raspberry Pi Pico {greeting.board.hex()} with three AD5592R"

    def close(self) -> None:
        """Close the line. Any pin that is still driven floats once the lease has run out."""
        self._line.close()

    def keeps_trigger(self) -> bool:
        """Say that the trigger survives a reset. It is held by a flip-flop outside the Pico."""
        return True

    def dither_volts(self) -> float:
        """Return how far to shift all voltages, to average out the ADC's non-linearity."""
        return _DITHER_VOLTS

    def report_to(self, notify: Callable[..., None]) -> None:
        """From now on, tell `notify` of each reset and each lease that ran out."""
        self._notify = notify

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set these outputs together."""
        self._line.ask(self._write_operation(channels, volts, settle_s=0.0))

    def read_volts(self, channels: Channels) -> list[float]:
        """Return the voltages of these inputs."""
        return self.write_then_read(outputs=(), volts=(), settle_s=0.0, inputs=channels)

    def write_then_read(
        self, outputs: Channels, volts: Sequence[float], settle_s: float, inputs: Channels
    ) -> list[float]:
        """Set the outputs, wait, and return the inputs' voltages, in one exchange."""
        pins = pins_for(inputs)
        count = len(pins.ascending)
        write = self._write_operation(outputs, volts, settle_s)
        reply = self._line.ask(write + operation(protocol.READ, pins.mask), count)
        readings = struct.unpack(f"<{count}H", reply.data)
        return self._to_volts(inputs, [readings])[0]

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        """Apply and read many rows in each exchange. Return None if the Pico cannot time them."""
        if settle_s > _MOST_WAIT_S:
            return None
        pins = pins_for(inputs)
        read = operation(protocol.READ, pins.mask) + bytes([protocol.CLOCK])
        requests = [self._write_operation(outputs, row, settle_s) + read for row in rows.tolist()]

        readings_per_row = len(pins.ascending) + protocol.CLOCK_READINGS
        row_us = microseconds(settle_s) + readings_per_row * self._reading_us
        rows_at_once = min(
            _MOST_ROWS,
            messages.REQUEST_BYTES // max(map(len, requests)),
            protocol.MAX_READINGS // readings_per_row,
            protocol.MAX_BUSY_US // row_us,
        )

        # The answer to each row is a reading of each pin, and then the clock.
        layout = f"<{len(pins.ascending)}HI"
        answers: list[tuple[int, ...]] = []
        for start in range(0, len(requests), rows_at_once):
            batch = requests[start : start + rows_at_once]
            reply = self._line.ask(b"".join(batch), readings_per_row * len(batch))
            answers += struct.iter_unpack(layout, reply.data)
        self._scan_clock_us = [answer[-1] for answer in answers]
        return np.array(self._to_volts(inputs, answers))

    def scan_times_s(self) -> Floats:
        """Return when each row of the last scan was read, counted from the first row."""
        clock_us = self._scan_clock_us
        gaps_us = np.diff(clock_us, prepend=clock_us[0]) % protocol.CLOCK_WRAP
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
        """Set the outputs, wait, and put the trigger at this level, in one exchange.

        Raises:
            OverloadError: A pin sagged, so the firmware floated them all and made no step.
        """
        write = self._write_operation(outputs, volts, settle_s)
        if hold_s <= _MOST_WAIT_S:
            self._line.ask(write + operation(protocol.TRIGGER, level, microseconds(hold_s)))
        else:  # The Pico cannot time so long a hold, so the host does.
            self._line.ask(write + operation(protocol.TRIGGER, level, 0))
            time.sleep(hold_s)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set any switches among these lines, and then the trigger if it is among them."""
        level_of = dict(zip(lines, levels, strict=True))
        switches = tuple(line for line in lines if not is_trigger(line))
        if switches:
            # DRIVE names every pin to drive, so the pins that are not mentioned here are repeated.
            closing = tuple(line for line in switches if level_of[line])
            others_driven = self._line.last.driven & ~pins_for(switches).mask
            self._line.ask(operation(protocol.DRIVE, others_driven | pins_for(closing).mask))
        for line in filter(is_trigger, lines):
            self.write_then_trigger(
                outputs=(), volts=(), settle_s=0.0, line=line, level=level_of[line], hold_s=0.0
            )

    def read_lines(self, lines: Channels) -> list[bool]:
        """Return each line's level. A switch is high if its pin is meant to be driven."""
        reply = self._line.ask()
        levels = []
        for line in lines:
            if is_trigger(line):
                levels.append(reply.trigger_is_high)
            else:
                levels.append(bool(reply.driven & pins_for((line,)).mask))
        return levels

    def set_power(self, channels: Channels, on: bool) -> None:
        """Switch the boards' supply."""
        self._line.ask(operation(protocol.POWER, on))

    def powered(self, channels: Channels) -> bool:
        """Say whether the Pico has the boards' supply switched on."""
        return bool(self._line.ask().flags & protocol.POWERED)

    def _write_operation(
        self, channels: Channels, volts: Sequence[float], settle_s: float
    ) -> bytes:
        """Return the operation that sets these outputs and waits. It is empty if none is needed.

        If the wait is too long for the Pico, this sets the outputs and waits, and returns b"".
        """
        for value in volts:
            if not 0 <= value <= FULL_VOLTS:
                raise HardwareError(
                    f"{self._name}: cannot give {value:g} V; keep [limits] within 0 to 5 V"
                )
        pins = pins_for(channels)
        volts_by_pin = dict(zip(pins.numbers, volts, strict=True))
        codes = [self._scale.code(volts_by_pin[pin]) for pin in pins.ascending]

        if settle_s > _MOST_WAIT_S:
            self._line.ask(messages.write(pins.mask, codes, settle_us=0))
            time.sleep(settle_s)
            return b""
        if not codes and not settle_s:
            return b""
        return messages.write(pins.mask, codes, microseconds(settle_s))

    def _to_volts(self, channels: Channels, rows: Iterable[tuple[int, ...]]) -> list[list[float]]:
        """Convert rows of readings, which come in the order of the pins, to volts by channel."""
        pins = pins_for(channels)
        places = [pins.ascending.index(pin) for pin in pins.numbers]
        converted = []
        for row in rows:
            converted.append([self._scale.volts(row[place]) for place in places])
        return converted

    def _report_outage(self, before: Greeting, after: Greeting, last_reply: Reply) -> None:
        """Report whether the Pico was reset, or its lease ran out, while the line was down.

        `before` and `after` are what it said of itself when it was opened before and after the
        failure. `last_reply` is the last one that came before the line failed.
        """
        if after.boot != before.boot:
            self._report(
                "device_reset",
                "was reset, and let go of its outputs. Its flip-flop kept the trigger's level",
            )
            was_stepping = last_reply.flags & protocol.STEPPING
            stepped_since = last_reply.trigger_is_high != self._line.last.trigger_is_high
            if was_stepping or stepped_since:
                self._report(
                    "direction_unknown",
                    "may have been reset during the last step, "
                    "so some edges may have gone the wrong way",
                )
        elif after.lapses != before.lapses:
            self._report(
                "lease_expired",
                f"heard nothing for {self._lease_s:g} s, and let its outputs float until now",
            )

    def _report(self, kind: str, what_happened: str) -> None:
        self._notify(kind, f"{self._name} {what_happened}", device=self._name)
