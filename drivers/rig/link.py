"""One open device, with what it takes to carry on after its link fails."""

import contextlib
from collections.abc import Callable, Sequence
from threading import get_ident
from typing import Any, TypeVar

from drivers.errors import (
    HardwareError,
    InputError,
    LinkError,
    OverloadError,
    PowerLossError,
    UnreachableError,
)
from drivers.ports import Channels, Clock, Reporting
from drivers.rig.interrupts import InterruptGuard
from drivers.spec.rig_file import Timing

T = TypeVar("T")
#: Is told of each event that a record should hold, as `notify(kind, message, **details)`.
Notify = Callable[..., None]

#: Further tries at the first opening. They are few, so that a wrong address is reported promptly.
_OPEN_RETRIES = 2
#: Reconnections while the rig is being made safe. They are few, so that they hold up no exit.
_MAKE_SAFE_ATTEMPTS = 3
#: The wait between reconnections doubles up to this, so that a device's return is soon noticed.
_LONGEST_WAIT_S = 30.0
#: That wait is made in this many parts, so that Ctrl-C need not wait for all of it.
_WAIT_PARTS = 10


class Link:
    """Makes the calls to one device. If a call fails, it reconnects and makes the call again.

    Every write sets a level, and never asks for a change, so it is always harmless to repeat one.
    The link remembers what was written, in order to put it back after a reconnection.
    """

    def __init__(
        self,
        name: str,
        device: Any,
        timing: Timing,
        clock: Clock,
        guard: InterruptGuard,
        notify: Notify,
    ) -> None:
        self.name = name
        self.device = device
        #: What the device called itself when it was opened. It is None while the link is closed.
        self.identity: str | None = None
        self._timing = timing
        self._clock = clock
        self._guard = guard
        self._notify = notify
        self._closed = False

        #: All of the device's analog outputs that the rig uses.
        self.outputs: Channels = ()
        #: The level that each switch is meant to be at.
        self.switches: dict[str, bool] = {}
        #: The levels of those switches whose last write the device has confirmed.
        self.known_switches: dict[str, bool] = {}
        #: The last write to each group of outputs, oldest first.
        self._written: dict[Channels, Sequence[float]] = {}
        #: Whether outputs that were live are now meant to be at 0 V, but have yet to be written.
        self._zeros_unconfirmed = False

        #: Is called after a reconnection, to put back the outputs and switches if that is safe.
        self.restore: Callable[[Link], None] = Link.rewrite
        #: Takes the place of `restore` while the rig is being made safe, and puts back only zeros.
        self.restore_zeros: Callable[[Link], None] = Link.rewrite
        #: How many times the link has failed.
        self.outages = 0
        #: Whether the link has failed, and nobody has yet checked what that did to the boards.
        self.unchecked = False
        self._reconnecting = False

        if isinstance(device, Reporting):
            device.report_to(notify)

    def open(self) -> None:
        """Open the device, with a few retries, and note its identity."""
        self._closed = False
        for _ in range(min(self._timing.reconnects, _OPEN_RETRIES)):
            with contextlib.suppress(LinkError):
                self.identity = self.device.open()
                return
            self.device.close()
        self.identity = self.device.open()

    def close(self) -> None:
        """Close the device, and refuse all calls until it is opened again."""
        self.identity = None
        self._closed = True
        self.unchecked = False
        self.known_switches = {}
        self.device.close()

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        """Call one of the device's methods under the guard, and reconnect if the link fails."""
        if self._guard.halt is not None:
            raise self._guard.halt
        if not self._guard.held:
            with self._guard:
                return self.call(method, *arguments)
        if self._closed:
            raise InputError(f"{self.name}: has been closed, with its rig; open that again")
        if self._reconnecting:
            return method(*arguments)  # The reconnection that is under way does any retrying.
        try:
            if self.unchecked:
                raise LinkError(f"{self.name}: had not recovered from an earlier fault")
            return method(*arguments)
        except LinkError as error:
            return self._retry(error, method, arguments)

    # Every step makes the next three calls. Each does what `call` or `write` would, in less time.

    def read_volts(self, channels: Channels) -> list[float]:
        """Read these analog inputs."""
        if not self._is_ready():
            return self.call(self.device.read_volts, channels)
        try:
            return self.device.read_volts(channels)
        except LinkError as error:
            return self._retry(error, self.device.read_volts, (channels,))

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Note these voltages, and set the outputs to them."""
        if not self._is_ready():
            self.write(self.device.write_volts, channels, volts)
            return
        self.note(channels, volts)
        try:
            self.device.write_volts(channels, volts)
        except LinkError as error:
            self._retry(error, self.device.write_volts, (channels, volts))

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set these digital lines. Their levels are not noted, so switches use `write_switches`."""
        if not self._is_ready():
            self.call(self.device.write_lines, lines, levels)
            return
        try:
            self.device.write_lines(lines, levels)
        except LinkError as error:
            self._retry(error, self.device.write_lines, (lines, levels))

    def insist(self, method: Callable[..., T], *arguments: Any) -> T:
        """Make a call while the rig is being made safe, with few attempts and no interruption."""
        try:
            return method(*arguments)
        except LinkError as error:
            return self._retry(error, method, arguments, making_safe=True)

    def write(
        self, method: Callable[..., T], channels: Channels, volts: Sequence[float], *more: Any
    ) -> T:
        """Note these voltages, and make the call `method(channels, volts, *more)` that sets them.

        The guard covers the note as well as the call. Otherwise another thread that was making the
        rig safe could find these voltages noted, and write them in place of its zeros.
        """
        if not self._guard.held:
            with self._guard:
                return self.write(method, channels, volts, *more)
        if not self._closed:
            self.note(channels, volts)
        return self.call(method, channels, volts, *more)

    def write_switches(self, levels: dict[str, bool]) -> None:
        """Note these levels, and set the switches to them. True closes a switch."""
        with self._guard:
            self.switches.update(levels)
            self.call(self._set_switches, levels)

    def note(self, channels: Channels, volts: Sequence[float]) -> None:
        """Remember what these outputs are being set to, as the newest write."""
        self._written.pop(channels, None)
        self._written[channels] = volts

    def note_zero(self) -> None:
        """Remember that every output is meant to be at 0 V, and every switch open."""
        self._zeros_unconfirmed = self.may_be_live()
        self._written = {}
        self.switches = dict.fromkeys(self.switches, False)

    def may_be_live(self) -> bool:
        """Say whether any of the device's outputs may be away from 0 V."""
        return self._zeros_unconfirmed or any(self.volts().values())

    def volts(self) -> dict[str, float]:
        """Return the voltage that each output is meant to be at."""
        volts = dict.fromkeys(self.outputs, 0.0)
        # The list is a copy, because another thread may be noting a write.
        for channels, values in list(self._written.items()):
            volts.update(zip(channels, values, strict=True))
        return volts

    def rewrite(self) -> None:
        """Write the outputs and then the switches as they are meant to be, with no retry."""
        volts = self.volts()
        if volts:
            self.device.write_volts(tuple(volts), list(volts.values()))
        self._zeros_unconfirmed = False
        if self.switches:
            self._set_switches(self.switches)

    def reconnect_and_rewrite(self) -> None:
        """Reconnect and write the zeros again, after `rewrite` has failed to make the rig safe."""
        failure = LinkError(f"{self.name}: failed while being made safe")
        # Reconnecting writes the zeros, so there is no further call to make.
        self._retry(failure, lambda: None, (), making_safe=True)

    def _is_ready(self) -> bool:
        """Say whether the link is sound and the guard held, so that a call can be made at once."""
        if self._closed or self._reconnecting or self.unchecked:
            return False
        return self._guard.halt is None and get_ident() in self._guard.threads

    def _set_switches(self, levels: dict[str, bool]) -> None:
        # If the write fails, a switch that it was to move may be at either level.
        self.known_switches = {
            line: level
            for line, level in self.known_switches.items()
            if levels.get(line, level) == level
        }
        self.device.write_lines(tuple(levels), list(levels.values()))
        self.known_switches.update(levels)

    def _retry(
        self,
        failure: LinkError,
        method: Callable[..., T],
        arguments: tuple[Any, ...],
        *,
        making_safe: bool = False,
    ) -> T:
        """Reconnect and repeat a failed call, until it succeeds or the attempts run out.

        While the rig is being made safe only zeros are put back, and the boards are checked later.
        """
        self.outages += 1
        self.unchecked = True
        attempts = _MAKE_SAFE_ATTEMPTS if making_safe else self._timing.reconnects
        restore = self.restore_zeros if making_safe else self.restore

        last_error: HardwareError = failure
        for attempt in range(1, attempts + 1):
            self._wait_before(attempt, making_safe)
            was_reconnecting = self._reconnecting
            self._reconnecting = True
            try:
                self._reopen()
                restore(self)
                result = method(*arguments)
            except (PowerLossError, UnreachableError):
                raise
            except OverloadError:
                # The link is sound again, and it is the step that the device refuses.
                self._note_reconnected(failure, attempt, making_safe)
                raise
            except HardwareError as error:
                # Any other fault may pass. A USB device, for one, takes time to reappear.
                last_error = error
            else:
                self._note_reconnected(failure, attempt, making_safe)
                return result
            finally:
                self._reconnecting = was_reconnecting
        raise UnreachableError(
            f"{last_error} (gave up on {self.name} after {attempts} reconnections)"
        )

    def _wait_before(self, attempt: int, making_safe: bool) -> None:
        """Wait before each attempt but the first. Unless making safe, wait longer each time."""
        if attempt == 1:
            return
        if making_safe:
            self._clock.sleep(self._timing.reconnect_s)
            return
        wait_s = min(self._timing.reconnect_s * 2 ** (attempt - 2), _LONGEST_WAIT_S)
        for _ in range(_WAIT_PARTS):
            self._guard.raise_pending()
            self._clock.sleep(wait_s / _WAIT_PARTS)

    def _reopen(self) -> None:
        """Close the device and open it again, and raise if another instrument answers."""
        with contextlib.suppress(HardwareError):
            self.device.close()
        identity = self.device.open()
        if identity != self.identity:
            self.device.close()
            raise HardwareError(
                f"{self.name}: was {self.identity!r} and came back as {identity!r}; "
                "check its address and cable"
            )

    def _note_reconnected(self, failure: LinkError, attempts: int, making_safe: bool) -> None:
        self.unchecked = making_safe  # Only `restore` checks the boards.
        self._notify("retry", f"{failure} (reconnected)", device=self.name, attempts=attempts)
