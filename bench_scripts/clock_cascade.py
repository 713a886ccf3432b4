"""The clock cascade: after the trigger changes, each edge latches its direction, and then steps.

The computer has no probe on the logic lines, so they are drawn from the oscillator that the rig
file states. What it measures, by voltages alone, is a span of time that holds the latch, and
another that holds the step.
"""

from pathlib import Path

from twinrig import Cascade, Chart, Script, cascade_timing

RIG = Path(__file__).with_name("slow-clock.toml")
#: Each line's first level, and the oscillator periods at which it changes. A debouncer stage takes
#: four periods. The first stage may take half a period more or less.
LINES = {
    "trigger": (0, [0]),
    "stage 1": (0, [4]),
    "stage 2": (0, [8]),
    "stage 3": (0, [12]),
    "chip select and latch": (1, [4, 12]),
    "digipot clock": (1, [8, 12]),
}
#: The time axis runs for at least this many periods, which is a little past the last change.
SHOWN_PERIODS = 14


def protocol(script: Script) -> Cascade:
    """Find when the edges latch their direction, and when they step."""
    return cascade_timing(script.session.rig)


def draw(script: Script, cascade: Cascade) -> Chart:
    """Draw the logic lines as they should be, above the two spans of time that were measured."""
    hertz = script.session.rig.spec.timing.debouncer_hz
    period_ms = 1e3 / hertz
    start_ms = -period_ms
    end_ms = max(SHOWN_PERIODS * period_ms, 1.1e3 * cascade.step.by_s)
    chart = script.chart("The clock cascade", "A;B", heights=[1.1, 0.5])

    drawn = chart.panel(f"Drawn, not measured: from the rig file's {hertz:,g} Hz oscillator")
    for row, (first_level, changes) in enumerate(LINES.values()):
        times_ms = [start_ms, *(period_ms * periods for periods in changes), end_ms]
        levels = [first_level]
        for _ in changes:
            levels.append(1 - levels[-1])
        levels.append(levels[-1])  # The last level holds to the end of the axis.
        heights = [0.6 * (level - 0.5) - row for level in levels]
        drawn.step(times_ms, heights, where="post", color="0.25")
    drawn.set(xlim=(start_ms, end_ms), yticks=range(0, -len(LINES), -1), yticklabels=list(LINES))

    if cascade.latch.by_s < cascade.step.after_s:
        verdict = "the latch comes before the step"
    else:
        verdict = "the instruments are too slow to tell the two apart"
    measured = chart.panel(f"Measured by voltages: {verdict}", "time from the trigger (ms)")
    spans = {"latch": cascade.latch, "step": cascade.step}
    labels = []
    for row, (name, span) in enumerate(spans.items()):
        after_ms = 1e3 * span.after_s
        by_ms = 1e3 * span.by_s
        measured.plot([after_ms, by_ms], [-row, -row], "|-", lw=6, ms=16, solid_capstyle="butt")
        drawn.axvspan(after_ms, by_ms, color=f"C{row}", alpha=0.12, lw=0)
        labels.append(f"{name}: {after_ms:.3g} to {by_ms:.3g} ms")
    measured.set(xlim=(start_ms, end_ms), ylim=(-1.6, 0.6), yticks=[0, -1], yticklabels=labels)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw, rig=RIG)
