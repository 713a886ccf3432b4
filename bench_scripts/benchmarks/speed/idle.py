"""Devices that do nothing, behind the real Rig, so that the controller can be timed alone."""

import time
from collections.abc import Sequence
from dataclasses import replace

from twinrig import Rig, load_rig

Channels = tuple[str, ...]
#: A voltage for each of sim16's 18 terminals. If they were equal, every edge would look shorted.
_READINGS = [0.2718281828 * place for place in range(1, 19)]


class IdleBench:
    """A bench whose writes go nowhere, whose waits take no time, and whose readings are fixed."""

    now = staticmethod(time.perf_counter)

    def resources(self) -> list[str]:
        return []

    def open(self) -> str:
        return "idle"

    def close(self) -> None: ...

    def sleep(self, seconds: float) -> None: ...

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None: ...

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None: ...

    def read_volts(self, channels: Channels) -> list[float]:
        return _READINGS[: len(channels)]

    def read_lines(self, lines: Channels) -> list[bool]:
        return [False] * len(lines)

    def powered(self, channels: Channels) -> bool:
        return True


def idle_rig() -> Rig:
    """Return sim16 on an idle bench. The interlock still checks each reading, but none fails."""
    spec = load_rig("sim16")
    wide_limits = spec.limits.model_copy(update={"sag_volts": 100.0})
    return Rig(replace(spec, limits=wide_limits), devices={"sim": IdleBench()})
