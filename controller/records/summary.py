"""The figures by which a run is judged."""

from collections import deque
from dataclasses import dataclass, field
from statistics import fmean
from typing import Literal

from controller.records.curve import Curve

PLATEAU_STEPS = 100

Status = Literal["completed", "reached", "interrupted", "failed"]


@dataclass(frozen=True)
class Summary:
    status: Status
    reason: str
    steps: int
    #: "mse", in V², or "error_rate", a fraction.
    metric: str
    #: Each is None if the run stopped before it had an error to give.
    initial: float | None
    final: float | None
    best: float | None
    #: The mean of the errors evaluated in the last 100 steps.
    plateau: float | None
    #: By the wall clock, since the run began or was last resumed.
    steps_per_second: float = 0.0
    #: By the rig's clock, which on the simulator is virtual.
    time_s: float = 0.0
    simulated: bool = False
    #: The errors come from one probe for each input, apart from `final` after a full pass.
    inferred: bool = False
    #: How often each thing went amiss: railed, sag, bad_reading, retry, stray_step, extra_clocks.
    counts: dict[str, int] = field(default_factory=dict)
    #: For classification: the last test's counts by true class and predicted class.
    confusion: dict[str, dict[str, int]] | None = None
    #: If evaluation took over half of `time_s`: the flags that would cure that.
    advice: str = ""

    def ended_early(self, planned_steps: int) -> bool:
        """The clock was stopped on purpose. The run is then judged by `final`: the plateau is of the steps before."""
        return self.status in ("completed", "reached") and self.steps < planned_steps

    def outcome(self, planned_steps: int) -> tuple[str, float | None]:
        """The name and the value of the error to judge the run by."""
        return (
            ("final", self.final) if self.ended_early(planned_steps) else ("plateau", self.plateau)
        )


class Tally:
    """A run's errors so far, in constant memory. One thread adds; any may read."""

    def __init__(self) -> None:
        self.initial: float | None = None
        self.final: float | None = None
        self.best: float | None = None
        #: The step of `final`.
        self.step = -1
        self._recent: deque[tuple[int, float]] = deque(maxlen=PLATEAU_STEPS)
        self.curve = Curve()

    def add(self, step: int, error: float) -> None:
        if step == 0:
            self.initial = error
        else:
            self._recent.append((step, error))
        self.step = step
        self.final = error
        self.curve.add(step, error)
        self.best = error if self.best is None else min(self.best, error)

    def figures(self, steps: int) -> dict[str, float | None]:
        recent = [error for step, error in self._recent.copy() if step > steps - PLATEAU_STEPS]
        # The untrained error says nothing of a network that has stepped since.
        final = None if self.step == 0 < steps else self.final
        plateau = fmean(recent) if recent else final if self.step == steps else None
        return {"initial": self.initial, "final": final, "best": self.best, "plateau": plateau}
