"""An MC14490 debouncer with three of its stages in a chain.

That a short change is dropped whole is our assumption. The datasheet leaves the outputs undefined
at power-up. Here they start at the trigger's level, so that power-up makes no step.
"""

import math

#: A stage passes a change on after this many periods of the oscillator.
PERIODS = 4
#: The board chains this many stages: one latches the directions, one steps, and one ends the step.
STAGES = 3
_LAST_STAGE = STAGES - 1


class Debouncer:
    """Each stage passes on a change that lasts four periods, and drops a shorter one whole."""

    def __init__(self, oscillator_hz: float) -> None:
        self.oscillator_hz = oscillator_hz
        self.rest(False)

    def rest(self, level: bool) -> None:
        """Put the trigger and every stage at this level, with no change under way."""
        self.trigger = level
        self.outputs = [level] * STAGES
        #: When each stage's output is due to change; infinite if it is not.
        self._due_s = [math.inf] * STAGES
        #: When the next stage changes; infinite at rest.
        self.next_s = math.inf

    def set_trigger(self, level: bool, now_s: float) -> None:
        """Apply this level to the first stage's input."""
        if level != self.trigger:
            self.trigger = level
            # The trigger comes at any phase of the oscillator, so it takes 3.5 to 4.5 periods.
            self._feed(0, level, now_s)
            self.next_s = min(self._due_s)

    def pass_whole(self, by_s: float) -> bool:
        """Pass a change through all the stages at once, and say whether that was possible.

        It is possible if no stage has changed yet, and the last would have by the time `by_s`.
        """
        if self.trigger in self.outputs:  # Some stage is at the new level already.
            return False
        last_period = round(self.next_s * self.oscillator_hz) + _LAST_STAGE * PERIODS
        if last_period / self.oscillator_hz > by_s:
            return False
        self.rest(self.trigger)
        return True

    def change(self) -> None:
        """Make the change that is due at `next_s`.

        At a tie the later stage goes first, because its input did hold for long enough.
        """
        stage = _LAST_STAGE
        while self._due_s[stage] != self.next_s:
            stage -= 1
        level = not self.outputs[stage]
        self.outputs[stage] = level
        self._due_s[stage] = math.inf
        if stage < _LAST_STAGE:
            self._feed(stage + 1, level, self.next_s)
        self.next_s = min(self._due_s)

    def _feed(self, stage: int, level: bool, now_s: float) -> None:
        """Change a stage's input. A return to the output's level drops the change under way."""
        if level == self.outputs[stage]:
            self._due_s[stage] = math.inf
        else:
            nearest_period = math.floor(now_s * self.oscillator_hz + 0.5)
            self._due_s[stage] = (nearest_period + PERIODS) / self.oscillator_hz
