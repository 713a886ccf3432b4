"""The digital lines: which are driven, and where the others rest.

A line that is not driven follows the resistor on it. The emulated bench has a pull toward off on
each switch and supply line. Its trigger has none, which is the worse case: that line floats high.
"""

from collections.abc import Mapping

from sim_backend.emulators.daqmx.catalog import DEVICES, channels_of, device_of
from sim_backend.emulators.live import LiveBench


class Lines:
    """A wired line starts as the board has it, as if an earlier user had driven it so. A spare one rests low."""

    def __init__(self, wired: Mapping[str, str], live: LiveBench) -> None:
        """`wired` gives the bench's name for each channel, by its name here in lower case."""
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
        self._spare_levels.update(zip(lines, levels, strict=True))
        by_bench_name = zip((self._wired.get(line.lower()) for line in lines), levels, strict=True)
        asked = {line: level for line, level in by_bench_name if line is not None}
        with self._live as bench:
            for relay in asked.keys() & self._supply:
                bench.set_power((relay,), asked.pop(relay) == self.supply_on)
            if asked:
                bench.write_lines(tuple(asked), list(asked.values()))

    def read(self, lines: list[str]) -> list[bool]:
        with self._live:
            return [self._level(line) for line in lines]

    def release(self, lines: list[str]) -> None:
        """Stop driving these lines, as a reset does."""
        self._released.update(lines)
        resting = {self._trigger: True, **dict.fromkeys(self._supply, not self.supply_on)}
        self.write(lines, [resting.get(self._wired.get(line.lower(), ""), False) for line in lines])

    def enable(self, lines: list[str]) -> None:
        """Turn on the drivers, as committing an output task does. A line that was released is then driven low."""
        if self._released and (
            enabled := sorted(self._released.intersection(_sharing_a_direction(lines)))
        ):
            self._released.difference_update(enabled)
            self.write(enabled, [False] * len(enabled))

    def _level(self, line: str) -> bool:
        wired = self._wired.get(line.lower())
        if wired is None:
            return self._spare_levels.get(line, False)
        with self._live as bench:
            if wired in self._supply:
                return bench.powered((wired,)) == self.supply_on
            return bench.read_lines((wired,))[0]


def _sharing_a_direction(lines: list[str]) -> set[str]:
    ports = {line.rpartition("/")[0] for line in lines if DEVICES[device_of(line)].whole_ports}
    others = (
        line
        for port in ports
        for line in channels_of(device_of(port), "do")
        if line.startswith(f"{port}/")
    )
    return {*lines, *others}
