"""Turn a request into calls on the bench. All of it is checked before any of it is done."""

import struct
import time

from . import protocol
from .bench import Bench, RefusedError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_SIZES = {operation: struct.calcsize(layout) for operation, layout in protocol.ARGUMENTS.items()}
_MOST_MASKS = 32
_pins: dict[int, list[int]] = {}


def hello_arguments(request: bytes) -> tuple[int, ...]:
    _require(len(request) == 1 + _SIZES[protocol.HELLO])
    arguments = struct.unpack_from(protocol.ARGUMENTS[protocol.HELLO], request, 1)
    lease_ms, track_us, samples, _, cascade_us = arguments
    _require(lease_ms >= protocol.MIN_LEASE_MS and cascade_us <= protocol.MAX_CASCADE_US)
    _require(track_us <= protocol.MAX_TRACK_US and 1 <= samples <= protocol.MAX_SAMPLES)
    return arguments


def calls_in(
    request: bytes, bench: Bench
) -> "list[tuple[Callable[..., bytes | None], tuple[Any, ...]]]":
    """Each method with its arguments."""
    calls: list[tuple[Callable[..., bytes | None], tuple[Any, ...]]] = []
    at = waits_us = readings = 0
    while at < len(request):
        operation = request[at]
        at = at + 1
        if operation == protocol.CLOCK:
            calls.append((_clock, ()))
            readings += 2
            continue
        _require(
            operation in _SIZES
            and operation != protocol.HELLO
            and at + _SIZES[operation] <= len(request)
        )
        arguments = struct.unpack_from(protocol.ARGUMENTS[operation], request, at)
        first = arguments[0]
        at = at + _SIZES[operation]
        _require(
            first <= 1
            if operation in (protocol.TRIGGER, protocol.POWER)
            else first < 1 << protocol.PINS
        )
        if operation == protocol.WRITE:
            pins = _pins_of(first)
            _require(at + 2 * len(pins) <= len(request))
            codes = struct.unpack_from(f"<{len(pins)}H", request, at)
            at = at + 2 * len(pins)
            _require(not codes or max(codes) <= protocol.TOP_CODE)
            calls.append((bench.write, (pins, arguments[1], codes)))
            waits_us += arguments[1]
        elif operation == protocol.READ:
            calls.append((bench.read, (first, _pins_of(first))))
            readings += len(_pins_of(first))
        elif operation == protocol.TRIGGER:
            calls.append((bench.trigger, arguments))
            waits_us += arguments[1]
        elif operation == protocol.POWER:
            calls.append((bench.power, arguments))
            waits_us += first * protocol.POWER_ON_US
        else:
            calls.append((bench.drive, arguments))
    _require(readings <= protocol.MAX_READINGS)
    _require(
        waits_us + readings * protocol.reading_us(bench.track_us, bench.samples)
        <= protocol.MAX_BUSY_US
    )
    return calls


def _clock() -> bytes:
    return struct.pack("<I", time.ticks_us())


def _pins_of(mask: int) -> list[int]:
    """The same few masks come again and again, and a loop over 24 bits is slow on a Pico."""
    if mask not in _pins:
        if len(_pins) >= _MOST_MASKS:
            _pins.clear()
        _pins[mask] = protocol.pins_of(mask)
    return _pins[mask]


def _require(condition: bool) -> None:
    if not condition:
        raise RefusedError(protocol.BAD_REQUEST, b"")
