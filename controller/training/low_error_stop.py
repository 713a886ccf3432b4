"""Stop the clock at a good moment, with no goal given.

Every edge moves on every step, so the error never rests: it wanders over a wide band. The first part of a run shows how
low it can go. The clock is stopped when it next comes that low, and the longer that takes, the more is allowed.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.model.spanning import Probe
from controller.tasks.examples.source import ExampleSource
from controller.training.settings import Settings

#: The most that is ever allowed, as a multiple of the least error.
_MOST_EASING = 30.0
#: An error that only wanders seldom sets a new low. One that sets this many in so many steps is still falling.
_FALLING_LOWS, _FALLING_STEPS = 5, 30
#: How long a low is waited for, as a share of `stop_after`.
_PATIENCE = 0.5


class _Lows(NamedTuple):
    """The least loss of a stretch of steps, and the last few steps that lowered it."""

    least: float | None = None
    steps: tuple[int, ...] = ()

    def after(self, step: int, loss: float) -> "_Lows":
        if self.least is not None and loss >= self.least:
            return self
        return _Lows(loss, (*self.steps, step)[-_FALLING_LOWS:])

    def falling(self, step: int) -> bool:
        """A stretch that has only just begun is held to the same rate."""
        return (step - self.steps[0]) * _FALLING_LOWS < len(self.steps) * _FALLING_STEPS


class LowErrorStop:
    def __init__(self, examples: ExampleSource, probe: Probe) -> None:
        self._examples = examples
        self._probe = probe
        self.stopped = False
        #: The targets that are being watched.
        self._goal: list[float] | None = None
        #: The step from which `stop_after` counts. It moves on whenever the wait is put off.
        self._since = 0
        #: Of the steps that were only watched, and of those spent waiting since.
        self._watched = self._waited = _Lows()

    def watch(self, step: int, settings: Settings) -> None:
        """Look at the network as this step left it."""
        if self._goal != (goal := self._examples.goal(step)):
            self._goal, self._since, self._watched = goal, step - 1, _Lows()
        loss = self._examples.training_error(step, self._probe).loss
        further = step - self._since - settings.stop_after
        least = self._watched.least
        lows = self._watched.after(step, loss)
        if least is None or further <= 0 or lows.falling(step):
            self._wait_for(lows, further)
        elif self._examples.goal_is_final(step):
            easing = math.exp(
                min(further * math.log1p(settings.stop_easing), math.log(_MOST_EASING))
            )
            self.stopped = loss <= least * easing
            self._waited = self._waited.after(step, loss)
            if further >= _PATIENCE * settings.stop_after:
                # That low was a fluke, or the network has changed, as when an edge is cut.
                self._wait_for(self._waited, further)

    def begin_again(self) -> None:
        """For a run that is to go on after its end, and so must find a low of its own."""
        self.stopped = False
        self._goal = None

    def state(self) -> dict[str, Any]:
        lows = {"watched": self._watched, "waited": self._waited}
        return {"stopped": self.stopped, "goal": self._goal, "since": self._since, **lows}

    def load(self, state: Mapping[str, Any]) -> None:
        self.stopped = state["stopped"]
        self._goal = state["goal"]
        self._since = state["since"]
        self._watched, self._waited = (
            _Lows(state[key][0], tuple(state[key][1])) for key in ("watched", "waited")
        )

    def _wait_for(self, lows: _Lows, further: int) -> None:
        """The wait, and with it the easing, begins after this step at the soonest."""
        self._watched, self._waited = lows, _Lows()
        self._since += max(further, 0)
