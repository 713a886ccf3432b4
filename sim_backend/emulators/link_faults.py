"""Faults for a server to act out on its link."""

import random
import threading
from collections import Counter, deque
from collections.abc import Sequence

KINDS = {
    "timeout": "the request is lost: nothing is done and no reply comes",
    "stale": "the request is carried out, but its reply comes after the client has given up",
    "cut": "the request is carried out, and only part of its reply comes",
    "drop": "the request is carried out, and the connection closes in place of a reply",
    "unplug": "the instrument's cable is out for a moment, which resets one that takes its power from that cable",
    "reset": "the request is carried out; the instrument then restarts, with its outputs and lines as at power-up",
}
#: Those that leave every instrument as it was, so that a run must come through them unharmed.
HARMLESS = ("timeout", "stale", "cut", "drop")


def harmless_kinds(protocol: str) -> tuple[str, ...]:
    """Unplugging resets a Pico and the NI emulator's digital device, which have no power but USB."""
    return HARMLESS if protocol in ("daqmx", "pico") else (*HARMLESS, "unplug")


class LinkFaults:
    """Says, request by request, what is to go wrong: those asked for, and others at a seeded `rate`."""

    def __init__(self, rate: float = 0.0, kinds: Sequence[str] = HARMLESS, seed: int = 0) -> None:
        self.rate = rate
        self.injected: Counter[str] = Counter()
        self._kinds = list(kinds)
        self._random = random.Random(seed)
        self._planned: deque[str | None] = deque()
        self._lock = threading.Lock()

    def inject(self, kind: str, after: int = 0) -> None:
        """Spoil one request, once this many more have gone well."""
        if kind not in KINDS:
            raise KeyError(kind)
        with self._lock:
            self._planned.extend([*[None] * after, kind])

    def next(self) -> str | None:
        """The fault for the request in hand, if any."""
        with self._lock:
            if self._planned:
                kind = self._planned.popleft()
            else:
                kind = (
                    self._random.choice(self._kinds) if self._random.random() < self.rate else None
                )
            if kind is not None:
                self.injected[kind] += 1
            return kind
