"""Numbered exchanges with the Pico's firmware, and a heartbeat between them.

The opening request, the "hello", arms the Pico: it may then drive its pins. It floats them all if
it hears nothing for `lease_s`, its "lease". So while the line is idle, a heartbeat thread sends
empty requests. A "greeting" is the reply in which the Pico says who it is.
"""

import contextlib
import random
import struct
import threading
import time
from pathlib import Path
from typing import NamedTuple

from drivers.errors import HardwareError, LinkError, OverloadError
from drivers.pico import messages
from drivers.pico.firmware import protocol
from drivers.pico.messages import Greeting, Reply
from drivers.pico.settings import Settings
from drivers.serial_port import SerialPort

#: USB ignores the speed, except that 1200 baud sends a Pico to its boot loader.
_BAUD = 115200
#: An idle host sends this many heartbeats in each lease, so that a late one does no harm.
_BEATS_IN_A_LEASE = 5
#: The longest that the Pico may wait in one request: the rest of a step's hold, and its own waits.
_MOST_BUSY_S = (protocol.MAX_BUSY_US + protocol.MAX_WAIT_US) / 1e6
#: A request's number has 16 bits, and wraps around.
_REQUEST_NUMBERS = 1 << 16
#: A reading is a 16-bit integer.
_READING_BYTES = 2


class _Heartbeat(NamedTuple):
    thread: threading.Thread
    stop: threading.Event


class Line:
    """The serial line to one Pico.

    Nothing is sent twice. After a `LinkError` the line stays failed until the rig opens it again.
    """

    def __init__(self, name: str, settings: Settings, folder: Path) -> None:
        self._name = name
        self._settings = settings
        self._flash_command = f"`twinrig flash --port {settings.port}`"
        self.port = SerialPort(name, settings.port, folder, settings.timeout_s, baudrate=_BAUD)
        #: The last reply that came.
        self.last = Reply(0, protocol.VERSION, protocol.DONE, flags=0, driven=0, data=b"")
        #: Why the line has failed, or None if it has not since it was last opened.
        self.failure: str | None = None

        self._is_open = False
        #: The last request's number, and when it was sent.
        self._number = 0
        self._sent_s = 0.0
        #: What has been received since the last line feed.
        self._unfinished_line = b""
        #: The heartbeat and the rig's own thread take turns at the port.
        self._turn = threading.RLock()
        self._heartbeat: _Heartbeat | None = None

    def identify(self) -> Greeting:
        """Open the port and ask who is there, without arming the Pico."""
        return self._greet(protocol.IDENTIFY)

    def open(self, cascade_s: float) -> Greeting:
        """Open the port, arm the Pico for steps that take `cascade_s`, and start the heartbeat."""
        greeting = self._greet(messages.hello(self._settings, cascade_s))
        self._is_open = True
        self.failure = None
        stop = threading.Event()
        thread = threading.Thread(
            target=self._beat, args=(stop,), name="Pico heartbeat", daemon=True
        )
        self._heartbeat = _Heartbeat(thread, stop)
        thread.start()
        return greeting

    def close(self) -> None:
        """Stop the heartbeat, and close the port."""
        heartbeat = self._heartbeat
        self._heartbeat = None
        self._is_open = False
        if heartbeat is not None:
            heartbeat.stop.set()
        with self._turn:
            self.port.close()
        if heartbeat is not None:
            heartbeat.thread.join(self._settings.timeout_s)

    def ask(self, operations: bytes = b"", readings: int = 0) -> Reply:
        """Send a request and return its reply, or raise if the Pico refuses it.

        Args:
            operations: What the Pico is to do. With none, it only renews the lease and replies.
            readings: How many readings the reply must hold.
        """
        with self._turn:
            if self.failure is not None:
                raise LinkError(self.failure)
            if not self._is_open:
                raise LinkError(f"{self._name}: is not open")
            try:
                return self._exchange(operations, _READING_BYTES * readings)
            except LinkError as error:
                self.failure = str(error)
                raise

    def _greet(self, request: bytes) -> Greeting:
        """Open the port afresh, and send a request that is answered with a greeting."""
        self.close()
        self.port.open()
        # The numbers start at random, whatever the user's seed, so that a late reply to an earlier
        # process is not taken for an answer.
        self._number = random.SystemRandom().randrange(_REQUEST_NUMBERS)
        self._unfinished_line = b""
        try:
            self.port.send(b"\n")  # This ends any half line that the Pico is waiting on.
            return messages.greeting_in(self._exchange(request, messages.GREETING_BYTES))
        except BaseException:
            self.port.close()
            raise

    def _beat(self, stop: threading.Event) -> None:
        """Send an empty request whenever the line has been idle, until it is closed or fails."""
        every_s = self._settings.lease_s / _BEATS_IN_A_LEASE
        while True:
            due_in_s = self._sent_s + every_s - time.monotonic()
            if stop.wait(due_in_s) or self.failure is not None:
                return
            # This thread has nobody to tell of a failure. The rig's next call will meet it.
            with self._turn, contextlib.suppress(HardwareError):
                still_idle = time.monotonic() - self._sent_s >= every_s
                if still_idle and not stop.is_set():
                    self.ask()

    def _exchange(self, operations: bytes, data_bytes: int) -> Reply:
        """Send the next request. Return its reply, which must have this many bytes of data."""
        self._number = (self._number + 1) % _REQUEST_NUMBERS
        request = messages.request_line(self._number, operations)
        self._sent_s = time.monotonic()
        self.port.send(request)

        reply = self._await_reply(request, self._settings.timeout_s + _MOST_BUSY_S)
        if reply.version != protocol.VERSION:
            raise HardwareError(
                f"{self._name}: has version {reply.version} of the firmware, and this twinrig "
                f"needs version {protocol.VERSION}; run {self._flash_command}"
            )
        self.last = reply
        if reply.status != protocol.DONE or len(reply.data) != data_bytes:
            raise self._refusal_error(reply)
        return reply

    def _await_reply(self, request: bytes, wait_s: float) -> Reply:
        """Return this request's reply, skipping any late reply or banner from MicroPython."""
        request_text = request.removesuffix(b"\n")
        echoed = False
        late = False
        while not late:
            # The port is read once more after the deadline, in case this process was held up.
            late = time.monotonic() > self._sent_s + wait_s
            received = self._unfinished_line + self.port.receive()
            lines = received.split(b"\n")
            unfinished = lines.pop()
            self._unfinished_line = unfinished[-protocol.MAX_LINE :]
            for line in lines:
                reply = messages.reply_in(line + b"\n")
                if reply is not None and reply.number == self._number:
                    return reply
            if request_text in received:  # MicroPython's prompt echoes what it is sent.
                echoed = True

        if echoed:
            raise LinkError(
                f"{self._name}: is at MicroPython's prompt, with no firmware running; "
                f"run {self._flash_command}"
            )
        raise LinkError(
            f"{self._name}: {self.port.address} gave no reply in {wait_s:.2g} s; check its cable, "
            f"that the port is the Pico's, and that {self._flash_command} has been run"
        )

    def _refusal_error(self, reply: Reply) -> HardwareError:
        """Return the error for a refused request. It is a `LinkError` if reopening might help."""
        chip_fault_bytes = struct.calcsize(protocol.CHIP_FAULT_DATA)
        if reply.status == protocol.CHIP_FAULT and len(reply.data) == chip_fault_bytes:
            chip, answer = struct.unpack(protocol.CHIP_FAULT_DATA, reply.data)
            # SDO's pull-up is on the 5 V supply, so a loose wire gives ones and a dead supply
            # gives zeros. Reopening restarts the chips, which may cure other faults.
            cure = "check"
            if answer == 0:
                cure = "is the 5 V supply on? If it is, check"
            return LinkError(
                f"{self._name}: AD5592R number {chip} answers {answer:04X}, which is wrong, so "
                f"every output was let go; {cure} that chip's VDD, SYNC, RESET and SPI wires"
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
                f"{self._name}: will not drive or clock the boards while their supply is off; "
                "switch it on with `twinrig reset`, or by pulling the Pico's USB cable"
            )
        if reply.status == protocol.TRIGGER_FAULT:
            return HardwareError(
                f"{self._name}: the trigger's flip-flop did not change; check that the 5 V supply "
                "is on, and the wires on GP10, GP11 and GP12"
            )
        if reply.status == protocol.NOT_ARMED:
            return LinkError(f"{self._name}: had let go of its outputs")
        return LinkError(
            f"{self._name}: refused a request, with status {reply.status} "
            f"and {len(reply.data)} bytes"
        )
