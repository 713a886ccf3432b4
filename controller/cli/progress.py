"""Show long work on standard error: as a bar at a terminal, and elsewhere as occasional lines."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from controller.messages.progress import Progress
from controller.messages.terminal import plain, print_message

if TYPE_CHECKING:
    from controller.session import Session
    from drivers.spec.rig_file import RigSpec

#: The time between lines, which keeps the log of a long run short.
_LINE_EVERY_S = 10.0
#: The bar is short, to leave room for the text beside it in 80 columns.
_BAR_COLUMNS = 16


@contextlib.contextmanager
def session_with_progress(
    spec: "RigSpec", *, seed: int, patched: bool
) -> Iterator[tuple["Session", Progress]]:
    """Open a session, and yield it with a function that shows the progress of its work.

    Args:
        spec: The rig to open.
        seed: Fixes a new simulated board.
        patched: Whether the first patch of a manual rig is made already.
    """
    from controller.session import Session

    with (
        Session.open(spec, seed=seed, patched=patched) as session,
        showing_progress(may_ask=spec.wiring.needs_operator) as progress,
    ):
        yield session, progress


@contextlib.contextmanager
def showing_progress(*, may_ask: bool = False) -> Iterator[Progress]:
    """Yield a function that shows what is being done, and the fraction that is done.

    Args:
        may_ask: Whether the work may ask the operator something. It is then shown as lines,
            because a bar would draw over the question.
    """
    if may_ask or sys.stderr is None or not sys.stderr.isatty():
        yield _occasional_lines()
    else:
        with _bar() as show:
            yield show


@contextlib.contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    # The bar is drawn on a thread of its own, so a terminal that has gone does not stop the work.
    bar = progress.Progress(
        progress.BarColumn(_BAR_COLUMNS),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    row = bar.add_task("", total=1.0)

    def show(doing: str, fraction: float) -> None:
        bar.update(row, description=plain(doing), completed=fraction)

    bar.start()
    try:
        yield show
    finally:
        with contextlib.suppress(OSError):
            bar.stop()


def _occasional_lines() -> Progress:
    due_s = 0.0

    def show(doing: str, fraction: float) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _LINE_EVERY_S
            print_message(f"{fraction:4.0%}  {doing}")

    return show
