"""The figures by which a run is judged."""

import math
from collections import deque
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

from controller.messages.wording import error_text, figure_text, r_squared_text
from controller.records.curve import Curve

#: The plateau is the mean error over this many last steps, which evens out the error's wandering.
PLATEAU_STEPS = 100

Status = Literal["completed", "reached", "interrupted", "failed"]
#: The statuses of a run that came to its proper end.
FINISHED = ("completed", "reached")


@dataclass(frozen=True)
class Summary:
    """How a run ended, and how well the network learned.

    Each of the four errors is None if the run stopped before it had such an error to give.

    Args:
        status: "completed", "reached" (a goal ended the run), "interrupted" or "failed".
        reason: Why the run ended, in words.
        steps: The number of steps that were made.
        metric: What the errors are: "mse", in V², or "error_rate", the fraction classed wrongly.
        initial: The error of the untrained network.
        final: The last error.
        best: The least error.
        plateau: The mean of the errors that were evaluated in the last 100 steps.
        steps_per_second: The rate by the wall clock, since the run began or was last resumed.
        time_s: The run's length by the rig's clock, which on the simulator is virtual.
        simulated: Whether the board was simulated.
        inferred: Whether the errors come from one probe for each input. Even so, `final` comes
            from a full test if the run ended with one.
        counts: How often each thing went amiss, by the keys railed, sag, bad_reading, retry,
            stray_step and extra_clocks.
        confusion: For classification, the last test's counts by true and then predicted class.
        advice: If testing took over half of `time_s`, the flags that would cure that.
        warnings: What the run found wrong when it checked its own result, with the next step.
        test_rows: For a task with data, the number of rows that the errors were measured on.
        baseline: For a task with data, the `name` and the `error` of a textbook method that was
            fitted to the same training rows, and tested on the same test rows.
        variance: For a regression whose test targets vary, their variance in V².
        r_squared: For such a regression, the R² of the `initial`, `final` and `baseline` errors.
        rms: For each scaled target, by its column, the same three as rms errors in its own units.
        units_per_volt: If the only output is a scaled target, how much of it a volt stands for.
    """

    status: Status
    reason: str
    steps: int
    metric: str
    initial: float | None
    final: float | None
    best: float | None
    plateau: float | None
    steps_per_second: float = 0.0
    time_s: float = 0.0
    simulated: bool = False
    inferred: bool = False
    counts: dict[str, int] = field(default_factory=dict)
    confusion: dict[str, dict[str, int]] | None = None
    advice: str = ""
    warnings: list[str] = field(default_factory=list)
    test_rows: int | None = None
    baseline: dict[str, Any] | None = None
    variance: float | None = None
    r_squared: dict[str, float | None] | None = None
    rms: dict[str, dict[str, float | None]] | None = None
    units_per_volt: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, even one from a release whose summaries had no warnings."""
        vars(self).update({"warnings": [], **state})

    @property
    def target(self) -> str | None:
        """The column in whose units every error can be given, if there is one."""
        if self.units_per_volt is None or not self.rms:
            return None
        return next(iter(self.rms))

    def r_squared_of(self, error: float | None) -> float | None:
        """Return the R² of one of this run's errors, or None if there is no `variance`.

        Args:
            error: An error in V², such as `plateau`.
        """
        if error is None or self.variance is None:
            return None
        return 1 - error / self.variance

    def rms_of(self, error: float | None) -> float | None:
        """Return one of this run's errors in the units of `target`, or None if there is no such.

        Args:
            error: An error in V², such as `plateau`.
        """
        if error is None or self.units_per_volt is None:
            return None
        return math.sqrt(error) * self.units_per_volt

    def error_text(self, error: float | None, *, brief: bool = False) -> str:
        """Return one of this run's errors in words. A scaled regression's is in its own units.

        Args:
            error: An error in the run's `metric`.
            brief: Give only the first figure, where there is little room.
        """
        if error is None or not self.rms:
            return error_text(error, self.metric)
        if self.target is None:
            figures = [error_text(error, self.metric)]
        elif brief:
            figures = [f"{figure_text(self.rms_of(error))} rms"]
        else:
            figures = [f"{figure_text(self.rms_of(error))} rms in {self.target}"]
        if self.variance is not None and not brief:
            figures.append(f"R² {r_squared_text(self.r_squared_of(error))}")
        return ", ".join(figures)

    def ended_early(self, planned_steps: int) -> bool:
        """Say whether a goal or a stopping rule ended the run before its last step.

        Args:
            planned_steps: The `steps` of the run's settings.
        """
        return self.status in FINISHED and self.steps < planned_steps

    def outcome(self, planned_steps: int) -> tuple[str, float | None]:
        """Return the name and the value of the error to judge the run by.

        That is the plateau, unless the run ended early. It was then stopped in a good state, which
        the steps before do not describe, and it is judged by its final error.

        Args:
            planned_steps: The `steps` of the run's settings.
        """
        if self.ended_early(planned_steps):
            return "final", self.final
        return "plateau", self.plateau


class Tally:
    """A run's errors so far, in constant memory. One thread may add while others read."""

    def __init__(self) -> None:
        self.initial: float | None = None
        self.final: float | None = None
        self.best: float | None = None
        #: The step of `final`.
        self.step = -1
        self._recent: deque[tuple[int, float]] = deque(maxlen=PLATEAU_STEPS)
        self.curve = Curve()

    def add(self, step: int, error: float) -> None:
        """Add the error that was evaluated after this step."""
        if step == 0:
            self.initial = error
        else:
            self._recent.append((step, error))
        self.step = step
        self.final = error
        self.curve.add(step, error)
        if self.best is None or error < self.best:
            self.best = error

    def figures(self, steps: int) -> dict[str, Any]:
        """Return the four errors of a `Summary`, for a run that has made this many steps."""
        final = self.final
        if self.step == 0 and steps > 0:
            final = None  # The untrained error says nothing of a network that has stepped since.

        recent = [error for step, error in self._recent.copy() if step > steps - PLATEAU_STEPS]
        plateau = None
        if recent:
            plateau = fmean(recent)
        elif self.step == steps:  # No step was made, so the untrained error is all there is.
            plateau = final
        return {"initial": self.initial, "final": final, "best": self.best, "plateau": plateau}
