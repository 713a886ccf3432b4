"""Stop the clock at a good moment, in a run that was given no goal.

Every edge moves on every step, so the error never rests: it wanders over a wide band. The first
`stop_after` steps are only watched, to learn how low the error can go. The run then waits for it to
come that low again, and stops there. The longer the wait, the higher an error is accepted.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.model.spanning import Probe
from controller.tasks.examples.source import ExampleSource
from controller.training.settings import Settings

#: However long the wait, no loss is accepted that is over this many times the least one seen.
_MOST_EASING = 30.0
#: An error that only wanders seldom sets a new low. One that sets this many new lows within
#: `_FALLING_STEPS` steps is still falling, and the run should not stop yet.
_FALLING_LOWS = 5
_FALLING_STEPS = 30
#: How long the run waits for one low to come again, as a share of `stop_after`.
_LONGEST_WAIT = 0.5


class _Lows(NamedTuple):
    """The least loss in a stretch of steps, and the last few steps that set a new low."""

    least: float | None = None
    steps: tuple[int, ...] = ()

    def after(self, step: int, loss: float) -> "_Lows":
        """Return the lows of the same stretch with this step added."""
        if self.least is not None and loss >= self.least:
            return self
        return _Lows(loss, (*self.steps, step)[-_FALLING_LOWS:])

    def still_falling(self, step: int) -> bool:
        """Say whether new lows have lately come faster than those of a wandering error do."""
        steps_taken = step - self.steps[0]
        return steps_taken * _FALLING_LOWS < len(self.steps) * _FALLING_STEPS


class LowErrorStop:
    """Watches the training loss after each step, and sets `stopped` when the run should end."""

    def __init__(self, examples: ExampleSource, probe: Probe) -> None:
        self._examples = examples
        self._probe = probe
        self.stopped = False
        #: The highest loss at which the latest step would have been stopped.
        self._accepted = 0.0
        #: The targets under which the losses so far were read.
        self._targets: list[float] | None = None
        #: The step from which `stop_after` counts. It moves on whenever the wait is put off.
        self._since = 0
        #: The lows of the steps that were only watched, and of the steps spent waiting since.
        self._watched = _Lows()
        self._waited = _Lows()

    def watch(self, step: int, settings: Settings) -> None:
        """Read the training loss as this step left it, and set `stopped` if it is low enough.

        The wait is put off while the loss is still falling. No run stops before its last targets.
        """
        targets = self._examples.goal(step)
        if targets != self._targets:
            # Losses under other targets do not compare, so the watch starts again.
            self._targets = targets
            self._since = step - 1
            self._watched = _Lows()

        loss = self._examples.training_error(step, self._probe).loss
        steps_waited = step - self._since - settings.stop_after
        least = self._watched.least
        lows = self._watched.after(step, loss)
        if least is None or steps_waited <= 0 or lows.still_falling(step):  # Too soon to stop.
            self._set_low_to_wait_for(lows, steps_waited)
        elif self._examples.goal_is_final(step):
            # Each step of the wait multiplies the loss that is accepted by 1 + `stop_easing`.
            log_easing = steps_waited * math.log1p(settings.stop_easing)
            easing = math.exp(min(log_easing, math.log(_MOST_EASING)))
            self._accepted = least * easing
            self.stopped = loss <= self._accepted
            self._waited = self._waited.after(step, loss)
            if steps_waited >= _LONGEST_WAIT * settings.stop_after:
                # The low was a fluke, or the network has changed, as when an edge is cut.
                # Wait instead for the lowest loss that was seen during the wait.
                self._set_low_to_wait_for(self._waited, steps_waited)

    def confirm(self, step: int, probe: Probe, agree_volts: float) -> None:
        """Read again the loss that has just set `stopped`, and go on waiting if it is not low.

        Args:
            step: The step that was last watched.
            probe: A probe that repeats its readings.
            agree_volts: How much of a miss may be only noise. A classifier's loss is not in volts,
                and noise hardly moves it, so it gets no such allowance.
        """
        self._examples.forget_readings()
        loss = self._examples.training_error(step, probe).loss
        allowance = 0.0 if self._examples.classes else agree_volts
        self.stopped = math.sqrt(loss) <= math.sqrt(self._accepted) + allowance
        if not self.stopped:
            self._waited = _Lows()  # It holds the false low, which must not be waited for.

    def begin_again(self) -> None:
        """Start a new watch, for a run that had ended and is to be trained for longer."""
        self.stopped = False
        self._targets = None

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint must keep, as JSON values."""
        return {
            "stopped": self.stopped,
            "goal": self._targets,
            "since": self._since,
            "watched": self._watched,
            "waited": self._waited,
        }

    def load(self, state: Mapping[str, Any]) -> None:
        """Go on from what the method `state` returned."""
        self.stopped = state["stopped"]
        self._targets = state["goal"]
        self._since = state["since"]
        self._watched = _stored_lows(state["watched"])
        self._waited = _stored_lows(state["waited"])

    def _set_low_to_wait_for(self, lows: _Lows, steps_waited: int) -> None:
        """Make the least of these lows the one to wait for, and start any wait afresh."""
        self._watched = lows
        self._waited = _Lows()
        self._since += max(steps_waited, 0)


def _stored_lows(stored: list[Any]) -> _Lows:
    least, steps = stored
    return _Lows(least, tuple(steps))
