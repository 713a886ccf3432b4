"""Numbered exchanges with the firmware, and the heartbeat that keeps its lease while the host has nothing to ask."""

import contextlib
import random
import struct
import threading
import time
from pathlib import Path

from drivers.errors import HardwareError, LinkError, OverloadError
from drivers.pico import messages
from drivers.pico.firmware import protocol
from drivers.pico.messages import Greeting, Reply
from drivers.pico.settings import Settings
from drivers.serial_port import SerialPort

#: USB ignores the speed, except that 1200 baud sends a Pico to its boot loader.
_BAUD = 115200
_BEATS_IN_A_LEASE = 5
#: A request's own waits, after what is left of the last step's hold.
_MOST_BUSY_S = (protocol.MAX_BUSY_US + protocol.MAX_WAIT_US) / 1e6


class Line:
    """Nothing is sent twice. After any fault the line stays failed until it is opened again, as the Rig will do."""

    def __init__(self, name: str, settings: Settings, folder: Path) -> None:
        self._name = name
        self._settings = settings
        self.port = SerialPort(name, settings.port, folder, settings.timeout_s, baudrate=_BAUD)
        self._flash = f"`twinrig flash --port {settings.port}`"
        #: The last reply that came.
        self.last = Reply(0, protocol.VERSION, protocol.DONE, 0, 0, b"")
        #: Why the line has failed, if it has since it was last opened.
        self.failure: str | None = None
        self._is_open = False
        self._number = 0
        self._heard = b""
        self._sent_s = 0.0
        self._turn = threading.RLock()
        self._heart: tuple[threading.Thread, threading.Event] | None = None

    def identify(self) -> Greeting:
        """Open the port, and ask who is there. The Pico is not armed."""
        return self._begin(protocol.IDENTIFY)

    def open(self, cascade_s: float) -> Greeting:
        greeting = self._begin(messages.hello(self._settings, cascade_s))
        self._is_open, self.failure, stop = True, None, threading.Event()
        self._heart = (
            threading.Thread(target=self._beat, args=(stop,), name="Pico heartbeat", daemon=True),
            stop,
        )
        self._heart[0].start()
        return greeting

    def close(self) -> None:
        heart = self._heart
        self._heart = None
        self._is_open = False
        if heart is not None:
            heart[1].set()
        with self._turn:
            self.port.close()
        if heart is not None:
            heart[0].join(self._settings.timeout_s)

    def ask(self, operations: bytes = b"", readings: int = 0) -> Reply:
        """The reply has this many readings."""
        with self._turn:
            if self.failure is not None or not self._is_open:
                raise LinkError(self.failure or f"{self._name}: is not open")
            try:
                return self._exchange(operations, 2 * readings)
            except LinkError as error:
                self.failure = str(error)
                raise

    def _begin(self, request: bytes) -> Greeting:
        self.close()
        self.port.open()
        # A late reply to an earlier owner must not fit. The user's seed has no say in this.
        self._number = random.SystemRandom().randrange(1 << 16)
        self._heard = b""
        try:
            self.port.send(b"\n")  # Ends any half line that the Pico is waiting on.
            return messages.greeting_in(self._exchange(request, messages.GREETING_BYTES))
        except BaseException:
            self.port.close()
            raise

    def _beat(self, stop: threading.Event) -> None:
        every_s = self._settings.lease_s / _BEATS_IN_A_LEASE
        while not stop.wait(self._sent_s + every_s - time.monotonic()) and self.failure is None:
            # The next call meets the failure.
            with self._turn, contextlib.suppress(HardwareError):
                if not stop.is_set() and time.monotonic() - self._sent_s >= every_s:
                    self.ask()

    def _exchange(self, operations: bytes, data_bytes: int) -> Reply:
        self._number = (self._number + 1) & 0xFFFF
        request = messages.request_line(self._number, operations)
        self._sent_s = time.monotonic()
        self.port.send(request)
        reply = self._await_reply(request, self._settings.timeout_s + _MOST_BUSY_S)
        if reply.version != protocol.VERSION:
            raise HardwareError(
                f"{self._name}: has version {reply.version} of the firmware, and this twinrig needs version "
                f"{protocol.VERSION}; run {self._flash}"
            )
        self.last = reply
        if (reply.status, len(reply.data)) != (protocol.DONE, data_bytes):
            raise self._refusal(reply)
        return reply

    def _await_reply(self, request: bytes, wait_s: float) -> Reply:
        """Skips all else, such as a late reply or MicroPython's banner."""
        echoed = False
        while True:
            # The port is read once more after the deadline, in case it was this process that was held up.
            late = time.monotonic() > self._sent_s + wait_s
            *lines, rest = (self._heard + self.port.receive()).split(b"\n")
            self._heard = rest[-protocol.MAX_LINE :]
            for line in lines:
                if (
                    reply := messages.reply_in(line + b"\n")
                ) is not None and reply.number == self._number:
                    return reply
            echoed = echoed or any(request[:-1] in line for line in (*lines, rest))
            if late and echoed:
                raise LinkError(
                    f"{self._name}: is at MicroPython's prompt, with no firmware running; run {self._flash}"
                )
            if late:
                raise LinkError(
                    f"{self._name}: {self.port.address} gave no reply in {wait_s:.2g} s; check its cable, "
                    f"that the port is the Pico's, and that {self._flash} has been run"
                )

    def _refusal(self, reply: Reply) -> HardwareError:
        if reply.status == protocol.CHIP_FAULT and len(reply.data) == struct.calcsize(
            protocol.CHIP_FAULT_DATA
        ):
            chip, answer = struct.unpack(protocol.CHIP_FAULT_DATA, reply.data)
            # SDO's pull-up is on the 5 V supply, so a loose wire gives ones and a dead supply zeros.
            cure = "check" if answer else "is the 5 V supply on? If it is, check"
            # Saying hello again restarts the chips, which may cure it.
            return LinkError(
                f"{self._name}: AD5592R number {chip} answers {answer:04X}, which is wrong, so every output was "
                f"let go; {cure} that chip's VDD, SYNC, RESET and SPI wires"
            )
        if reply.status == protocol.OVERLOADED:
            sagged = protocol.pins_of(int.from_bytes(reply.data, "little"))
            pins = " and ".join(f"pin {pin}" for pin in sagged)
            return OverloadError(
                f"{self._name}: {pins} sagged, so no step was made; look for a short, a dead "
                "output or too many volts across a low edge there, or run `twinrig doctor`"
            )
        if reply.status == protocol.UNPOWERED:
            return HardwareError(
                f"{self._name}: will not drive or clock the boards while their supply is off; switch it on with "
                "`twinrig reset`, or by pulling the Pico's USB cable"
            )
        if reply.status == protocol.TRIGGER_FAULT:
            return HardwareError(
                f"{self._name}: the trigger's flip-flop did not change; check that the 5 V supply is on, "
                "and the wires on GP10, GP11 and GP12"
            )
        if reply.status == protocol.NOT_ARMED:
            return LinkError(f"{self._name}: had let go of its outputs")
        return LinkError(
            f"{self._name}: refused a request, with status {reply.status} and {len(reply.data)} bytes"
        )
