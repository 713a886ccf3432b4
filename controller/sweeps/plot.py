"""A sweep's picture: the first setting that varies goes along x, the second in colours, and the rest in panels."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from controller.sweeps.grid import Grid, value_text, values_text
from controller.sweeps.results import Sweep

_MOST_PANELS = 12
_PANELS_ACROSS = 3
_MOST_LABELS = 12
_UNTRAINED: dict[str, Any] = {
    "marker": "o",
    "markerfacecolor": "none",
    "linestyle": ":",
    "linewidth": 1,
}
_TRAINED: dict[str, Any] = {"marker": "o"}
_TRIAL: dict[str, Any] = {"marker": ".", "linestyle": "none", "alpha": 0.35, "markeredgewidth": 0}

#: A point's summary, and its trials' errors after training.
_Point = tuple[dict[str, Any], list[float]]


def draw_sweep(sweep: Sweep, grid: Grid, title: str) -> Figure:
    varied = [key for key, values in grid.items() if len(values) > 1]
    panels: dict[str, dict[str, list[_Point]]] = {}
    for place, point in enumerate(sweep.points):
        panel, series = (
            values_text({key: point["settings"][key] for key in k})
            for k in (varied[2:], varied[1:2])
        )
        errors = [error for error in sweep.trained[place :: len(sweep.points)] if error is not None]
        panels.setdefault(panel, {}).setdefault(series, []).append((point, errors))

    shown = min(len(panels), _MOST_PANELS)
    across = min(shown, _PANELS_ACROSS)
    down = -(-shown // across)
    figure = Figure((4 + 4 * across, 1.6 + 3.2 * down), dpi=130, layout="constrained")
    every_axes = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, (heading, curves) in zip(every_axes, panels.items(), strict=False):
        if varied:
            _draw_curves(axes, varied[0], grid[varied[0]], curves)
        else:
            _draw_seeds(axes, sweep)
        axes.set_title(_literal(heading, 50), fontsize="medium")
    for axes in every_axes[shown:]:
        axes.remove()
    for axes in every_axes[:shown]:
        _style(axes, sweep)

    notes = [values_text({key: values[0] for key, values in grid.items() if key not in varied})]
    notes += [f"{sweep.failed:,} failed trials are left out"] * bool(sweep.failed)
    notes += [f"the first {shown} of {len(panels)} panels"] * (shown < len(panels))
    figure.suptitle(_literal("; ".join(filter(None, [title, *notes])), 40 + 40 * across))
    figure.legend(
        handles=_key(list(next(iter(panels.values()))), bool(varied)),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    return figure


def _draw_curves(axes: Axes, key: str, values: list[Any], curves: dict[str, list[_Point]]) -> None:
    """The values stand evenly, in order if they are numbers: a grid is as often 0, 1, 10, 100 as 1, 2, 3."""
    numeric = all(isinstance(value, int | float) for value in values)
    order = (
        sorted(range(len(values)), key=values.__getitem__) if numeric else list(range(len(values)))
    )
    for number, points in enumerate(curves.values()):
        colour = f"C{number}"
        ordered = [points[place] for place in order]
        x = np.arange(len(values)) + 0.3 * ((number + 0.5) / len(curves) - 0.5)
        errors = [trials for _, trials in ordered]
        axes.plot(
            np.repeat(x, list(map(len, errors))), np.concatenate(errors), color=colour, **_TRIAL
        )
        for figure, style in (("initial", _UNTRAINED), ("trained", _TRAINED)):
            medians = np.array([point[figure] for point, _ in ordered], dtype=float)
            axes.plot(x, medians, color=colour, **style)
    labelled = range(0, len(values), -(-len(values) // _MOST_LABELS))
    texts = [
        f"{values[place]:.4g}" if isinstance(values[place], float) else value_text(values[place])
        for place in order
    ]
    axes.set_xticks(labelled, [_literal(texts[place], 20) for place in labelled])
    axes.set(xlabel=key, xlim=(-0.4, len(values) - 0.6))


def _draw_seeds(axes: Axes, sweep: Sweep) -> None:
    for errors, style in (
        ([row["initial"] for row in sweep.rows], _UNTRAINED),
        (sweep.trained, _TRAINED),
    ):
        axes.plot(np.array(errors, dtype=float), color="C0", **style)[0].set_linestyle("none")
    axes.set_xlabel("seed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _style(axes: Axes, sweep: Sweep) -> None:
    if sweep.metric == "error_rate":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        highest = max(
            error or 0 for error in (*(row["initial"] for row in sweep.rows), *sweep.trained)
        )
        axes.set_ylim(0, max(1.08 * highest, 0.01))
    elif any(sweep.trained):
        axes.set_yscale("log")
    if (place := axes.get_subplotspec()) and place.is_first_col():
        axes.set_ylabel("test rows wrong" if sweep.metric == "error_rate" else "squared error (V²)")
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _key(series: list[str], medians: bool) -> list[Line2D]:
    marks = {
        "untrained, median": _UNTRAINED,
        "trained, median": _TRAINED,
        "trained, one seed": _TRIAL,
    }
    if not medians:
        marks = {
            "untrained": _UNTRAINED | {"linestyle": "none"},
            "trained": _TRAINED | {"linestyle": "none"},
        }
    grey = "0.3" if len(series) > 1 else "C0"
    handles = [Line2D([], [], color=grey, label=label, **style) for label, style in marks.items()]
    named = [(number, name) for number, name in enumerate(series[:_MOST_LABELS]) if name]
    return handles + [
        Line2D([], [], color=f"C{n}", linewidth=4, label=_literal(name, 40)) for n, name in named
    ]


def _literal(text: str, width: int) -> str:
    """Between dollar signs, Matplotlib would read a user's text as mathematics."""
    return textwrap.fill(text, width, max_lines=3).replace("$", r"\$")
