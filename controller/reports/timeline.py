"""The axis of steps for one or more runs laid end to end, with marks for what happened."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from controller.figures import style
from controller.records.run import Run

#: The kinds of event that may explain a turn in a curve.
_MARKED_EVENTS = (
    "cut",
    "setting",
    "pause",
    "resume",
    "restore",
    "power_cycle",
    "stray_step",
    "retry",
)
#: More marks than this would hide the curves, so then none is drawn.
_MOST_MARKS = 12
#: About this many labels fit across a panel. A mark that is closer to the last label gets none.
_LABELS_ACROSS = 20


class _Mark(NamedTuple):
    step: int
    text: str


def first_steps(runs: Sequence[Run]) -> list[int]:
    """Return the step on which each run starts, when they are laid end to end."""
    return list(accumulate((run.summary.steps for run in runs[:-1]), initial=0))


def draw_timeline(axes: Axes, runs: Sequence[Run], names: Sequence[str]) -> None:
    """Make the x axis span all the runs, and mark their events and where each run starts.

    A run that has no entry in `names` goes by the name of its directory.
    """
    total_steps = sum(run.summary.steps for run in runs)
    style.step_axis(axes, total_steps)
    marks = _marks(runs, names)
    if len(marks) > max(_MOST_MARKS, len(runs)):
        return

    last_labelled = -np.inf
    for mark in marks:
        axes.axvline(mark.step, color=style.MUTED, lw=0.6, ls=":")
        if mark.step - last_labelled >= total_steps / _LABELS_ACROSS:
            last_labelled = mark.step
            _label_above(axes, mark)


def _marks(runs: Sequence[Run], names: Sequence[str]) -> list[_Mark]:
    names = [*names, *(run.path.name for run in runs[len(names) :])]
    marks = []
    for number, (run, start) in enumerate(zip(runs, first_steps(runs), strict=True)):
        if len(runs) > 1:
            marks.append(_Mark(start, names[number]))
        for event in run.events:
            if event["kind"] in _MARKED_EVENTS:
                text = f"{event['kind']} {event.get('edge', '')}"
                marks.append(_Mark(start + event["step"], text))
    return marks


def _label_above(axes: Axes, mark: _Mark) -> None:
    """Write the mark's text above the panel, and raise the title to make room."""
    label = axes.annotate(
        style.legible(mark.text, 16),
        xy=(mark.step, 1),
        xycoords=axes.get_xaxis_transform(),
        xytext=(0, 3),
        textcoords="offset points",
        color=style.MUTED,
        size=8,
        ha="left",
    )
    label.set_in_layout(False)
    axes.set_title(axes.get_title("left"), pad=16)
