"""Check each channel, or "rail", of the boards' supply against the voltage in the rig file."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from drivers.errors import HardwareError
from drivers.ports import Clock, SupplyVoltage
from drivers.rig.channels import Share, share_out
from drivers.rig.link import Link
from drivers.spec.rig_file import RigSpec

#: A rail may be off by this share of its stated voltage, as is usual for a logic supply.
_TOLERANCE = 0.05
#: A rising rail is read this many times, since a supply's meter can lag by most of a second.
_READINGS_WHILE_RISING = 5
_MEASURED_CURE = "check its current limit, and the boards for a short"

_log = logging.getLogger("twinrig")


class _Rail(NamedTuple):
    """One channel of the supply."""

    channel: str
    stated_volts: float
    #: The channel's setting or its measurement. It is None if the instrument cannot tell.
    found_volts: float | None

    @property
    def is_wrong(self) -> bool:
        """Whether the rail was found outside its tolerance. A NaN counts as outside."""
        if self.found_volts is None:
            return False
        miss_volts = abs(self.found_volts - self.stated_volts)
        return not miss_volts <= _TOLERANCE * abs(self.stated_volts)

    @property
    def may_be_rising(self) -> bool:
        """Whether the rail was found short of its voltage."""
        return self.found_volts is not None and abs(self.found_volts) < abs(self.stated_volts)


class SupplyCheck:
    """Refuses a supply at the wrong voltage. Without `wiring.supply_volts` it checks nothing."""

    def __init__(self, spec: RigSpec, links: Mapping[str, Link], clock: Clock) -> None:
        self._spec = spec
        self._clock = clock
        self._supplies: list[Share] = []
        if spec.wiring.supply_volts:
            self._supplies = share_out(spec.wiring.supply, links)

    def before_switching(self) -> None:
        """Raise if the supply is set to the wrong voltage."""
        rails = self._read_rails(measured=False)
        self._refuse_wrong(rails, "is set to", "set it to that, or correct the rig file")

    def before_driving(self) -> None:
        """Raise if the supply is set to the wrong voltage, or measures wrong."""
        self.before_switching()
        self._refuse_wrong(self._read_rails(measured=True), "measures", _MEASURED_CURE)

    def after_switching_on(self) -> None:
        """Switch off again and raise if a rail does not come up. Warn if one cannot be measured."""
        rails = self._measure_once_risen()
        if any(rail.is_wrong for rail in rails):
            for supply in reversed(self._supplies):
                supply.link.call(supply.link.device.set_power, supply.channels, False)
        self._refuse_wrong(rails, "measures", f"{_MEASURED_CURE}. It was switched off again")

        for rail in rails:
            if rail.found_volts is None and not self._spec.in_process:
                _log.warning(
                    "%s cannot measure the supply; check with a meter that it gives %g V",
                    rail.channel,
                    rail.stated_volts,
                )

    def _measure_once_risen(self) -> list[_Rail]:
        """Measure the rails, and do so again for a while if their only fault is to be low."""
        rails = self._read_rails(measured=True)
        for _ in range(_READINGS_WHILE_RISING - 1):
            wrong = [rail for rail in rails if rail.is_wrong]
            if not wrong or not all(rail.may_be_rising for rail in wrong):
                break
            self._clock.sleep(self._spec.timing.power_on_s)
            rails = self._read_rails(measured=True)
        return rails

    def _read_rails(self, *, measured: bool) -> list[_Rail]:
        """Return every rail, with the voltage that it measures or else the one it is set to."""
        wiring = self._spec.wiring
        rails = []
        for supply in self._supplies:
            found = _ask_volts(supply, measured)
            for index, place in enumerate(supply.places):
                found_volts = None if found is None else found[index]
                rails.append(_Rail(wiring.supply[place], wiring.supply_volts[place], found_volts))
        return rails

    def _refuse_wrong(self, rails: list[_Rail], verb: str, cure: str) -> None:
        """Raise if any rail is wrong, with a line for each that is."""
        faults = [
            f"{rail.channel}: the boards' supply {verb} {rail.found_volts:.3g} V, but "
            f"wiring.supply_volts in {self._spec.name} is {rail.stated_volts:g} V; {cure}"
            for rail in rails
            if rail.is_wrong
        ]
        if faults:
            raise HardwareError("\n".join(faults))


def _ask_volts(supply: Share, measured: bool) -> list[float] | None:
    """Return one supply's measurements or else its settings, or None if it cannot tell."""
    device = supply.link.device
    if not isinstance(device, SupplyVoltage):
        return None
    if measured:
        return supply.link.call(device.supply_measurement, supply.channels)
    return supply.link.call(device.supply_setting, supply.channels)
