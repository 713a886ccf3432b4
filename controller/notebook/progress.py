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

#: Work that is over before the first redraw shows nothing.
_REDRAW_S = 0.25


@contextlib.contextmanager
def notebook_progress() -> Iterator[Progress | None]:
    """None outside a notebook, or if `TWINRIG_PROGRESS` is 0."""
    # A kernel has imported IPython already, and no other process need wait for that.
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if (
        shell is None
        or getattr(shell, "kernel", None) is None
        or os.environ.get("TWINRIG_PROGRESS") == "0"
    ):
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
    """For a function with a `progress` keyword: in a notebook, a bar takes the place of None or True, but not False."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> Result:
        given = kwargs.get("progress")
        if given is False:
            kwargs["progress"] = None
        if given is False or callable(given):
            return function(*args, **kwargs)
        if given is not None and given is not True:
            raise InputError(
                f"progress: is {given!r:.60}; give a function of a text and a fraction, or True or False"
            )
        with notebook_progress() as progress:
            kwargs["progress"] = progress
            return function(*args, **kwargs)

    return run


class _Bar:
    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._began_s = time.monotonic()
        self._due_s = self._began_s + _REDRAW_S
        self._shown: tuple[str, float] | None = None

    def show(self, doing: str, fraction: float) -> None:
        if self._shown is not None:
            self._shown = doing, fraction
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _REDRAW_S
            self._shown = (doing, fraction)
            self._draw(doing, fraction)

    def end(self, *, finished: bool) -> None:
        if self._shown is not None:
            doing, fraction = self._shown
            if finished:
                self._draw(f"done in {time.monotonic() - self._began_s:.1f} s", 1.0)
            else:
                self._draw(f"stopped: {doing}", fraction)

    def _draw(self, doing: str, fraction: float) -> None:
        from controller.notebook import markup

        bundle = {
            "text/html": markup.bar(doing, fraction),
            "text/plain": f"{fraction:.0%} {doing!r}"[:400],
        }
        _line_of(self._cell)(bundle)


@functools.lru_cache(maxsize=1)
def _line_of(cell: int) -> Callable[[dict[str, str]], None]:
    """All the work of one cell shares a line, so that a loop over many runs leaves one bar."""
    handle: Any = None

    def draw(bundle: dict[str, str]) -> None:
        nonlocal handle
        if handle is None:
            handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        else:
            handle.update(bundle, raw=True)

    return draw
