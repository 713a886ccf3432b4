"""After a reconnection, find out what happened to the boards before they are driven again.

An instrument that comes back may have been reset meanwhile. Its outputs and lines then went to
their power-up state, which can switch the boards off and can clock them.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn

from drivers.errors import HardwareError, PowerLossError, UnreachableError
from drivers.ports import Latching, Reporting
from drivers.rig.channels import Instruments, share_out
from drivers.rig.connection import Connection
from drivers.rig.link import Link
from drivers.rig.supply_voltage import SupplyCheck
from drivers.rig.trigger import Trigger
from drivers.spec.wiring import split_channel

#: An output set to less than this cannot be told from one that a reset has put at 0 V.
_TELLING_VOLTS = 0.2

_HOW_TO_RESTORE = (
    "Every edge has forgotten its training. Switch the boards on with `twinrig reset`. Then `twinrig resume` "
    "writes back the run's snapshot if it has one, and `twinrig restore` any other; without one, train afresh"
)


class Recovery:
    def __init__(
        self,
        instruments: Instruments,
        trigger: Trigger,
        voltage: SupplyCheck,
        connection: Callable[[], Connection],
        make_safe: Callable[[], None],
    ) -> None:
        spec = instruments.spec
        self._links: Mapping[str, Link] = instruments.links
        self._supplies = share_out(spec.wiring.supply, self._links)
        self._trigger = trigger
        self._voltage = voltage
        self._connection = connection
        self._make_safe = make_safe
        self._notify = instruments.notify
        self._sleep = instruments.clock.sleep
        self._settle_s = max(spec.timing.settle_s, spec.timing.cascade_s)
        #: The supply has been seen on, and not switched since, so finding it off is a loss.
        self.expects_power = False
        #: Reconnections so far, for those who check the network by its answers after each.
        self.count = 0
        #: See `patiently`.
        self.patient = False
        self._wipe_checks: list[Callable[[], None]] = []
        self._reported: dict[tuple[str, str], int] = {}
        for link in self._links.values():
            link.restore = self._restore
        trigger.link.restore_zeros = self._restore_zeros

    @contextlib.contextmanager
    def patiently(self) -> Iterator[None]:
        """For work that makes the rig safe on its way, and then goes on.

        A device that fails just then gets every reconnection, and not only the few of a rig that is stopping.
        """
        before = self.patient
        self.patient = True
        try:
            yield
        finally:
            self.patient = before

    @contextlib.contextmanager
    def checking(self, check: Callable[[], None]) -> Iterator[None]:
        """Have `check_not_wiped` call this. It takes the network's earlier answers, which only the caller has."""
        self._wipe_checks.append(check)
        try:
            yield
        finally:
            self._wipe_checks.pop()

    def check_not_wiped(self) -> None:
        """Raise if the boards lost power and got it back around a reconnection. Call it before storing a result."""
        for check in self._wipe_checks:
            check()

    def check_supply(self) -> None:
        """Raise unless the boards' supply is on, at its voltage. A rig with none wired is taken to be powered."""
        for link, channels, _ in self._supplies:
            if not link.call(link.device.powered, channels):
                self._supply_is_off(link)
        self._voltage.before_driving()
        self.expects_power = True

    def power_lost(self, finding: str) -> NoReturn:
        """Make the rig safe, record the loss, and raise with the way to restore."""
        self.expects_power = False
        self._trigger.forget_level()  # No step counts on boards that have forgotten all of them.
        error = PowerLossError(f"the boards lost power: {finding}. {_HOW_TO_RESTORE}")
        try:
            self._make_safe()
        except HardwareError as further:
            error.add_note(str(further))
        else:
            with contextlib.suppress(HardwareError):
                self._trigger.read_level()
        self._notify("power_loss", f"the boards lost power: {finding}")
        raise error

    def after_making_safe(self) -> None:
        """Zeros harm nothing, so making safe asks its questions last, and gives up on them sooner."""
        reconnected = [
            link for link in self._links.values() if link.unchecked and link.identity is not None
        ]
        if not reconnected:
            return
        self.count += 1
        for link, channels, _ in self._supplies if self.expects_power else ():
            # A supply that does not answer is asked again before the next voltage, by `check_supply`.
            with contextlib.suppress(UnreachableError):
                if not link.insist(link.device.powered, channels):
                    self._supply_is_off(link)
        for link in reconnected:
            with contextlib.suppress(UnreachableError):
                if link is self._trigger.link:
                    link.insist(self._trigger.look)
                link.unchecked = False

    def _restore(self, link: Link) -> None:
        """For a device that has just been reopened, and to which nothing has been written yet."""
        self.count += 1
        if self.expects_power:
            try:
                self.check_supply()
            except UnreachableError as error:
                raise UnreachableError(
                    f"{link.name} is back, but the boards' supply cannot be read: {error}"
                ) from None
        has_trigger = link is self._trigger.link
        if has_trigger:
            self._trigger.look()
        self._look_for_reset(link, has_trigger)
        link.rewrite()
        if has_trigger:
            # On some devices the first write to a line turns its whole port into outputs.
            self._trigger.look()
        self._sleep(self._settle_s)

    def _restore_zeros(self, link: Link) -> None:
        # Writing the switches can move the trigger back, and hide that it had moved. Nothing may stop the write.
        with contextlib.suppress(Exception):
            self._trigger.look()
        link.rewrite()

    def _supply_is_off(self, link: Link) -> NoReturn:
        if self.expects_power:
            self.power_lost(f"their supply on {link.name} was found switched off")
        raise HardwareError(
            f"{link.name}: the boards' supply is off; switch it on with `twinrig reset`"
        )

    def _look_for_reset(self, link: Link, has_trigger: bool) -> None:
        if has_trigger and isinstance(link.device, Latching) and link.device.keeps_trigger():
            has_trigger = False  # No reset can have moved it.
        if isinstance(link.device, Reporting) and not has_trigger:
            return  # It has said itself whether it was reset, which its open switches would only suggest.
        # The line's level shows an odd number of steps. A write that a reset undid leaves an even number.
        maybe_undone = has_trigger and self._trigger.write_seems_lost
        kept = self._kept_switches(link)
        if kept is None and maybe_undone:
            kept = self._kept_outputs(link)
        if kept is False:
            self._report(
                link,
                "device_reset",
                f"{link.name} came back without what was written to it: it was reset",
            )
        if has_trigger and (kept is False or (kept is None and maybe_undone)):
            cause = (
                "was reset"
                if kept is False
                else "failed in a write to the trigger, and may have been reset"
            )
            message = f"{link.name} {cause}, so the board may have made steps that nobody saw"
            self._report(link, "trigger_unknown", message)

    def _kept_switches(self, link: Link) -> bool | None:
        """Whether its switches are as they were set. None if a reset could have left them so too."""
        known = link.known_switches
        if known and link.device.read_lines(tuple(known)) != list(known.values()):
            return False
        return True if len(set(known.values())) == 2 else None

    def _kept_outputs(self, link: Link) -> bool | None:
        """Whether the nodes that it drives still read as they were set. None if none of them can tell."""
        connection = self._connection()
        volts = link.volts()
        telling = {
            terminal: volts[local]
            for terminal, channel in connection.drives.items()
            for device, local in [split_channel(channel)]
            if device == link.name and terminal in connection.instruments.spec.wiring.sense
            if abs(volts[local]) >= _TELLING_VOLTS
        }
        if not telling:
            return None
        return any(
            got / asked > 0.5
            for got, asked in zip(connection.read(telling), telling.values(), strict=True)
        )

    def _report(self, link: Link, kind: str, message: str) -> None:
        """Once for each outage, however many attempts it takes."""
        if self._reported.get((link.name, kind)) != link.outages:
            self._reported[link.name, kind] = link.outages
            self._notify(kind, message, device=link.name)
