"""What a session tells its listeners, and writes in a run's log."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Event(NamedTuple):
    """Something other than a step that is worth a line in the log, such as a pause or a fault.

    Args:
        kind: One word for what happened. docs/runs.md lists the kinds.
        message: What happened, in words for the user.
        step: The number of steps made so far, or None outside a run.
        details: Further facts, which depend on the kind.
    """

    kind: str
    message: str
    step: int | None
    details: dict[str, Any]


#: A function that is called with each event. What it returns is ignored.
Listener = Callable[[Event], object]
