"""Steps a run at a pace, and updates what the screen shows: its figures and the node voltages."""

import time
from collections.abc import Callable

from controller.messages.events import Event
from controller.training.training import Training
from controller.tui.worker.state import RigState
from controller.watching.run_watcher import RunWatcher

#: The run's figures are renewed at most this often, which is oftener than the screen is painted.
_SHOW_EVERY_S = 0.04
#: At full speed, reading the nodes for the picture may take this fraction of the time.
_FULL_SPEED_READING_FRACTION = 0.04
#: At a set pace it may take more, since there is time to spare between steps.
_PACED_READING_FRACTION = 0.25
#: At full speed the nodes are read at most this often, about as often as the screen is painted.
_FULL_SPEED_READING_S = 0.25
#: Python can starve one thread for as long as another computes, so the steps rest this often.
_REST_EVERY_S = 0.004
#: Each rest is just long enough to let the screen's thread in.
_REST_S = 0.0001
#: A paced run that has fallen behind makes up at most this much time, so that it never races.
_MOST_CATCH_UP_S = 0.1


class Runner:
    """Makes the steps of one run. Every method is for the rig's thread.

    Args:
        state: Gives the pace, and takes the run's figures and node voltages.
        training: The run, which must have a record.
        changed: Called when the run has finished.
        attended: Whether an operator is at the screen. Only then is an exchange with an instrument
            spent on reading the nodes for the picture.
    """

    def __init__(
        self, state: RigState, training: Training, changed: Callable[[], None], *, attended: bool
    ) -> None:
        self.training = training
        self._state = state
        self._changed = changed
        assert training.journal.record.folder is not None
        self.path = training.journal.record.folder
        self._watcher = RunWatcher(training, may_exchange=attended)
        # When each of these is next due, by the monotonic clock.
        self._step_due = 0.0
        self._show_due = 0.0
        self._reading_due = 0.0
        self._rest_due = 0.0

        state.volts = {}
        state.edges_from = self.path
        state.trained = True
        self.show()

    @property
    def active(self) -> bool:
        """Whether the run is in progress, be it going or paused."""
        return self.training.result is None

    def go(self) -> None:
        """Mark the run as going, with its next step due now."""
        self._watcher.restart_rate()
        self._step_due = time.monotonic()
        self._state.running = self.active

    def pause(self) -> None:
        """Hold the run, with the outputs at 0 V."""
        self._state.running = False
        if self.active:
            self.training.pause()
        self.show()

    def single_step(self) -> None:
        """Make one step, show it, and pause."""
        self._reading_due = 0.0
        self._show_due = 0.0
        self._step(time.monotonic())
        self.pause()

    def advance(self) -> float:
        """Make a step if one is due, and return how many seconds to wait before the next call."""
        now = time.monotonic()
        pace = self._state.pace
        if pace is not None:
            if now < self._step_due:
                return self._step_due - now
            self._step_due = max(self._step_due, now - _MOST_CATCH_UP_S) + 1 / pace
        if now >= self._rest_due:
            self._rest_due = now + _REST_EVERY_S
            time.sleep(_REST_S)
        self._step(now)
        return 0.0

    def stop(self, reason: str = "") -> None:
        """End the run. The reason is recorded only if the run had steps left to make."""
        self._state.running = False
        try:
            self.training.finish(reason="" if self.training.done else reason)
        finally:
            self.show()

    def show(self) -> None:
        """Put the run's present figures where the screen finds them."""
        self._state.run = self._watcher.view()

    def _step(self, now: float) -> None:
        """Make a step if any is left, and then finish the run or show it if that is due."""
        if not self.training.done:
            self._step_and_read(now)
        if self.training.done:
            self._finish()
        elif now >= self._show_due:
            self._show_due = now + _SHOW_EVERY_S
            self.show()

    def _step_and_read(self, now: float) -> None:
        """Make a step, and read the nodes during it if the picture is due a reading."""
        training = self.training
        # Try both of the last two steps for the final picture. One may be mirrored, which turns
        # its voltages upside down, and such a step is not read.
        near_end = training.steps + 2 >= training.settings.steps
        reads = self._watcher.can_read and (now >= self._reading_due or near_end)
        if reads:
            training.step(self._read_nodes)
        else:
            training.step(None)
        if training.done and not near_end:
            # The run has ended early, so the picture may be many steps old. The last probe's
            # voltages are still on, and can be read.
            self._watcher.read_nodes(step_inputs=training.task.data is None)
        if now >= self._show_due or training.done:
            self._state.volts, self._state.caveat = self._watcher.node_volts()

    def _read_nodes(self) -> None:
        """Read the nodes, and set when to read again. A slow reading is made less often."""
        began = time.monotonic()
        self._watcher.read_nodes()
        took_s = time.monotonic() - began
        if self._state.pace:
            interval_s = max(_SHOW_EVERY_S, took_s / _PACED_READING_FRACTION)
        else:
            interval_s = max(_FULL_SPEED_READING_S, took_s / _FULL_SPEED_READING_FRACTION)
        self._reading_due = began + interval_s
        self._show_due = 0.0

    def _finish(self) -> None:
        """End a run that has no step left, and log its result."""
        self.stop()
        summary = self.training.finish().summary  # A second `finish` only returns the result.
        outcome_name, outcome = summary.outcome(self.training.settings.steps)
        before = summary.error_text(summary.initial, brief=True)
        after = summary.error_text(outcome)
        if outcome_name == "plateau":
            after = f"a plateau of {after}"
        message = f"the error went from {before} to {after}"
        self._state.log(Event("result", message, summary.steps, {}))
        self._changed()
