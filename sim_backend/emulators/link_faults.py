"""Faults for a server to act out on its link."""

import random
import threading
from collections import Counter, deque
from collections.abc import Sequence

#: Each kind of fault, and what it does to one request.
KINDS = {
    "timeout": "the request is lost: nothing is done and no reply comes",
    "stale": "the request is carried out, but its reply comes after the client has given up",
    "cut": "the request is carried out, and only part of its reply comes",
    "drop": "the request is carried out, and the connection closes in place of a reply",
    "unplug": (
        "the instrument's cable is out for a moment, "
        "which resets one that takes its power from that cable"
    ),
    "reset": (
        "the request is carried out; "
        "the instrument then restarts, with its outputs and lines as at power-up"
    ),
}
#: The faults that leave every instrument as it was, so that a run must come through unharmed.
HARMLESS = ("timeout", "stale", "cut", "drop")
#: How long an unplugged instrument stays away. It is brief, so that tests are quick.
UNPLUGGED_S = 0.15


def harmless_kinds(protocol: str) -> tuple[str, ...]:
    """Return the kinds of fault that reset none of this protocol's instruments."""
    if protocol in ("daqmx", "pico"):
        # A Pico and the NI emulator's digital device are powered by USB, so unplugging resets them.
        return HARMLESS
    return (*HARMLESS, "unplug")


class LinkFaults:
    """Decides what goes wrong with each request: first the injected faults, then random ones.

    A request is spoiled at random with the chance `rate`, by a fault drawn from `kinds`.
    """

    def __init__(self, rate: float = 0.0, kinds: Sequence[str] = HARMLESS, seed: int = 0) -> None:
        self.rate = rate
        #: How many faults of each kind have been handed out.
        self.injected: Counter[str] = Counter()
        self._kinds = list(kinds)
        self._random = random.Random(seed)
        self._planned: deque[str | None] = deque()
        self._lock = threading.Lock()

    def inject(self, kind: str, after: int = 0) -> None:
        """Spoil one request with this kind of fault, once `after` more requests have gone well."""
        if kind not in KINDS:
            raise KeyError(kind)
        with self._lock:
            self._planned.extend([None] * after)
            self._planned.append(kind)

    def next(self) -> str | None:
        """Return the fault for the request in hand, or None if the request is to go well."""
        with self._lock:
            if self._planned:
                kind = self._planned.popleft()
            elif self._random.random() < self.rate:
                kind = self._random.choice(self._kinds)
            else:
                kind = None

            if kind is not None:
                self.injected[kind] += 1
            return kind


class LateReplies:
    """Acts out the faults "stale" and "cut" on a stream of bytes.

    The bytes that are held back go out in front of the next reply. By then the client has given up
    on them, whatever its timeout.
    """

    def __init__(self) -> None:
        self._held_back = b""

    def due(self, reply: bytes, fault: str | None) -> bytes:
        """Return the bytes to send now, and hold back the part of `reply` that the fault delays."""
        if fault == "stale":
            on_time = 0
        elif fault == "cut":
            on_time = len(reply) // 2
        else:
            on_time = len(reply)

        due = self._held_back + reply[:on_time]
        self._held_back = reply[on_time:]
        return due
