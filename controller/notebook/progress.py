"""Long work shows a bar in a notebook. It is plain HTML, and needs no widgets or extensions."""

import contextlib
import functools
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

from controller.messages.progress import Progress
from drivers.errors import InputError

P = ParamSpec("P")
Result = TypeVar("Result")

#: The time between redraws of a bar. Work that is over sooner shows no bar at all.
_REDRAW_S = 0.25


@contextlib.contextmanager
def notebook_progress() -> Iterator[Progress | None]:
    """Give a function that draws a bar, or None outside a notebook or if TWINRIG_PROGRESS is 0."""
    shell = _notebook_shell()
    if shell is None or os.environ.get("TWINRIG_PROGRESS") == "0":
        yield None
        return
    bar = _Bar(shell.execution_count)
    try:
        yield bar.show
    except BaseException:
        bar.end(finished=False)
        raise
    bar.end(finished=True)


def shows_progress(function: Callable[P, Result]) -> Callable[P, Result]:
    """Decorate a function that has a `progress` keyword, so that it shows a bar in a notebook.

    The bar takes the place of None or True. False shows nothing, and a function is passed on.
    """

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> Result:
        given = kwargs.get("progress")
        if given is False:
            kwargs["progress"] = None
        if given is False or callable(given):
            return function(*args, **kwargs)
        if given is not None and given is not True:
            raise InputError(
                f"progress: is {given!r:.60}; "
                "give a function of a text and a fraction, or True or False"
            )
        with notebook_progress() as progress:
            kwargs["progress"] = progress
            return function(*args, **kwargs)

    return run


def _notebook_shell() -> Any:
    """Return IPython's shell if this process is a notebook's kernel, and otherwise None."""
    # A kernel has imported IPython already, and no other process need wait for that import.
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    if get_shell is None:
        return None
    shell = get_shell()
    if getattr(shell, "kernel", None) is None:
        return None
    return shell


class _Bar:
    """The progress bar of one piece of work, in the notebook's cell of this number."""

    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._began_s = time.monotonic()
        self._due_s = self._began_s + _REDRAW_S
        self._visible = False
        self._doing = ""
        self._fraction = 0.0

    def show(self, doing: str, fraction: float) -> None:
        """Note how far the work is, and redraw the bar if that is due."""
        self._doing = doing
        self._fraction = fraction
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _REDRAW_S
            self._visible = True
            self._draw(doing, fraction)

    def end(self, *, finished: bool) -> None:
        """Say on the bar how the work ended, if it lasted long enough to have one."""
        if not self._visible:
            return
        if finished:
            self._draw(f"done in {time.monotonic() - self._began_s:.1f} s", 1.0)
        else:
            self._draw(f"stopped: {self._doing}", self._fraction)

    def _draw(self, doing: str, fraction: float) -> None:
        from controller.notebook import markup

        bundle = {
            "text/html": markup.bar(doing, fraction),
            "text/plain": f"{fraction:.0%} {doing!r}"[:400],
        }
        draw_on_line = _line_of(self._cell)
        draw_on_line(bundle)


@functools.lru_cache(maxsize=1)
def _line_of(cell: int) -> Callable[[dict[str, str]], None]:
    """Return the function that draws on this cell's line of progress.

    All the work of one cell shares that line, so that a loop over many runs leaves one bar.
    """
    handle: Any = None

    def draw(bundle: dict[str, str]) -> None:
        nonlocal handle
        if handle is None:
            handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        else:
            handle.update(bundle, raw=True)

    return draw
