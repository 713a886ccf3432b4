"""The host's half of `firmware.protocol`: making requests and reading replies.

A mask is an integer with one bit for each pin. A "lease" is how long the Pico goes on driving its
pins while the host is silent.
"""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from drivers.pico.firmware import protocol
from drivers.pico.settings import CODE_VOLTS, Settings

_HEAD = struct.Struct(protocol.REPLY_HEAD)
#: The number and the version, with which a reply begins in every version of the protocol.
_LASTING_HEAD = struct.Struct("<HB")
#: The room for operations in a request. The line has two hex digits a byte and ends in a line
#: feed, and the request's number and CRC take 6 bytes.
REQUEST_BYTES = (protocol.MAX_LINE - 1) // 2 - 6
GREETING_BYTES = struct.calcsize(protocol.GREETING)


class Reply(NamedTuple):
    """The Pico's answer to one request."""

    #: The number of that request.
    number: int
    version: int
    status: int
    flags: int
    #: The mask of the pins that are meant to be driven.
    driven: int
    data: bytes

    @property
    def trigger_is_high(self) -> bool:
        """The trigger's level after the request."""
        return bool(self.flags & protocol.TRIGGER_HIGH)


class Greeting(NamedTuple):
    """What the Pico says of itself."""

    #: The Pico's serial number.
    board: bytes
    #: Is drawn at random at each start, so that a change shows a reset.
    boot: bytes
    #: How many leases have run out since that start.
    lapses: int
    #: The CRC-32 of the firmware's files.
    digest: int


def microseconds(seconds: float) -> int:
    """Return this time in whole microseconds. It is rounded up, ignoring floating-point error."""
    return math.ceil(round(seconds * 1e6, 3))


def operation(letter: int, *arguments: int) -> bytes:
    """Return one operation of a request, such as `operation(protocol.READ, mask)`."""
    return bytes([letter]) + struct.pack(protocol.ARGUMENTS[letter], *arguments)


def hello(settings: Settings, cascade_s: float) -> bytes:
    """Return the opening request, which gives the Pico its settings in the firmware's units.

    Until the Pico has had this request, it will only identify itself.

    Args:
        settings: The Pico's table in the rig file. `Settings` explains each key.
        cascade_s: How long the boards take to make a step.
    """
    lease_ms = round(1e3 * settings.lease_s)
    # This is the sag at which the firmware floats the pins, in the converters' codes.
    guard_codes = round(settings.guard_volts / CODE_VOLTS)
    cascade_us = min(microseconds(cascade_s), protocol.MAX_CASCADE_US)
    track_us = microseconds(settings.track_s)
    return operation(protocol.HELLO, lease_ms, track_us, settings.samples, guard_codes, cascade_us)


def write(mask: int, codes: Sequence[int], settle_us: int) -> bytes:
    """Return the operation that gives the mask's pins these codes, in order, and then waits."""
    return operation(protocol.WRITE, mask, settle_us) + struct.pack(f"<{len(codes)}H", *codes)


def request_line(number: int, operations: bytes) -> bytes:
    """Return the line to send for a request with this number."""
    return protocol.pack(struct.pack("<H", number) + operations, protocol.REQUEST)


def reply_in(line: bytes) -> Reply | None:
    """Return the reply in this line, or None if the line is not a reply."""
    message = protocol.unpack(line, protocol.REPLY)
    if message is None or len(message) < _LASTING_HEAD.size:
        return None
    number, version = _LASTING_HEAD.unpack_from(message)
    if version != protocol.VERSION:
        # The rest of another version's reply cannot be read.
        return Reply(number, version, protocol.BAD_REQUEST, flags=0, driven=0, data=b"")
    if len(message) < _HEAD.size:
        return None
    _, _, status, flags, driven = _HEAD.unpack_from(message)
    return Reply(number, version, status, flags, driven, data=message[_HEAD.size :])


def greeting_in(reply: Reply) -> Greeting:
    """Return what the Pico says of itself, in its reply to `hello` or to `protocol.IDENTIFY`."""
    return Greeting._make(struct.unpack(protocol.GREETING, reply.data))
