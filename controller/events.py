"""What a session tells its record, a progress bar or a UI."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from controller.training import Training


class Step(NamedTuple):
    """One finished step. Voltages are in the order of `training.inputs` and `training.outputs`."""

    step: int
    time_s: float
    #: After the step; None where it was not evaluated.
    error: float | None
    inputs: Sequence[float]
    free: Sequence[float]
    targets: Sequence[float]
    clamps: Sequence[float]
    training: "Training"


class Event(NamedTuple):
    """Anything else worth a line in the log: a pause, a changed setting, a retry, a fault, a note."""

    kind: str
    message: str
    #: Steps made so far; None outside a run.
    step: int | None
    details: dict[str, Any]


#: Called after each step. Returning True ends the run, as `reached`.
Callback = Callable[[Step], object]
Listener = Callable[[Event], object]
