"""Long work, shown on standard error: a bar at a terminal, and elsewhere a line now and then."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from controller.messages.terminal import plain, tell

_LOG_LINE_S = 10.0


@contextlib.contextmanager
def showing_progress(*, may_ask: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Gives a function of what is being done and the fraction done.

    Work that `may_ask` the operator something gets lines, because a bar would draw over the question.
    """
    if may_ask or sys.stderr is None or not sys.stderr.isatty():
        yield _lines()
        return

    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = (
        progress.BarColumn(16),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True),
        text,
    )
    # It is drawn on a thread of its own, so a terminal that has gone does not stop the work.
    bar = progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    row = bar.add_task("", total=1.0)
    bar.start()
    try:
        yield lambda doing, fraction: bar.update(row, description=plain(doing), completed=fraction)
    finally:
        with contextlib.suppress(OSError):
            bar.stop()


def _lines() -> Callable[[str, float], None]:
    due = 0.0

    def show(doing: str, fraction: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_LINE_S
            tell(f"{fraction:4.0%}  {doing}")

    return show
