"""Settings that twinrig relies on and does not change, such as an output's range."""

from collections.abc import Sequence

from drivers.errors import HardwareError
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.settings import Expectation
from drivers.scpi.templates import fill
from drivers.spec.rig_file import RigSpec


class Expectations:
    """Checked once after each opening, and not by the opening: an instrument in any state can be made safe."""

    def __init__(self, name: str, dialogue: Dialogue, rig: RigSpec) -> None:
        self._name = name
        self._dialogue = dialogue
        self._rig = rig
        self._expected: list[tuple[list[str], Expectation]] = []
        self._met = False

    def add(self, expectations: Sequence[Expectation], channels: Sequence[str]) -> None:
        """Those that this rig needs, for these wired channels."""
        limits = self._rig.limits
        settle_s = self._rig.timing.settle_s
        for expected in expectations:
            if max(-limits.min_volts, limits.max_volts) > expected.if_volts_over and (
                expected.if_settle_s_under is None or settle_s < expected.if_settle_s_under
            ):
                asked = dict.fromkeys(
                    tuple(fill(expected.query, [channel])) for channel in channels
                )
                self._expected += [(list(commands), expected) for commands in asked]

    def forget(self) -> None:
        self._met = False

    def check(self) -> None:
        if self._met:
            return
        faults = []
        for commands, expected in self._expected:
            answer = self._dialogue.ask(commands)
            if answer.strip('"').casefold() not in map(str.casefold, expected.answer):
                faults.append(
                    f"{self._name}: answers {answer!a:.40} to {'; '.join(commands)}, "
                    f"not {' or '.join(expected.answer)}; {expected.cure}"
                )
        if faults:
            raise HardwareError("\n".join(faults))
        self._met = True
