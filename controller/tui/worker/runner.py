"""Steps a run at a pace, and notes how it goes. Every method is for the rig's thread."""

import time
from collections.abc import Callable

from controller.messages.events import Event
from controller.messages.wording import error_text
from controller.training.training import Training
from controller.tui.worker.state import RigState
from controller.watching.run_watcher import RunWatcher

_SHOW_EVERY_S = 0.04
#: Reading the nodes for the picture may take this share of the time: more of it if there is a pace to wait for.
_READING_SHARE, _PACED_READING_SHARE = 0.04, 0.25
_FULL_SPEED_READING_S = 0.25
# Python can starve one thread for as long as another computes. This much rest lets the screen in.
_REST_EVERY_S, _REST_S = 0.004, 0.0001


class Runner:
    def __init__(
        self, state: RigState, training: Training, changed: Callable[[], None], *, attended: bool
    ) -> None:
        self.training = training
        self._state = state
        self._changed = changed
        assert training.journal.record.folder is not None
        self.path = training.journal.record.folder
        self._watcher = RunWatcher(training, may_exchange=attended)
        self._step_due = self._show_due = self._reading_due = self._rest_due = 0.0
        state.volts = {}
        state.edges_from = self.path
        state.trained = True
        self.show()

    @property
    def active(self) -> bool:
        return self.training.result is None

    def go(self) -> None:
        self._watcher.restart_rate()
        self._step_due = time.monotonic()
        self._state.running = self.active

    def pause(self) -> None:
        self._state.running = False
        if self.active:
            self.training.pause()
        self.show()

    def single_step(self) -> None:
        self._reading_due = self._show_due = 0.0
        self._step(time.monotonic())
        self.pause()

    def advance(self) -> float:
        """Make a step if one is due. Return how long there is to wait."""
        now = time.monotonic()
        pace = self._state.pace
        if pace is not None:
            if now < self._step_due:
                return self._step_due - now
            self._step_due = max(self._step_due, now - 0.1) + 1 / pace
        if now >= self._rest_due:
            self._rest_due = now + _REST_EVERY_S
            time.sleep(_REST_S)
        self._step(now)
        return 0.0

    def stop(self, reason: str = "") -> None:
        self._state.running = False
        try:
            self.training.finish(reason="" if self.training.done else reason)
        finally:
            self.show()

    def show(self) -> None:
        self._state.run = self._watcher.view()

    def _step(self, now: float) -> None:
        training = self.training
        state = self._state
        if not training.done:
            last = training.steps + 2 >= training.settings.steps
            reading = self._watcher.can_read and (now >= self._reading_due or last)
            training.step(self._read_nodes if reading else None)
            if training.done and not last:
                # The stop could not be foreseen, so the picture may be many steps old. The last probe is still on.
                self._watcher.read_nodes(step_inputs=training.task.data is None)
            if now >= self._show_due or training.done:
                state.volts, state.caveat = self._watcher.node_volts()
        if training.done:
            self._finish()
        elif now >= self._show_due:
            self._show_due = now + _SHOW_EVERY_S
            self.show()

    def _read_nodes(self) -> None:
        began = time.monotonic()
        self._watcher.read_nodes()
        every_s, share = (
            (_SHOW_EVERY_S, _PACED_READING_SHARE)
            if self._state.pace
            else (_FULL_SPEED_READING_S, _READING_SHARE)
        )
        self._reading_due = began + max(every_s, (time.monotonic() - began) / share)
        self._show_due = 0.0

    def _finish(self) -> None:
        self.stop()
        summary = self.training.finish().summary
        name, outcome = summary.outcome(self.training.settings.steps)
        before, after = (error_text(error, summary.metric) for error in (summary.initial, outcome))
        after = f"a plateau of {after}" if name == "plateau" else after
        self._state.log(
            Event("result", f"the error went from {before} to {after}", summary.steps, {})
        )
        self._changed()
