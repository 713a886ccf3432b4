"""The seam: everything that twinrig asks of an instrument, real or simulated.

A driver is a `Device` plus whichever of the other ports its instrument has. Channels are the
names from the rig file, less the `device:` prefix. The same tuples come back call after call, so
a driver may use them as cache keys. No call may wait without a deadline. A driver raises
`LinkError` for what reopening might cure and `HardwareError` for the rest.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Channels = tuple[str, ...]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Device(Protocol):
    """An instrument. Making one checks its settings; only `open` touches anything."""

    def resources(self) -> Sequence[str]:
        """Name what it occupies, spelled the same however the rig file spells it, for the lock."""

    def open(self) -> str:
        """Connect and return its identity, changing no output. May follow `close`."""

    def close(self) -> None:
        """Let go, changing no output, even if the link is dead or was never opened."""


@runtime_checkable
class AnalogOut(Protocol):
    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set these outputs, leave the others, and return once the instrument has done it."""


@runtime_checkable
class AnalogIn(Protocol):
    def read_volts(self, channels: Channels) -> list[float]:
        """Read these inputs in one scan; an overload reads as infinite."""


@runtime_checkable
class Peekable(Protocol):
    def peek_volts(self, channels: Channels) -> list[float]:
        """Read these inputs for a display, in a way that takes no time from a run and changes no later reading."""


@runtime_checkable
class DigitalOut(Protocol):
    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set these lines, leave the others, and return once the instrument has done it."""

    def read_lines(self, lines: Channels) -> list[bool]:
        """Report the levels that these lines are at now."""


@runtime_checkable
class Scanner(Protocol):
    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        """Apply each row, settle and read, on one hardware clock; None if these channels share none."""


@runtime_checkable
class ScanTimes(Protocol):
    """Optional for a `Scanner`. Without it, a scan's rows are taken to be evenly spaced."""

    def scan_times_s(self) -> Floats:
        """Report when each row of the last scan was read, by the instrument's clock, from any moment."""


@runtime_checkable
class Nonlinear(Protocol):
    def dither_volts(self) -> float:
        """Say how far a reading must be swept for the converters' non-linearity to average out."""


@runtime_checkable
class Shrinking(Protocol):
    """For an instrument that would not clock overloaded outputs, and scales all their voltages down for that step."""

    def step_swing(self) -> float:
        """Report the share of their size at which the last step's voltages were applied."""


@runtime_checkable
class Sequencer(Protocol):
    """Optional, for an instrument with every output, input and line of the rig: a step then takes two exchanges."""

    def write_then_read(
        self, outputs: Channels, volts: Sequence[float], settle_s: float, inputs: Channels
    ) -> list[float]:
        """As `write_volts`, a wait and `read_volts`, in one exchange."""

    def write_then_trigger(
        self,
        outputs: Channels,
        volts: Sequence[float],
        settle_s: float,
        line: str,
        level: bool,
        hold_s: float,
    ) -> None:
        """As `write_volts`, a wait and `write_lines`, in one exchange.

        It may return at once, but must put off any later write or reading until the line has held for `hold_s`.
        """


@runtime_checkable
class Supply(Protocol):
    def set_power(self, channels: Channels, on: bool) -> None:
        """Switch the boards' supply."""

    def powered(self, channels: Channels) -> bool:
        """Report whether all of these channels are on."""


@runtime_checkable
class SupplyVoltage(Protocol):
    """Optional for a `Supply`. Without it, the voltage that the rig file states goes unchecked."""

    def supply_setting(self, channels: Channels) -> list[float] | None:
        """Report the volts that each channel is set to give, whether it is on or off; None if it cannot tell."""

    def supply_measurement(self, channels: Channels) -> list[float] | None:
        """Measure the volts that each channel gives now; None if it cannot."""


@runtime_checkable
class Restarting(Protocol):
    def restarts_on_opening(self) -> bool:
        """Say whether `open` may restart the instrument, and so change its outputs after all."""


@runtime_checkable
class Latching(Protocol):
    def keeps_trigger(self) -> bool:
        """Say whether the trigger stays at its level through a reset, so that the level shows every step."""


@runtime_checkable
class Reporting(Protocol):
    def report_to(self, notify: Callable[..., None]) -> None:
        """Tell `notify(kind, message, **details)` what only the device knows. Each reset of its own is such a thing."""


@runtime_checkable
class Clock(Protocol):
    """Time. A device that keeps its own becomes the rig's clock; otherwise the wall clock is."""

    def now(self) -> float:
        """Seconds since some fixed moment."""

    def sleep(self, seconds: float) -> None:
        """Let at least this long pass."""


@runtime_checkable
class Checkpointable(Protocol):
    """A bench that would die with the process, and so has each run's checkpoint keep its state."""

    def dump_state(self) -> dict[str, Any]:
        """Its whole state as JSON values, which mean nothing to the caller."""

    def load_state(self, state: Mapping[str, Any], outlived: bool) -> bool:
        """Take on that state, unless it has been used or reset since it was made; say whether it did.

        `outlived` says that the bench made further steps after that state, and was then lost.
        """


@runtime_checkable
class SelfPatching(Protocol):
    """A bench that can do for itself what otherwise takes an operator."""

    def plug(self, cables: Mapping[str, str]) -> None:
        """Plug each output channel into its socket (`A`, `free.A` or `clamped.A`); unplug the rest."""

    def cut(self, edge: str) -> None:
        """Pull this edge out of both twins."""
