"""Hold the boards' supply to the voltage that the rig file states."""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from drivers.errors import HardwareError
from drivers.ports import Clock, SupplyVoltage
from drivers.rig.channels import share_out
from drivers.rig.link import Link
from drivers.spec.rig_file import RigSpec

_TOLERANCE = 0.05
#: A supply's own meter can lag its output by most of a second.
_READINGS_WHILE_RISING = 5

_log = logging.getLogger("twinrig")


class _Rail(NamedTuple):
    channel: str
    stated: float
    #: None where the instrument cannot tell.
    found: float | None

    @property
    def wrong(self) -> bool:
        return self.found is not None and not abs(self.found - self.stated) <= _TOLERANCE * abs(
            self.stated
        )

    @property
    def rising(self) -> bool:
        return self.found is not None and abs(self.found) < abs(self.stated)


class SupplyCheck:
    """With no `supply_volts` in the rig file, it asks nothing and refuses nothing."""

    def __init__(self, spec: RigSpec, links: Mapping[str, Link], clock: Clock) -> None:
        self._spec = spec
        self._clock = clock
        self._shares = share_out(spec.wiring.supply, links) if spec.wiring.supply_volts else []

    def before_switching(self) -> None:
        self._refuse(
            list(self._rails(measured=False)),
            "is set to",
            "set it to that, or correct the rig file",
        )

    def before_driving(self) -> None:
        self.before_switching()
        self._refuse_measured(list(self._rails(measured=True)), "")

    def after_switching_on(self) -> None:
        """Switch the supply off again if it does not come up to its voltage."""
        rails = list(self._rails(measured=True))
        for _ in range(_READINGS_WHILE_RISING - 1):
            wrong = [rail for rail in rails if rail.wrong]
            if not wrong or not all(rail.rising for rail in wrong):
                break
            self._clock.sleep(self._spec.timing.power_on_s)
            rails = list(self._rails(measured=True))
        if any(rail.wrong for rail in rails):
            for link, channels, _ in self._shares[::-1]:
                link.call(link.device.set_power, channels, False)
        self._refuse_measured(rails, ". It was switched off again")
        for rail in rails:
            if rail.found is None and not self._spec.in_process:
                _log.warning(
                    "%s cannot measure the supply; check with a meter that it gives %g V", *rail[:2]
                )

    def _rails(self, *, measured: bool) -> Iterator[_Rail]:
        wiring = self._spec.wiring
        for link, channels, places in self._shares:
            found = None
            if isinstance(device := link.device, SupplyVoltage):
                found = link.call(
                    device.supply_measurement if measured else device.supply_setting, channels
                )
            for n, place in enumerate(places):
                yield _Rail(
                    wiring.supply[place],
                    wiring.supply_volts[place],
                    None if found is None else found[n],
                )

    def _refuse_measured(self, rails: list[_Rail], outcome: str) -> None:
        self._refuse(
            rails, "measures", f"check its current limit, and the boards for a short{outcome}"
        )

    def _refuse(self, rails: list[_Rail], verb: str, cure: str) -> None:
        faults = [
            f"{rail.channel}: the boards' supply {verb} {rail.found:.3g} V, but wiring.supply_volts in "
            f"{self._spec.name} is {rail.stated:g} V; {cure}"
            for rail in rails
            if rail.wrong
        ]
        if faults:
            raise HardwareError("\n".join(faults))
