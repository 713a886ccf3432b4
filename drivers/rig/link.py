"""One open device, with what it takes to carry on after its link fails."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from drivers.errors import HardwareError, InputError, LinkError, PowerLossError, UnreachableError
from drivers.ports import Channels, Clock, Reporting
from drivers.rig.interrupts import InterruptGuard
from drivers.spec.rig_file import Timing

T = TypeVar("T")
#: Told of what a record should hold: `notify(kind, message, **details)`.
Notify = Callable[..., None]

# Few, so that a dead port is reported promptly, and a dead device holds up no exit.
_OPEN_RETRIES = 2
_MAKE_SAFE_ATTEMPTS = 3


class Link:
    """Every write is of levels, never of changes, so repeating an exchange is always harmless."""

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
        self.identity: str | None = None
        self.outputs: Channels = ()
        # To put back after a reconnection: the last write to each set of outputs, oldest first.
        self._written: dict[Channels, Sequence[float]] = {}
        self.switches: dict[str, bool] = {}
        #: The switches whose last write the device has confirmed.
        self.known_switches: dict[str, bool] = {}
        # Live outputs have been noted as zero, and the device has yet to take that.
        self._unconfirmed = False
        #: Called once the device has been reopened, to put back its outputs and switches if that is safe.
        self.restore: Callable[[Link], None] = Link.rewrite
        #: The same while the rig is being made safe, when all that is put back is zeros.
        self.restore_zeros: Callable[[Link], None] = Link.rewrite
        #: How many times the link has failed.
        self.outages = 0
        #: It has failed, and what happened meanwhile has yet to be found out.
        self.unchecked = False
        self._reconnecting = self._closed = False
        self._timing = timing
        self._clock = clock
        self._guard = guard
        self._notify = notify
        if isinstance(device, Reporting):
            device.report_to(notify)

    def open(self) -> None:
        self._closed = False
        for _ in range(min(self._timing.reconnects, _OPEN_RETRIES)):
            with contextlib.suppress(LinkError):
                self.identity = self.device.open()
                return
            self.device.close()
        self.identity = self.device.open()

    def close(self) -> None:
        self.identity = None
        self._closed = True
        self.unchecked = False
        self.known_switches = {}
        self.device.close()

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        if self._guard.halt is not None:
            raise self._guard.halt
        if not self._guard.held:
            with self._guard:
                return self.call(method, *arguments)
        if self._closed:
            raise InputError(f"{self.name}: has been closed, with its rig; open that again")
        if self._reconnecting:
            return method(*arguments)  # The reconnection under way does any retrying.
        try:
            if self.unchecked:
                raise LinkError(f"{self.name}: had not recovered from an earlier fault")
            return method(*arguments)
        except LinkError as error:
            return self._retry(error, method, arguments, patient=True)

    def insist(self, method: Callable[..., T], *arguments: Any) -> T:
        """As `call`, for a rig that is being made safe: there are few attempts, and nothing interrupts them."""
        try:
            return method(*arguments)
        except LinkError as error:
            return self._retry(error, method, arguments, patient=False)

    def write(
        self, method: Callable[..., T], channels: Channels, volts: Sequence[float], *more: Any
    ) -> T:
        """Make a call that begins by setting these outputs.

        One turn covers the note too, or a thread that was making safe would write these in place of its zeros.
        """
        if not self._guard.held:
            with self._guard:
                return self.write(method, channels, volts, *more)
        if not self._closed:
            self.note(channels, volts)
        return self.call(method, channels, volts, *more)

    def note(self, channels: Channels, volts: Sequence[float]) -> None:
        """Remember what these outputs are being set to."""
        self._written.pop(channels, None)
        self._written[channels] = volts

    def note_zero(self) -> None:
        """Remember every output as at 0 V and every switch as open."""
        self._unconfirmed = self.may_be_live()
        self._written = {}
        self.switches = dict.fromkeys(self.switches, False)

    def may_be_live(self) -> bool:
        return self._unconfirmed or any(self.volts().values())

    def volts(self) -> dict[str, float]:
        """What each output was last set to."""
        volts = dict.fromkeys(self.outputs, 0.0)
        for channels, values in list(self._written.items()):
            volts.update(zip(channels, values, strict=True))
        return volts

    def write_switches(self, levels: dict[str, bool]) -> None:
        with self._guard:
            self.switches.update(levels)
            self.call(self._set_switches, levels)

    def rewrite(self) -> None:
        """Write the outputs, then the switches, once and with no retry."""
        if volts := self.volts():
            self.device.write_volts(tuple(volts), list(volts.values()))
        self._unconfirmed = False
        if self.switches:
            self._set_switches(self.switches)

    def reconnect_and_rewrite(self) -> None:
        """For when `rewrite` has failed. No interruption may cut this short."""
        self._retry(
            LinkError(f"{self.name}: failed while being made safe"), lambda: None, (), patient=False
        )

    def _set_switches(self, levels: dict[str, bool]) -> None:
        known = self.known_switches
        self.known_switches = {
            line: level for line, level in known.items() if levels.get(line, level) == level
        }
        self.device.write_lines(tuple(levels), list(levels.values()))
        self.known_switches.update(levels)

    def _reopen(self) -> None:
        with contextlib.suppress(HardwareError):
            self.device.close()
        identity = self.device.open()
        if identity != self.identity:
            self.device.close()
            raise HardwareError(
                f"{self.name}: was {self.identity!r} and came back as {identity!r}; check its address and cable"
            )

    def _retry(
        self,
        first: LinkError,
        method: Callable[..., T],
        arguments: tuple[Any, ...],
        *,
        patient: bool,
    ) -> T:
        """Without patience the rig is being made safe, so only zeros are written, and the checks come later."""
        self.outages += 1
        self.unchecked = True
        last: HardwareError = first
        attempts = self._timing.reconnects if patient else _MAKE_SAFE_ATTEMPTS
        for attempt in range(attempts):
            if attempt and patient:
                self._wait(min(self._timing.reconnect_s * 2 ** (attempt - 1), 30.0))
            elif attempt:
                self._clock.sleep(self._timing.reconnect_s)
            nested = self._reconnecting
            self._reconnecting = True
            try:
                self._reopen()
                (self.restore if patient else self.restore_zeros)(self)
                result = method(*arguments)
            except (PowerLossError, UnreachableError):
                raise
            except HardwareError as error:
                # Whatever keeps a device from reopening may pass: a USB device takes time to reappear.
                last = error
            else:
                self.unchecked = not patient
                self._notify(
                    "retry", f"{first} (reconnected)", device=self.name, attempts=attempt + 1
                )
                return result
            finally:
                self._reconnecting = nested
        raise UnreachableError(f"{last} (gave up on {self.name} after {attempts} reconnections)")

    def _wait(self, seconds: float) -> None:
        for _ in range(10):
            self._guard.raise_pending()
            self._clock.sleep(seconds / 10)
