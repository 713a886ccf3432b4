"""Stands in for an instrument maker's library, with one imaginary box on a simulated divider.

Like a real instrument, the box runs in real time and holds its outputs between connections.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from twinrig import HardwareError, SimulatedBench

#: The serial number of the only box that there is.
SERIAL = "A123"


class Refused(Exception):
    """The box understood a request, and cannot carry it out."""


class _Hardware:
    """The box itself, with the board that is wired to it. It outlives each connection."""

    def __init__(self) -> None:
        self.bench = SimulatedBench(Path(__file__).with_name("bench.toml"), prefix="box:")
        self.last_call_s = time.perf_counter()


@cache
def _hardware() -> _Hardware:
    return _Hardware()


class Box:
    """A connection to the box that has this serial number."""

    def __init__(self, serial: str, timeout_s: float) -> None:
        self.serial = serial
        self.timeout_s = timeout_s
        self._connected = False

    def connect(self) -> str:
        """Connect, and return the box's identity."""
        if self.serial != SERIAL:
            raise TimeoutError(f"box {self.serial} did not answer within {self.timeout_s:g} s")
        self._connected = True
        return f"Acme box {self.serial}"

    def disconnect(self) -> None:
        self._connected = False

    def set_analog(self, channels: Sequence[str], volts: Sequence[float]) -> None:
        with self._request() as bench:
            bench.write_volts(tuple(channels), volts)

    def get_analog(self, channels: Sequence[str]) -> list[float]:
        with self._request() as bench:
            return bench.read_volts(tuple(channels))

    def set_digital(self, lines: Sequence[str], levels: Sequence[bool]) -> None:
        with self._request() as bench:
            bench.write_lines(tuple(lines), levels)

    def get_digital(self, lines: Sequence[str]) -> list[bool]:
        with self._request() as bench:
            return bench.read_lines(tuple(lines))

    @contextmanager
    def _request(self) -> Iterator[SimulatedBench]:
        """Yield the simulated bench for one request, and raise its errors as `Refused`."""
        if not self._connected:
            raise ConnectionError(f"box {self.serial} is not connected")

        # The simulated board keeps virtual time, so it must be told how long the caller has waited.
        hardware = _hardware()
        now_s = time.perf_counter()
        hardware.bench.sleep(now_s - hardware.last_call_s)
        hardware.last_call_s = now_s
        try:
            yield hardware.bench
        except HardwareError as error:
            raise Refused(str(error)) from None
