"""A sweep's picture.

A "point" is one combination of settings, and a "trial" is one run of it, on the board of one seed.
The first setting that varies goes along x, the second in colours, and the rest in panels.
"""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from controller.figures import style
from controller.sweeps.grid import Grid, value_text, values_text
from controller.sweeps.results import Sweep
from drivers.ports import Floats

#: More panels than this would be too small to read, and are left out.
_MOST_PANELS = 12
#: The most panels in a row.
_PANELS_ACROSS = 3
#: At most this many values are labelled, along the x axis or in the legend.
_MOST_LABELS = 12
#: The curves are shifted sideways within this fraction of the gap between values, to part them.
_SHIFT_FRACTION = 0.3

# The looks of the untrained error, the trained error, and a single trial.
_UNTRAINED: dict[str, Any] = {"marker": "o", "mfc": "none", "ls": ":", "lw": 1}
_TRAINED: dict[str, Any] = {"marker": "o"}
_TRIAL: dict[str, Any] = {"marker": ".", "ls": "none", "alpha": 0.35, "mew": 0}
_NO_LINE: dict[str, Any] = {"ls": "none"}


class _Point(NamedTuple):
    """The errors of one combination of settings. Its medians are None if every trial failed."""

    untrained_median: float | None
    trained_median: float | None
    trials: list[float]


#: The curves of one panel by their labels. Each has a point for every value along x.
_Curves = dict[str, list[_Point]]


@style.styled()
def draw_sweep(sweep: Sweep, grid: Grid, title: str) -> Figure:
    """Draw the errors against the grid's settings, or against the seed if no setting varies."""
    varied = [key for key, values in grid.items() if len(values) > 1]
    panels = _panels(sweep, varied)
    shown = min(len(panels), _MOST_PANELS)
    across = min(shown, _PANELS_ACROSS)
    down = math.ceil(shown / across)
    figure = Figure((4 + 4 * across, 1.6 + 3.2 * down), layout="constrained")
    every_axes = figure.subplots(down, across, sharey=True, squeeze=False).ravel()

    for number, (axes, heading) in enumerate(zip(every_axes, panels, strict=False)):
        if varied:
            _draw_curves(axes, sweep.metric, panels[heading], varied[0], grid[varied[0]])
        else:
            _draw_seeds(axes, sweep)
        axes.set_title(_wrapped(heading, 50))
        _error_axis(axes, sweep, labelled=number % across == 0)
    for axes in every_axes[shown:]:
        axes.remove()

    notes = [title]
    constant = {key: values[0] for key, values in grid.items() if key not in varied}
    if constant:
        notes.append(values_text(constant))
    if sweep.failed:
        notes.append(f"{sweep.failed:,} failed trials are left out")
    if shown < len(panels):
        notes.append(f"the first {shown} of {len(panels)} panels")
    whole_title = _wrapped("; ".join(notes), 40 + 40 * across)
    figure.suptitle(whole_title, x=0.01, ha="left", weight="bold")

    first_curves = next(iter(panels.values()))
    entries = _legend_entries(list(first_curves), has_medians=bool(varied))
    figure.legend(handles=entries, loc="outside lower center", ncols=3)
    return figure


def _panels(sweep: Sweep, varied: list[str]) -> dict[str, _Curves]:
    """Sort the sweep's points into curves, and the curves into panels by their headings."""
    panels: dict[str, _Curves] = {}
    for place, summary in enumerate(sweep.points):
        settings = summary["settings"]
        label = values_text({key: settings[key] for key in varied[1:2]})
        heading = values_text({key: settings[key] for key in varied[2:]})
        # The trials go through all the points for each seed in turn.
        by_seed = sweep.trained[place :: len(sweep.points)]
        trials = [error for error in by_seed if error is not None]
        curve = panels.setdefault(heading, {}).setdefault(label, [])
        curve.append(_Point(summary["initial"], summary["trained"], trials))
    return panels


def _draw_curves(axes: Axes, metric: str, curves: _Curves, key: str, values: list[Any]) -> None:
    """Draw each curve against the `values` of the setting `key`, in order if they are numbers.

    The values stand evenly, because a grid is as often 0, 1, 10, 100 as 1, 2, 3.
    """
    order = list(range(len(values)))
    if all(isinstance(value, int | float) for value in values):
        order.sort(key=values.__getitem__)

    for number, curve in enumerate(curves.values()):
        points = [curve[place] for place in order]
        shift = _SHIFT_FRACTION * ((number + 0.5) / len(curves) - 0.5)
        x = np.arange(len(values)) + shift
        trials_x = np.repeat(x, [len(point.trials) for point in points])
        trials = _plotted([error for point in points for error in point.trials], metric)
        untrained = _plotted([point.untrained_median for point in points], metric)
        trained = _plotted([point.trained_median for point in points], metric)
        axes.plot(trials_x, trials, color=_colour(number), **_TRIAL)
        axes.plot(x, untrained, color=_colour(number), **_UNTRAINED)
        axes.plot(x, trained, color=_colour(number), **_TRAINED)

    ticks = range(0, len(values), math.ceil(len(values) / _MOST_LABELS))
    axes.set_xticks(ticks, [_tick_text(values[order[tick]]) for tick in ticks])
    axes.set(xlabel=key, xlim=(-0.4, len(values) - 0.6))


def _draw_seeds(axes: Axes, sweep: Sweep) -> None:
    untrained = _plotted([row["initial"] for row in sweep.rows], sweep.metric)
    axes.plot(untrained, color=_colour(0), **_UNTRAINED | _NO_LINE)
    axes.plot(_plotted(sweep.trained, sweep.metric), color=_colour(0), **_TRAINED | _NO_LINE)
    axes.set_xlabel("seed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _error_axis(axes: Axes, sweep: Sweep, *, labelled: bool) -> None:
    """Make the y axis span the errors of the whole sweep, so that the panels can be compared."""
    errors = [row["initial"] for row in sweep.rows] + sweep.trained
    plotted = _plotted(errors, sweep.metric)
    known = plotted[np.isfinite(plotted)]
    if not len(known):
        style.leave_blank(axes, "no trial measured an error")
        return
    style.ErrorAxis(sweep.metric).draw(axes, known)
    if not labelled:
        axes.set_ylabel("")


def _legend_entries(curve_labels: list[str], *, has_medians: bool) -> list[Line2D]:
    """Return an entry for each kind of mark, and then one for each curve's colour."""
    if has_medians:
        marks = {
            "untrained, median": _UNTRAINED,
            "trained, median": _TRAINED,
            "trained, one seed": _TRIAL,
        }
    else:
        marks = {"untrained": _UNTRAINED | _NO_LINE, "trained": _TRAINED | _NO_LINE}
    colour = style.MUTED if len(curve_labels) > 1 else _colour(0)
    entries = [Line2D([], [], color=colour, label=label, **look) for label, look in marks.items()]
    for number, label in enumerate(curve_labels[:_MOST_LABELS]):
        if label:
            entries.append(Line2D([], [], color=_colour(number), lw=4, label=_wrapped(label, 40)))
    return entries


def _plotted(errors: list[float | None], metric: str) -> Floats:
    """Return the errors in the units of the axis, with NaN for a missing one."""
    return style.ErrorAxis(metric).plotted(np.array(errors, dtype=float))


def _colour(curve: int) -> str:
    return style.SERIES[curve % len(style.SERIES)]


def _tick_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return _wrapped(value_text(value), 20)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(style.legible(text), width, max_lines=3)
