"""The digital lines: which are driven, and where the others rest.

A line that is not driven follows the resistor on it. The emulated bench has a pull toward off on
each switch and supply line. Its trigger has none, which is the worse case: that line floats high.
"""

from collections.abc import Mapping

from sim_backend.emulators.daqmx.catalog import channels_of, device_of, product_of
from sim_backend.emulators.live import LiveBench


class Lines:
    """The levels of the digital lines, both those that are wired to the board and the spare ones.

    A wired line starts at the board's level, as if an earlier user had driven it so. A spare line
    starts low. `wired` has the bench's name for each wired channel, by its lower-case NI name.
    """

    def __init__(self, wired: Mapping[str, str], live: LiveBench) -> None:
        self._wired = wired
        self._live = live
        with live as bench:
            self._trigger = bench.rig.wiring.trigger
            self._supply = bench.rig.wiring.supply
        #: The level at which the relay powers the boards.
        self.supply_on = True
        self._spare_levels: dict[str, bool] = {}
        self._released: set[str] = set()

    def write(self, lines: list[str], levels: list[bool]) -> None:
        """Drive these lines to these levels. The supply's relays switch before the other lines."""
        wired_levels = {}
        for line, level in zip(lines, levels, strict=True):
            self._spare_levels[line] = level
            if line.lower() in self._wired:
                wired_levels[self._wired[line.lower()]] = level

        with self._live as bench:
            for relay in wired_levels.keys() & self._supply:
                level = wired_levels.pop(relay)
                bench.set_power((relay,), level == self.supply_on)
            if wired_levels:
                bench.write_lines(tuple(wired_levels), list(wired_levels.values()))

    def read(self, lines: list[str]) -> list[bool]:
        """Return the levels of these lines, all at one moment."""
        with self._live:
            return [self._level(line) for line in lines]

    def release(self, lines: list[str]) -> None:
        """Stop driving these lines, as a reset does."""
        self._released.update(lines)
        self.write(lines, [self._resting_level(line) for line in lines])

    def enable(self, lines: list[str]) -> None:
        """Turn on the drivers of these lines, as committing an output task does.

        A line that had been released is then driven low.
        """
        if not self._released:
            return
        enabled = sorted(self._released & _sharing_a_direction(lines))
        if enabled:
            self._released.difference_update(enabled)
            self.write(enabled, [False] * len(enabled))

    def _resting_level(self, line: str) -> bool:
        """Return an undriven line's level: off for a relay, high for the trigger, and else low."""
        wired = self._wired.get(line.lower())
        if wired in self._supply:
            return not self.supply_on
        return wired == self._trigger

    def _level(self, line: str) -> bool:
        wired = self._wired.get(line.lower())
        if wired is None:
            return self._spare_levels.get(line, False)
        with self._live as bench:
            if wired in self._supply:
                return bench.powered((wired,)) == self.supply_on
            return bench.read_lines((wired,))[0]


def _sharing_a_direction(lines: list[str]) -> set[str]:
    """Return these lines, and all others that must be inputs or outputs together with them."""
    ports = {_port_of(line) for line in lines if product_of(line).whole_ports}
    sharing = set(lines)
    for port in ports:
        device_lines = channels_of(device_of(port), "do")
        sharing.update(line for line in device_lines if _port_of(line) == port)
    return sharing


def _port_of(line: str) -> str:
    port, _, _ = line.rpartition("/")
    return port
