"""Answer the host's requests, and let go of the network when the host falls silent."""

import os
import select
import struct
import sys
from binascii import crc32

import machine

from . import protocol
from .bench import Bench, RefusedError
from .converters import ChipError
from .operations import calls_in, hello_arguments
from .timer import Timer

_POLL_MS = 10
_WATCHDOG_MS = 1000
_FOLDER = "firmware"


class Server:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._boot, self._digest = os.urandom(4), _digest()
        self._watchdog: machine.WDT | None = None
        self._armed = False
        self._lease = Timer()
        self._lease_us = self._lapses = self._expected = 0

    def serve(self) -> None:
        # The text streams would change the line ends.
        incoming = sys.stdin.buffer
        outgoing = sys.stdout.buffer
        poll = select.poll()
        poll.register(sys.stdin, select.POLLIN)
        while True:
            if poll.poll(_POLL_MS):
                # Half a line blocks here, until the watchdog resets the Pico and so releases every pin.
                message = protocol.unpack(incoming.readline(protocol.MAX_LINE), protocol.REQUEST)
                if message is not None:
                    outgoing.write(protocol.pack(self._reply_to(message), protocol.REPLY))
            self._feed()
            try:
                self._watch()
            except ChipError:
                self._give_up()

    def _feed(self) -> None:
        if self._watchdog is not None:
            self._watchdog.feed()

    def _watch(self) -> None:
        if self._armed and not self._lease.left_us() and not self._bench.stepping():
            self._armed = False
            self._lapses = (self._lapses + 1) & 0xFF
            self._bench.drive(0)
        self._bench.watch()

    def _reply_to(self, message: bytes) -> bytes:
        number = message[0] | message[1] << 8
        request = message[2:]
        try:
            status = protocol.DONE
            data = self._carry_out(number, request)
        except RefusedError as refusal:
            status, data = refusal.args
        except ChipError as error:
            self._give_up()
            status = protocol.CHIP_FAULT
            data = struct.pack(protocol.CHIP_FAULT_DATA, *error.args)
        bench = self._bench
        return (
            struct.pack(
                protocol.REPLY_HEAD, number, protocol.VERSION, status, bench.flags(), bench.wanted
            )
            + data
        )

    def _carry_out(self, number: int, request: bytes) -> bytes:
        if request == protocol.IDENTIFY:
            return self._greeting()
        if request and request[0] == protocol.HELLO:
            self._arm(number, hello_arguments(request))
            return self._greeting()
        if not self._armed:
            raise RefusedError(protocol.NOT_ARMED, b"")
        if number != self._expected:
            raise RefusedError(protocol.WRONG_NUMBER, b"")
        calls = calls_in(request, self._bench)
        data = []
        try:
            for method, arguments in calls:
                # `MAX_BUSY_US` leaves out MicroPython's own time, which on a Pico is most of a long request's.
                self._feed()
                data.append(method(*arguments) or b"")
            return b"".join(data)
        finally:
            self._accept(
                number
            )  # Last, so that the time that the request took is not counted as silence.

    def _arm(self, number: int, arguments: tuple[int, ...]) -> None:
        # A watchdog cannot be stopped. It starts only now, so that a Pico that was never used stays at its prompt.
        if self._watchdog is None:
            self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        self._bench.start(*arguments[1:])
        self._armed = True
        self._lease_us = 1000 * arguments[0]
        self._accept(number)

    def _greeting(self) -> bytes:
        return struct.pack(
            protocol.GREETING, machine.unique_id(), self._boot, self._lapses, self._digest
        )

    def _accept(self, number: int) -> None:
        self._expected = (number + 1) & 0xFFFF
        self._lease.start(self._lease_us)

    def _give_up(self) -> None:
        self._bench.stop()
        self._armed = False


def _digest() -> int:
    digest = 0
    for name in sorted(name for name in os.listdir(_FOLDER) if name.endswith(".py")):
        with open(f"{_FOLDER}/{name}", "rb") as file:
            digest = crc32(file.read(), digest)
    return digest


def run() -> None:
    bench = Bench()
    try:
        Server(bench).serve()
    finally:
        # After Ctrl-C or a bug the Pico's own pins stay as they are, and so would the converters'.
        bench.stop()
