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
from drivers.spec.wiring import Terminal, split_channel

#: An output that is set to less than this cannot be told from one that a reset has put at 0 V.
_TELLING_VOLTS = 0.2

_HOW_TO_RESTORE = (
    "Every edge has forgotten its training. Switch the boards on with `twinrig reset`. Then "
    "`twinrig resume` writes back the run's snapshot if it has one, and `twinrig restore` any "
    "other; without one, train afresh"
)


class Recovery:
    """Checks the supply and the trigger when a device comes back, and then rewrites its outputs.

    A `Link` is the line to one device, and calls `_restore` once it has reconnected. `connection`
    returns the terminals that are driven at present, and `make_safe` acts on the whole rig.
    """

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
        #: Whether the supply was seen on, and not switched since. Finding it off is then a loss.
        self.expects_power = False
        #: How many reconnections there have been. The controller probes the network after each.
        self.count = 0
        #: Whether a `carrying_on` block is open.
        self.will_carry_on = False
        #: For each device and kind of event: the last outage for which it was reported.
        self._reported: dict[tuple[str, str], int] = {}
        for link in self._links.values():
            link.restore = self._restore
        trigger.link.restore_zeros = self._restore_zeros

    @contextlib.contextmanager
    def carrying_on(self) -> Iterator[None]:
        """Mark work that makes the rig safe on its way, and then goes on.

        Making safe normally gives up on a device after a few quick attempts, so that nothing holds
        up an exit. Within this block, a device gets all the reconnections that the rig file allows.
        """
        before = self.will_carry_on
        self.will_carry_on = True
        try:
            yield
        finally:
            self.will_carry_on = before

    def check_supply(self) -> None:
        """Raise unless the boards' supply is on, and at its voltage.

        A rig that has no supply wired is taken to be powered.
        """
        for link, channels, _ in self._supplies:
            if not link.call(link.device.powered, channels):
                self._supply_is_off(link)
        self._voltage.before_driving()
        self.expects_power = True

    def power_lost(self, finding: str) -> NoReturn:
        """Make the rig safe, record the loss, and raise an error that quotes the `finding`."""
        self.expects_power = False
        # The boards have forgotten every step, so a change of the trigger meanwhile counts as none.
        self._trigger.forget_level()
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
        """Check the supply and the trigger, if a device was reconnected while making safe.

        Zeros harm nothing, so making safe writes them first and leaves these checks until now.
        """
        reconnected = [
            link for link in self._links.values() if link.unchecked and link.identity is not None
        ]
        if not reconnected:
            return
        self.count += 1
        if self.expects_power:
            for link, channels, _ in self._supplies:
                # If a supply does not answer, `check_supply` asks again before the next voltage.
                with contextlib.suppress(UnreachableError):
                    if not link.insist(link.device.powered, channels):
                        self._supply_is_off(link)
        for link in reconnected:
            with contextlib.suppress(UnreachableError):
                if link is self._trigger.link:
                    link.insist(self._trigger.look)
                link.unchecked = False

    def _restore(self, link: Link) -> None:
        """Check a device that has just been reopened, and put back its outputs and switches."""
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
        self._look_for_reset(link)
        link.rewrite()
        if has_trigger:
            # On some devices the first write to a line turns its whole port into outputs, which
            # can move the trigger.
            self._trigger.look()
        self._sleep(self._settle_s)

    def _restore_zeros(self, link: Link) -> None:
        """Write zeros to the trigger's device, which has been reopened in order to make it safe."""
        # Read the trigger first, because writing the switches can move it back and hide a step.
        # No failure of that reading may keep the zeros from being written.
        with contextlib.suppress(Exception):
            self._trigger.look()
        link.rewrite()

    def _supply_is_off(self, link: Link) -> NoReturn:
        """Raise: as a loss of power if the supply was seen on, and otherwise as a plain error."""
        if self.expects_power:
            self.power_lost(f"their supply on {link.name} was found switched off")
        raise HardwareError(
            f"{link.name}: the boards' supply is off; switch it on with `twinrig reset`"
        )

    def _look_for_reset(self, link: Link) -> None:
        """Report if the device was reset while away, and if that may have made unseen steps."""
        device = link.device
        reset_moves_trigger = link is self._trigger.link
        if reset_moves_trigger and isinstance(device, Latching):
            reset_moves_trigger = not device.keeps_trigger()
        if isinstance(device, Reporting) and not reset_moves_trigger:
            return  # Such a device reports its own resets, so there is nothing to work out.

        # The trigger's level reveals an odd number of steps. If a write to the trigger made a step
        # and a reset then undid the write, there were two steps and the level reveals neither.
        write_maybe_undone = reset_moves_trigger and self._trigger.write_seems_lost
        kept_state = self._kept_switches(link)  # None means that there is no telling.
        if kept_state is None and write_maybe_undone:
            kept_state = self._kept_outputs(link)

        if kept_state is False:
            message = f"{link.name} came back without what was written to it: it was reset"
            self._report(link, "device_reset", message)
            if reset_moves_trigger:
                self._report_unseen_steps(link, "was reset")
        elif kept_state is None and write_maybe_undone:
            cause = "failed in a write to the trigger, and may have been reset"
            self._report_unseen_steps(link, cause)

    def _kept_switches(self, link: Link) -> bool | None:
        """Say whether the device's switches are still as they were set.

        Returns None if they match but are all open or all closed, as a reset could leave them too.
        """
        known = link.known_switches
        if known and link.device.read_lines(tuple(known)) != list(known.values()):
            return False
        some_closed_and_some_open = len(set(known.values())) == 2
        return True if some_closed_and_some_open else None

    def _kept_outputs(self, link: Link) -> bool | None:
        """Say whether any node that the device drives is still nearer its voltage than 0 V.

        Returns None if no node that can be read was set far enough from 0 V to tell.
        """
        connection = self._connection()
        sensed = connection.instruments.spec.wiring.sense
        output_volts = link.volts()
        asked: dict[Terminal, float] = {}
        for terminal, channel in connection.drives.items():
            device, output = split_channel(channel)
            is_readable = device == link.name and terminal in sensed
            if is_readable and abs(output_volts[output]) >= _TELLING_VOLTS:
                asked[terminal] = output_volts[output]
        if not asked:
            return None
        readings = zip(connection.read(asked), asked.values(), strict=True)
        return any(read_volts / asked_volts > 0.5 for read_volts, asked_volts in readings)

    def _report_unseen_steps(self, link: Link, cause: str) -> None:
        message = f"{link.name} {cause}, so the board may have made steps that nobody saw"
        self._report(link, "trigger_unknown", message)

    def _report(self, link: Link, kind: str, message: str) -> None:
        """Send an event once for each outage, however many attempts the reconnection takes."""
        if self._reported.get((link.name, kind)) != link.outages:
            self._reported[link.name, kind] = link.outages
            self._notify(kind, message, device=link.name)
