"""Answer the host's requests, and let go of the network when the host falls silent.

The host's opening request, its "hello", arms the Pico so that it takes other requests. The hello
also names a "lease": the longest silence that is allowed before every pin floats.
"""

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

#: The longest wait for a request, before the lease and the pins are checked.
_POLL_MS = 10
#: The watchdog resets the Pico, which lets go of every pin, if the firmware hangs for this long.
_WATCHDOG_MS = 1000
#: The folder of these files on the Pico.
_FOLDER = "firmware"


class Server:
    """Takes requests in their order, and keeps the lease and the watchdog."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._boot = os.urandom(4)  # By a change in this, the host sees that the Pico was reset.
        self._digest = _digest()
        self._watchdog: machine.WDT | None = None
        #: Whether the host has said hello, and neither its lease nor a chip has failed since.
        self._armed = False
        self._lease = Timer()
        self._lease_us = 0
        #: How many leases have run out.
        self._lapses = 0
        self._next_number = 0

    def serve(self) -> None:
        """Answer requests for ever, and check the lease and the pins between them."""
        # The text streams would change the line ends.
        incoming = sys.stdin.buffer
        outgoing = sys.stdout.buffer
        poll = select.poll()
        poll.register(sys.stdin, select.POLLIN)
        while True:
            if poll.poll(_POLL_MS):
                # Half a line blocks here, until the watchdog resets the Pico.
                line = incoming.readline(protocol.MAX_LINE)
                message = protocol.unpack(line, protocol.REQUEST)
                if message is not None:
                    outgoing.write(protocol.pack(self._reply_to(message), protocol.REPLY))
            self._feed_watchdog()
            try:
                self._watch()
            except ChipError:
                self._give_up()

    def _feed_watchdog(self) -> None:
        if self._watchdog is not None:
            self._watchdog.feed()

    def _watch(self) -> None:
        """Float every pin if the lease has run out, and let the bench look for an overload."""
        lease_is_over = self._armed and not self._lease.left_us()
        if lease_is_over and not self._bench.stepping():
            self._armed = False
            self._lapses = (self._lapses + 1) & 0xFF
            self._bench.drive(0)
        self._bench.watch()

    def _reply_to(self, message: bytes) -> bytes:
        """Carry out or refuse the request in this message, and return the reply."""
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

        flags = self._bench.flags()
        driven = self._bench.wanted
        head = struct.pack(protocol.REPLY_HEAD, number, protocol.VERSION, status, flags, driven)
        return head + data

    def _carry_out(self, number: int, request: bytes) -> bytes:
        """Carry out a request, and return the data for its reply."""
        if request == protocol.IDENTIFY:
            return self._greeting()
        if request and request[0] == protocol.HELLO:
            self._arm(number, request)
            return self._greeting()
        if not self._armed:
            raise RefusedError(protocol.NOT_ARMED, b"")
        if number != self._next_number:
            raise RefusedError(protocol.WRONG_NUMBER, b"")

        calls = calls_in(request, self._bench)
        data = []
        try:
            for function, arguments in calls:
                # A long request can outlast the watchdog, since `MAX_BUSY_US` leaves out
                # MicroPython's own time.
                self._feed_watchdog()
                result = function(*arguments)
                if result:
                    data.append(result)
            return b"".join(data)
        finally:
            # This comes last, so that the request's own time is not counted as silence.
            self._accept(number)

    def _arm(self, number: int, hello: bytes) -> None:
        """Take the settings in a hello, and begin a lease."""
        lease_ms, track_us, samples, guard_codes, cascade_us = hello_arguments(hello)
        # A watchdog cannot be stopped. It starts only now, so that a Pico that has not been used
        # can stay at its prompt.
        if self._watchdog is None:
            self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        self._bench.start(track_us, samples, guard_codes, cascade_us)
        self._armed = True
        self._lease_us = 1000 * lease_ms
        self._accept(number)

    def _greeting(self) -> bytes:
        board = machine.unique_id()
        return struct.pack(protocol.GREETING, board, self._boot, self._lapses, self._digest)

    def _accept(self, number: int) -> None:
        """Expect the request after this one, and renew the lease."""
        self._next_number = (number + 1) & 0xFFFF
        self._lease.start(self._lease_us)

    def _give_up(self) -> None:
        """Reset the chips after a wrong answer, and refuse all work until the next hello."""
        self._bench.stop()
        self._armed = False


def _digest() -> int:
    """Return the CRC-32 of the firmware's files, in the order of their names."""
    names = [name for name in os.listdir(_FOLDER) if name.endswith(".py")]
    digest = 0
    for name in sorted(names):
        with open(f"{_FOLDER}/{name}", "rb") as file:
            digest = crc32(file.read(), digest)
    return digest


def run() -> None:
    """Serve the host, and let go of every pin if the firmware ever ends."""
    bench = Bench()
    try:
        Server(bench).serve()
    finally:
        # After Ctrl-C or a bug nothing is reset, so the converters would go on driving.
        bench.stop()
