"""Turn a request into calls on the bench. All of it is checked before any of it is done.

`protocol` lists the operations. A mask is an integer with one bit for each pin.
"""

import struct
import time

from . import protocol
from .bench import Bench, RefusedError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Call = tuple[Callable[..., bytes | None], tuple[Any, ...]]

#: The number of bytes in each operation's arguments.
_SIZES = {operation: struct.calcsize(layout) for operation, layout in protocol.ARGUMENTS.items()}
#: A run uses only a few masks. This bound keeps other work from filling the Pico's memory.
_MOST_MASKS = 32
_pins_by_mask: dict[int, list[int]] = {}


def hello_arguments(request: bytes) -> tuple[int, ...]:
    """Return the settings in the host's opening request, or refuse it if any is out of bounds."""
    _require(len(request) == 1 + _SIZES[protocol.HELLO])
    arguments = struct.unpack_from(protocol.ARGUMENTS[protocol.HELLO], request, 1)
    lease_ms, track_us, samples, _, cascade_us = arguments
    _require(lease_ms >= protocol.MIN_LEASE_MS)
    _require(track_us <= protocol.MAX_TRACK_US)
    _require(1 <= samples <= protocol.MAX_SAMPLES)
    _require(cascade_us <= protocol.MAX_CASCADE_US)
    return arguments


def calls_in(request: bytes, bench: Bench) -> "list[Call]":
    """Return the calls that carry out a request, each as a function and its arguments.

    The request is refused if any operation is malformed, or if together they ask for too much.
    """
    calls: list[Call] = []
    at = 0  # The place of the next byte to read.
    waits_us = 0
    readings = 0
    while at < len(request):
        operation = request[at]
        at += 1
        if operation == protocol.CLOCK:
            calls.append((_clock, ()))
            readings += protocol.CLOCK_READINGS
            continue

        is_allowed = operation in _SIZES and operation != protocol.HELLO
        _require(is_allowed and at + _SIZES[operation] <= len(request))
        arguments = struct.unpack_from(protocol.ARGUMENTS[operation], request, at)
        at += _SIZES[operation]

        if operation == protocol.WRITE:
            mask, settle_us = arguments
            pins = _checked_pins(mask)
            codes_end = at + 2 * len(pins)
            _require(codes_end <= len(request))
            codes = struct.unpack_from(f"<{len(pins)}H", request, at)
            at = codes_end
            _require(not codes or max(codes) <= protocol.TOP_CODE)
            calls.append((bench.write, (pins, settle_us, codes)))
            waits_us += settle_us
        elif operation == protocol.READ:
            (mask,) = arguments
            pins = _checked_pins(mask)
            calls.append((bench.read, (mask, pins)))
            readings += len(pins)
        elif operation == protocol.TRIGGER:
            level, hold_us = arguments
            _require(level <= 1)
            calls.append((bench.trigger, arguments))
            waits_us += hold_us
        elif operation == protocol.POWER:
            (on,) = arguments
            _require(on <= 1)
            calls.append((bench.power, arguments))
            if on:
                waits_us += protocol.POWER_ON_US
        else:  # Only DRIVE is left.
            (mask,) = arguments
            _require(mask < 1 << protocol.PINS)
            calls.append((bench.drive, arguments))

    _require(readings <= protocol.MAX_READINGS)
    busy_us = waits_us + readings * protocol.reading_us(bench.track_us, bench.samples)
    _require(busy_us <= protocol.MAX_BUSY_US)
    return calls


def _clock() -> bytes:
    return struct.pack("<I", time.ticks_us())


def _checked_pins(mask: int) -> list[int]:
    """Return a mask's pins, or refuse the request. Lists are cached, as making one is slow."""
    if mask not in _pins_by_mask:
        _require(mask < 1 << protocol.PINS)
        if len(_pins_by_mask) >= _MOST_MASKS:
            _pins_by_mask.clear()
        _pins_by_mask[mask] = protocol.pins_of(mask)
    return _pins_by_mask[mask]


def _require(condition: bool) -> None:
    """Refuse the request unless this holds."""
    if not condition:
        raise RefusedError(protocol.BAD_REQUEST, b"")
