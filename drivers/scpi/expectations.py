"""Settings that twinrig relies on and does not change, such as an output's range."""

from collections.abc import Sequence

from drivers.errors import HardwareError
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.settings import Expectation
from drivers.scpi.templates import fill
from drivers.spec.rig_file import RigSpec


class Expectations:
    """The queries about those settings, and whether they have been answered as expected.

    They are checked once after each opening. The opening itself does not check them, so that an
    instrument in any state can be opened and made safe.
    """

    def __init__(self, name: str, dialogue: Dialogue, rig: RigSpec) -> None:
        self._name = name
        self._dialogue = dialogue
        self._rig = rig
        self._questions: list[tuple[Sequence[str], Expectation]] = []
        self._are_met = False

    def add(self, expectations: Sequence[Expectation], channels: Sequence[str]) -> None:
        """Add those of the expectations that this rig needs, for each of these wired channels."""
        for expected in filter(self._is_needed, expectations):
            queries = [tuple(fill(expected.query, [channel])) for channel in channels]
            # A query that names no channel is the same for all, and is asked only once.
            for commands in dict.fromkeys(queries):
                self._questions.append((commands, expected))

    def forget(self) -> None:
        """Have the next `check` ask again."""
        self._are_met = False

    def check(self) -> None:
        """Ask the queries unless that has been done, and raise with every unexpected answer."""
        if self._are_met:
            return
        faults = []
        for commands, expected in self._questions:
            answer = self._dialogue.ask(commands)
            if answer.strip('"').casefold() not in map(str.casefold, expected.answer):
                faults.append(
                    f"{self._name}: answers {answer!a:.40} to {'; '.join(commands)}, "
                    f"not {' or '.join(expected.answer)}; {expected.cure}"
                )
        if faults:
            raise HardwareError("\n".join(faults))
        self._are_met = True

    def _is_needed(self, expected: Expectation) -> bool:
        """Say whether this rig's voltages are high enough, and its timing fast enough, to care."""
        limits = self._rig.limits
        peak_volts = max(-limits.min_volts, limits.max_volts)
        if peak_volts <= expected.if_volts_over:
            return False
        if expected.if_settle_s_under is None:
            return True
        return self._rig.timing.settle_s < expected.if_settle_s_under
