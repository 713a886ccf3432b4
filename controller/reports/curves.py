"""The error and the output voltages that a run recorded, against the training step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from controller.figures import style
from controller.figures.thinning import Band, smooth, thin
from controller.records.run import Run
from controller.reports.timeline import draw_timeline, first_steps
from controller.tasks.outputs import is_pair
from drivers.ports import Floats

#: The error is smoothed over this many steps, as in the paper.
_SMOOTHED_STEPS = 30
#: Where each step has a new example, only this many can be told apart in a panel.
_LAST_EXAMPLES = 20
#: A curve with no more points than this has a dot on each.
_MOST_DOTS = 12
#: A log axis is not stretched by more than this factor to show a baseline. Least squares can fit
#: made-up data exactly, and the curve would then be flattened.
_FAR_UNDER = 100
#: The colour of error rates in a panel that also has squared errors.
_SECOND_AXIS_COLOUR = style.SERIES[1]
#: The look of the mark where a run's clock was stopped early.
_CLOCK_STOPPED: dict[str, Any] = {"color": style.INK, "ms": 5, "clip_on": False, "zorder": 4}


def draw_error(axes: Axes, runs: Sequence[Run], names: Sequence[str]) -> None:
    """Draw the test error of these runs, laid end to end under these names.

    If some have squared errors and others error rates, the rates get a second axis on the right.
    """
    axes_for = {"mse": axes, "error_rate": axes}
    colour_for = {"mse": style.FREE, "error_rate": style.FREE}
    if len({run.info["metric"] for run in runs}) > 1:
        axes_for["error_rate"] = _second_axis(axes)
        colour_for["error_rate"] = _SECOND_AXIS_COLOUR

    units_for = {"mse": _squared_error_axis(runs), "error_rate": style.ErrorAxis("error_rate")}
    plotted: dict[str, list[Floats]] = {}
    labelled = len(runs) == 1
    for run, start in zip(runs, first_steps(runs), strict=True):
        metric = run.info["metric"]
        units = units_for[metric]
        band = thin(run["step"] + start, units.plotted(run["error"]))
        if not len(band.step):
            continue
        _draw_error_lines(axes_for[metric], run, band, colour_for[metric], labelled=labelled)
        plotted.setdefault(metric, []).extend([band.low, band.high])
        if labelled:
            plotted[metric].append(_draw_levels(axes, run, units, lowest=band.low.min()))

        summary = run.summary
        if summary.ended_early(run.info["settings"]["steps"]) and summary.final is not None:
            # A smoothed curve would hide the low point on which the network was left.
            final = units.plotted(np.array([summary.final]))
            label = "clock stopped" if labelled else ""
            axes_for[metric].plot(start + summary.steps, final, "D", label=label, **_CLOCK_STOPPED)
            plotted[metric].append(final)

    draw_timeline(axes, runs, names)
    for metric, errors in plotted.items():
        units_for[metric].draw(axes_for[metric], np.concatenate(errors))
    if not plotted:
        style.leave_blank(axes, "the run stopped before any error was measured")


def draw_voltages(axes: Axes, run: Run, output: str) -> None:
    """Draw one output's free, clamped and desired voltage.

    Allostery is drawn whole. Other tasks have a new example at each step, and show the last few.
    """
    steps = run["step"]
    free = run[f"free_{output}"]
    clamped = run[f"clamp_{output}"]
    desired = run[f"target_{output}"]
    if is_pair(output):
        axes.set_ylabel("voltage difference (V)")
    else:
        axes.set_ylabel("voltage (V)")
    style.step_axis(axes, len(steps) - 1)
    last = np.flatnonzero(np.isfinite(desired))[-_LAST_EXAMPLES:]
    if not len(last):
        style.leave_blank(axes, "no step was made")
        return

    if is_pair(output):
        style.zero_line(axes)
    if run.info["task"]["kind"] == "allostery":
        _draw_band(axes, thin(steps, free), style.FREE, label="free")
        _draw_band(axes, thin(steps, clamped), style.CLAMPED, label="clamped", lw=0.8)
        _draw_band(axes, thin(steps, desired), style.DESIRED, label="desired", ls="--")
    else:
        from_end = steps[last] - steps[-1]
        axes.vlines(from_end, free[last], desired[last], color=style.FAINT, lw=1)
        axes.plot(from_end, free[last], "o", color=style.FREE, ms=4.5, label="free")
        axes.plot(from_end, clamped[last], "o", color=style.CLAMPED, ms=2, label="clamped")
        axes.plot(from_end, desired[last], "_", color=style.DESIRED, ms=7, mew=1.6, label="desired")
        axes.set(xlabel="steps from the end", xlim=(from_end[0] - 1, 1))
        axes.xaxis.set_major_formatter("{x:.0f}")


def _squared_error_axis(runs: Sequence[Run]) -> style.ErrorAxis:
    """Return an axis in a scaled target's units if all the runs share it, or else in V²."""
    summaries = [run.compared_summary for run in runs if run.info["metric"] == "mse"]
    wanted = {style.ErrorAxis("mse", each.target, each.units_per_volt) for each in summaries}
    if len(wanted) == 1:
        return wanted.pop()
    return style.ErrorAxis("mse")


def _second_axis(axes: Axes) -> Axes:
    right = axes.twinx()
    right.grid(False)
    right.spines["right"].set_visible(True)
    right.yaxis.label.set_color(_SECOND_AXIS_COLOUR)
    return right


def _draw_error_lines(axes: Axes, run: Run, band: Band, colour: str, *, labelled: bool) -> None:
    """Draw one run's errors: thinned if they are very many, and otherwise smoothed if that helps.

    If `labelled`, the lines go into the legend.
    """

    def label(text: str) -> str:
        return text if labelled else ""

    is_squared = run.info["metric"] == "mse"
    what = "inferred error" if run.summary.inferred else "error"
    steps_per_point = np.ptp(band.step) / max(len(band.step) - 1, 1)
    window = int(_SMOOTHED_STEPS / max(steps_per_point, 1))
    # Smoothing would hide the spike after a cut.
    was_cut = any(event["kind"] == "cut" for event in run.events)

    if band.rows > 1:
        _draw_band(
            axes, band, colour, label=label(f"{what}: mean and range of {band.rows:,} tests")
        )
    elif len(band.step) > window > 2 and not was_cut:
        # On a log scale a mean would trail far behind a falling error.
        average = np.median if is_squared else np.mean
        trend = smooth(band.mean, window, average)
        trend_name = f"{_SMOOTHED_STEPS}-step {average.__name__}"
        axes.plot(band.step, band.mean, color=colour, lw=0.8, alpha=0.35, label=label(what))
        axes.plot(band.step, trend, color=colour, lw=1.8, label=label(trend_name))
    else:
        _draw_band(axes, band, colour, label=label(what), lw=1)


def _draw_levels(axes: Axes, run: Run, units: style.ErrorAxis, *, lowest: float) -> Floats:
    """Draw lines at the untrained error and at the baseline's, and return their heights.

    A baseline that is far under the `lowest` point of the curve is only named in the legend.
    """
    summary = run.compared_summary
    levels = []
    if summary.initial:
        (level,) = units.plotted(np.array([summary.initial]))
        axes.axhline(level, color=style.DESIRED, ls="--", lw=1, label="untrained")
        levels.append(level)
    if summary.baseline is not None:
        (level,) = units.plotted(np.array([summary.baseline["error"]]))
        name = summary.baseline["name"]
        if units.is_logarithmic and level < lowest / _FAR_UNDER:
            axes.plot([], [], " ", label=f"{name}: under the axis")
        else:
            axes.axhline(
                level, color=style.BASELINE, ls="-.", label=name, clip_on=False, zorder=1.9
            )
            levels.append(level)
    return np.array(levels)


def _draw_band(axes: Axes, band: Band, colour: str, **look: Any) -> None:
    """Draw the band's mean as a line, and shade its range if a point stands for several rows."""
    if band.rows > 1:
        axes.fill_between(band.step, band.low, band.high, color=colour, alpha=0.2, lw=0)
    marker = "o" if len(band.step) <= _MOST_DOTS else ""
    axes.plot(band.step, band.mean, color=colour, marker=marker, ms=4, **look)
