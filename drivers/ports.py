"""The ports: all that twinrig asks of an instrument, real or simulated.

A port is a group of methods, with nothing to inherit. The first four are enough to train a
network. All the others are optional, and twinrig uses each if a driver has its methods.

Channels have their names from the rig file, without the `device:` prefix. They are given as tuples,
which recur call after call and so make good cache keys. No call may wait without a deadline.
A driver raises `LinkError` if reopening the instrument might help, and otherwise `HardwareError`.
One that refuses to move the trigger while its outputs are overloaded raises `OverloadError`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Channels = tuple[str, ...]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


# The essential ports. Every driver is a `Device`, and a rig's devices together need the next three.


class Device(Protocol):
    """An instrument. Its constructor checks its settings, and only `open` touches anything."""

    def resources(self) -> Sequence[str]:
        """Name what must be locked against other sessions, always in the same spelling."""

    def open(self) -> str:
        """Connect and return the instrument's identity, changing no output. May follow `close`."""

    def close(self) -> None:
        """Disconnect, changing no output, even if the link is dead or was never opened."""


@runtime_checkable
class AnalogOut(Protocol):
    """Outputs that drive nodes."""

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set some outputs, and return once the instrument has done it.

        Args:
            channels: The outputs to set. All others stay as they are.
            volts: The voltage for each.
        """


@runtime_checkable
class AnalogIn(Protocol):
    """Inputs that read nodes."""

    def read_volts(self, channels: Channels) -> list[float]:
        """Return the voltages of some inputs. An overloaded input reads as infinite.

        Args:
            channels: The inputs to read, in one scan.
        """


@runtime_checkable
class DigitalOut(Protocol):
    """Logic lines, for the trigger and the switches."""

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set some lines, and return once the instrument has done it.

        Args:
            lines: The lines to set. All others stay as they are.
            levels: The level for each. True is high.
        """

    def read_lines(self, lines: Channels) -> list[bool]:
        """Return the present levels of some lines.

        Args:
            lines: The lines to read back.
        """


# Optional ports, for the boards' supply.


@runtime_checkable
class Supply(Protocol):
    """A supply that can switch the boards off and on."""

    def set_power(self, channels: Channels, on: bool) -> None:
        """Switch the boards' supply.

        Args:
            channels: The supply's channels that feed the boards.
            on: True to switch them on, and False to switch them off.
        """

    def powered(self, channels: Channels) -> bool:
        """Say whether the boards' supply is on.

        Args:
            channels: The supply's channels, all of which must be on.
        """


@runtime_checkable
class SupplyVoltage(Protocol):
    """A `Supply` whose voltage can be checked against the one that the rig file states."""

    def supply_setting(self, channels: Channels) -> list[float] | None:
        """Return the voltage that each channel is set to, or None if the supply cannot tell.

        Args:
            channels: The supply's channels, which may be on or off.
        """

    def supply_measurement(self, channels: Channels) -> list[float] | None:
        """Return the voltage that each channel gives now, or None if the supply has no meter.

        Args:
            channels: The supply's channels.
        """


# Optional ports, for speed.


@runtime_checkable
class Scanner(Protocol):
    """An instrument that can apply and read many rows of voltages on one hardware clock."""

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        """Apply each row of voltages in turn, let the network settle, and read it.

        Args:
            outputs: The outputs to set.
            rows: The voltages, with a column for each output.
            inputs: The inputs to read.
            settle_s: The wait between applying a row and reading it.

        Returns:
            A row of readings for each row of voltages, or None if these channels share no clock.
        """


@runtime_checkable
class ScanTimes(Protocol):
    """A `Scanner` whose rows are not evenly spaced in time."""

    def scan_times_s(self) -> Floats:
        """Return when each row of the last scan was read. Only the differences matter."""


@runtime_checkable
class Sequencer(Protocol):
    """An instrument that can write, wait and then read or trigger, all in one exchange.

    If it has every output, input and line of the rig, a step takes two exchanges in place of four.
    """

    def write_then_read(
        self, outputs: Channels, volts: Sequence[float], settle_s: float, inputs: Channels
    ) -> list[float]:
        """Do what `write_volts`, a wait and `read_volts` would, and return the readings.

        Args:
            outputs: The outputs to set.
            volts: The voltage for each.
            settle_s: The wait between writing and reading.
            inputs: The inputs to read.
        """

    def write_then_trigger(
        self,
        outputs: Channels,
        volts: Sequence[float],
        settle_s: float,
        line: str,
        level: bool,
        hold_s: float,
    ) -> None:
        """Do what `write_volts`, a wait and `write_lines` would.

        Args:
            outputs: The outputs to set.
            volts: The voltage for each.
            settle_s: The wait between setting the outputs and setting the line.
            line: The trigger's line.
            level: The level to put that line at.
            hold_s: The call may return at once, but the instrument must put off any later write
                or reading until the line has held its level for this long.
        """


# Optional ports, by which a driver tells twinrig how its instrument behaves.


@runtime_checkable
class Nonlinear(Protocol):
    """An instrument whose converters are far enough from a straight line to spoil a measurement."""

    def dither_volts(self) -> float:
        """Return how far a reading must be swept for the non-linearity to average out."""


@runtime_checkable
class Shrinking(Protocol):
    """An instrument that scales all its voltages down by itself, for a step that overloads it.

    That is right only for a linear network. A new driver should raise `OverloadError` instead.
    """

    def step_swing(self) -> float:
        """Return the share of their size at which the last step's voltages were applied."""


@runtime_checkable
class Restarting(Protocol):
    """An instrument that cannot promise to leave its outputs alone when it is opened."""

    def restarts_on_opening(self) -> bool:
        """Say whether `open` may restart the instrument, and so change its outputs."""


@runtime_checkable
class Latching(Protocol):
    """An instrument that holds the trigger in a latch, so that a reset cannot move it."""

    def keeps_trigger(self) -> bool:
        """Say whether the trigger stays at its level when the instrument is reset."""


@runtime_checkable
class Reporting(Protocol):
    """An instrument that adds its own events to a run's record.

    It must report each reset of its own, as an event of the kind "device_reset".
    """

    def report_to(self, notify: Callable[..., None]) -> None:
        """From now on, call `notify(kind, message, **details)` for each event."""


# Optional ports, chiefly for simulators.


@runtime_checkable
class Clock(Protocol):
    """A source of time. A device that has one becomes the rig's clock, in place of real time."""

    def now(self) -> float:
        """Return the seconds since some fixed moment."""

    def sleep(self, seconds: float) -> None:
        """Let time pass.

        Args:
            seconds: The least time that must pass.
        """


@runtime_checkable
class Peekable(Protocol):
    """A bench that a display can read without disturbing a run."""

    def peek_volts(self, channels: Channels) -> list[float]:
        """Read these inputs in a way that takes no time from a run and changes no later reading."""


@runtime_checkable
class Checkpointable(Protocol):
    """A bench that dies with the process, so that each run's checkpoint must keep its state."""

    def dump_state(self) -> dict[str, Any]:
        """Return the bench's whole state as JSON values. The caller only stores them."""

    def load_state(self, state: Mapping[str, Any], outlived: bool) -> bool:
        """Take on a stored state, unless this bench has been used or reset since it was made.

        Args:
            state: What `dump_state` returned.
            outlived: Whether the earlier bench went on stepping after `state` was stored.

        Returns:
            Whether the state was taken on.
        """


@runtime_checkable
class SelfPatching(Protocol):
    """A bench that can do for itself what otherwise takes an operator."""

    def plug(self, cables: Mapping[str, str]) -> None:
        """Plug each output into its socket (`A`, `free.A` or `clamped.A`), and unplug the rest."""

    def cut(self, edge: str) -> None:
        """Pull this edge out of both twins."""
