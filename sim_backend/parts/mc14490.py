"""An MC14490 debouncer with three of its stages in a chain.

That a short change is dropped whole is our assumption. The datasheet leaves the outputs undefined at power-up.
Here they start at the trigger's level, so that power-up makes no step.
"""

import math

PERIODS = 4
STAGES = 3


class Debouncer:
    """Each stage passes a change after four periods of steady input, and drops a shorter one whole."""

    def __init__(self, oscillator_hz: float) -> None:
        self.oscillator_hz = oscillator_hz
        self.rest(False)

    def rest(self, level: bool) -> None:
        """Put the trigger and every stage at this level, with no change under way."""
        self.trigger = level
        self.outputs = [level] * STAGES
        self._due_s = [math.inf] * STAGES
        #: When the next stage changes; infinite at rest.
        self.next_s = math.inf

    def set_trigger(self, level: bool, now_s: float) -> None:
        if level != self.trigger:
            self.trigger = level
            # The trigger comes at any phase of the oscillator, so this stage takes 3.5 to 4.5 periods.
            edge = math.floor(now_s * self.oscillator_hz + 0.5) + PERIODS
            self._feed(0, level, edge / self.oscillator_hz)
            self.next_s = min(self._due_s)

    def change(self) -> None:
        """Make the change that is due at `next_s`. At a tie the later stage goes first: its input held."""
        due = self._due_s
        now_s = self.next_s
        stage = 2 if due[2] == now_s else 1 if due[1] == now_s else 0
        due[stage] = math.inf
        level = self.outputs[stage] = not self.outputs[stage]
        if stage < STAGES - 1:
            edge = round(now_s * self.oscillator_hz) + PERIODS
            self._feed(stage + 1, level, edge / self.oscillator_hz)
        self.next_s = min(due)

    def _feed(self, stage: int, level: bool, due_s: float) -> None:
        self._due_s[stage] = math.inf if level == self.outputs[stage] else due_s
