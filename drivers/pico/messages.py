"""The host's half of the wire protocol, which `firmware.protocol` defines: making requests and reading replies."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from drivers.pico.firmware import protocol
from drivers.pico.settings import CODE_VOLTS, Settings

_HEAD = struct.Struct(protocol.REPLY_HEAD)
#: The bytes that a request has for its operations, beside its number and its CRC.
REQUEST_BYTES = (protocol.MAX_LINE - 1) // 2 - 6
GREETING_BYTES = struct.calcsize(protocol.GREETING)


class Reply(NamedTuple):
    number: int
    version: int
    status: int
    flags: int
    driven: int
    data: bytes


class Greeting(NamedTuple):
    board: bytes
    boot: bytes
    lapses: int
    digest: int


def microseconds(seconds: float) -> int:
    return math.ceil(round(seconds * 1e6, 3))


def operation(letter: int, *arguments: int) -> bytes:
    return bytes([letter]) + struct.pack(protocol.ARGUMENTS[letter], *arguments)


def hello(settings: Settings, cascade_s: float) -> bytes:
    lease_ms = round(1e3 * settings.lease_s)
    guard_codes = round(settings.guard_volts / CODE_VOLTS)
    cascade_us = min(microseconds(cascade_s), protocol.MAX_CASCADE_US)
    track_us = microseconds(settings.track_s)
    return operation(protocol.HELLO, lease_ms, track_us, settings.samples, guard_codes, cascade_us)


def write(mask: int, codes: Sequence[int], settle_us: int) -> bytes:
    return operation(protocol.WRITE, mask, settle_us) + struct.pack(f"<{len(codes)}H", *codes)


def request_line(number: int, operations: bytes) -> bytes:
    return protocol.pack(struct.pack("<H", number) + operations, protocol.REQUEST)


def reply_in(line: bytes) -> Reply | None:
    """None for a line that is no reply. Of another version's reply, only the number and the version can be read."""
    message = protocol.unpack(line, protocol.REPLY)
    if message is None or len(message) < 3:
        return None
    if message[2] != protocol.VERSION:
        return Reply(
            int.from_bytes(message[:2], "little"), message[2], protocol.BAD_REQUEST, 0, 0, b""
        )
    return (
        Reply._make((*_HEAD.unpack_from(message), message[_HEAD.size :]))
        if len(message) >= _HEAD.size
        else None
    )


def greeting_in(reply: Reply) -> Greeting:
    return Greeting._make(struct.unpack(protocol.GREETING, reply.data))
