"""What a run recorded, against the training step. Several runs are laid end to end."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from controller.records.run import Run
from controller.reports import style
from controller.reports.thinning import Band, smooth, thin
from controller.tasks.outputs import is_pair
from drivers.ports import Floats

#: The paper's window.
_SMOOTHED_STEPS = 30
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
_MOST_MARKS = 12
_LAST_EXAMPLES = 20
#: A noiseless board can give an error of nothing, which a log scale cannot show.
_LEAST_ERROR = 1e-12
_STOP: dict[str, Any] = {"color": style.INK, "ms": 5, "clip_on": False, "zorder": 4}


def draw_error(axes: Axes, runs: Sequence[Run], names: Sequence[str]) -> None:
    mixed = len({run.info["metric"] for run in runs}) > 1
    scales = {"mse": axes, "error_rate": axes.twinx() if mixed else axes}
    drawn: dict[str, list[Floats]] = {}
    for run, start in end_to_end(axes, runs, names):
        metric = run.info["metric"]
        band = thin(run["step"] + start, _on_axis(run["error"], metric))
        if len(band.step):
            _error_lines(
                scales[metric], run, band, alone=len(runs) == 1, apart=mixed and metric != "mse"
            )
            drawn.setdefault(metric, []).extend([band.low, band.high])
            if (
                run.summary.ended_early(run.info["settings"]["steps"])
                and run.summary.final is not None
            ):
                # A smoothed curve would hide the low point on which the network was left.
                final = _on_axis(np.array([run.summary.final]), metric)
                label = "clock stopped" * (len(runs) == 1)
                scales[metric].plot(start + run.summary.steps, final, "D", label=label, **_STOP)
                drawn[metric].append(final)
    for metric, series in drawn.items():
        low = min(map(np.min, series))
        high = max(map(np.max, series))
        if metric == "mse":
            scales[metric].set_ylabel("squared error (V²)")
            style.log_axis(scales[metric], low, high)
        else:
            scales[metric].set(ylabel="test set wrong (%)", ylim=(0, max(1.25 * high, 1)))
    if mixed:
        scales["error_rate"].grid(False)
        scales["error_rate"].spines["right"].set_visible(True)
        scales["error_rate"].yaxis.label.set_color(style.SERIES[1])
    if not drawn:
        style.leave_blank(axes, "the run stopped before any error was measured")


def draw_voltages(axes: Axes, run: Run, output: str) -> None:
    """The whole run, or where each step has a new example, the last few of them."""
    steps = run["step"]
    free, clamped, desired = (run[f"{role}_{output}"] for role in ("free", "clamp", "target"))
    axes.set_ylabel("voltage difference (V)" if is_pair(output) else "voltage (V)")
    style.step_axis(axes, len(steps) - 1)
    if not len(last := np.flatnonzero(np.isfinite(desired))[-_LAST_EXAMPLES:]):
        style.leave_blank(axes, "no step was made")
        return
    if is_pair(output):
        style.zero_line(axes)
    if run.info["task"]["kind"] == "allostery":
        _trace(axes, thin(steps, free), style.FREE, label="free")
        _trace(axes, thin(steps, clamped), style.CLAMPED, label="clamped", lw=0.8)
        _trace(axes, thin(steps, desired), style.DESIRED, label="desired", ls="--")
    else:
        back = steps[last] - steps[-1]
        axes.vlines(back, free[last], desired[last], color=style.FAINT, lw=1)
        axes.plot(back, free[last], "o", color=style.FREE, ms=4.5, label="free")
        axes.plot(back, clamped[last], "o", color=style.CLAMPED, ms=2, label="clamped")
        axes.plot(back, desired[last], "_", color=style.DESIRED, ms=7, mew=1.6, label="desired")
        axes.set(xlabel="steps from the end", xlim=(back[0] - 1, 1))
        axes.xaxis.set_major_formatter("{x:.0f}")


def _on_axis(errors: Floats, metric: str) -> Floats:
    return np.maximum(errors, _LEAST_ERROR) if metric == "mse" else 100 * errors


def _error_lines(axes: Axes, run: Run, band: Band, *, alone: bool, apart: bool) -> None:
    colour = style.SERIES[1] if apart else style.FREE
    per_row = np.ptp(band.step) / max(len(band.step) - 1, 1)
    window = int(_SMOOTHED_STEPS / max(per_row, 1))
    what = "inferred error" if run.summary.inferred else "error"
    if band.rows > 1:
        _trace(axes, band, colour, label=f"{what}: mean and range of {band.rows:,} tests" * alone)
    # Smoothing would hide the spike after a cut.
    elif len(band.step) > window > 2 and not any(event["kind"] == "cut" for event in run.events):
        axes.plot(band.step, band.mean, color=colour, lw=0.8, alpha=0.35, label=what * alone)
        # On a log scale a mean would trail far behind a falling error.
        name, middle = ("median", np.median) if run.info["metric"] == "mse" else ("mean", np.mean)
        trend = smooth(band.mean, window, middle)
        label = f"{_SMOOTHED_STEPS}-step {name}"
        axes.plot(band.step, trend, color=colour, lw=1.8, label=label * alone)
    else:
        _trace(axes, band, colour, label=what * alone, lw=1)
    if alone and (untrained := run.summary.initial):
        level = untrained if run.info["metric"] == "mse" else 100 * untrained
        axes.axhline(level, color=style.DESIRED, ls="--", lw=1, label="untrained")


def _trace(axes: Axes, band: Band, colour: str, **look: Any) -> None:
    if band.rows > 1:
        axes.fill_between(band.step, band.low, band.high, color=colour, alpha=0.2, lw=0)
    axes.plot(
        band.step, band.mean, color=colour, marker="o" if len(band.step) <= 12 else "", ms=4, **look
    )


def end_to_end(axes: Axes, runs: Sequence[Run], names: Sequence[str]) -> Iterator[tuple[Run, int]]:
    """Each run with the step that it starts on, having marked on the axes what happened along the way."""
    start = 0
    marks = []
    for number, run in enumerate(runs):
        yield run, start
        if len(runs) > 1:
            marks.append((start, names[number] if number < len(names) else run.path.name))
        marked = (event for event in run.events if event["kind"] in _MARKED_EVENTS)
        marks += [
            (start + event["step"], f"{event['kind']} {event.get('edge', '')}") for event in marked
        ]
        start += run.summary.steps
    style.step_axis(axes, start)
    if len(marks) <= max(_MOST_MARKS, len(runs)):
        written = -np.inf
        for step, text in marks:
            axes.axvline(step, color=style.MUTED, lw=0.6, ls=":")
            if step - written >= start / 20:
                written = step
                top = axes.get_xaxis_transform()
                look: dict[str, Any] = {
                    "color": style.MUTED,
                    "size": 8,
                    "ha": "left",
                    "textcoords": "offset points",
                }
                axes.annotate(
                    style.legible(text, 16), (step, 1), (0, 3), xycoords=top, **look
                ).set_in_layout(False)
                axes.set_title(axes.get_title("left"), pad=16)
