"""The clock cascade's timing: after the trigger changes, each edge latches its direction, and only then steps.

The computer has no probe on the logic lines. They are drawn from the oscillator that the rig file states.
What it measures, by voltages alone, is a span of time that holds the latch, and another that holds the step.
"""

from pathlib import Path

from twinrig import Cascade, Chart, Script, cascade_timing

RIG = Path(__file__).with_name("slow-clock.toml")
# Each line's first level, and the oscillator periods at which it changes. A debouncer stage takes four,
# the first of them give or take a half.
LINES = {
    "trigger": (0, [0]),
    "stage 1": (0, [4]),
    "stage 2": (0, [8]),
    "stage 3": (0, [12]),
    "chip select and latch": (1, [4, 12]),
    "digipot clock": (1, [8, 12]),
}


def protocol(script: Script) -> Cascade:
    return cascade_timing(script.session.rig)


def draw(script: Script, cascade: Cascade) -> Chart:
    hertz = script.session.rig.spec.timing.debouncer_hz
    period_ms = 1e3 / hertz
    start_ms = -period_ms
    end_ms = max(14 * period_ms, 1.1e3 * cascade.step.by_s)
    chart = script.chart("The clock cascade", "A;B", heights=[1.1, 0.5])

    drawn = chart.panel(f"Drawn, not measured: from the rig file's {hertz:,g} Hz oscillator")
    for row, (level, changes) in enumerate(LINES.values()):
        times_ms = [start_ms, *(period_ms * periods for periods in changes), end_ms]
        levels = [(level + made) % 2 for made in (*range(len(changes) + 1), len(changes))]
        drawn.step(
            times_ms, [0.6 * (high - 0.5) - row for high in levels], where="post", color="0.25"
        )
    drawn.set(xlim=(start_ms, end_ms), yticks=range(0, -len(LINES), -1), yticklabels=list(LINES))

    resolved = cascade.latch.by_s < cascade.step.after_s
    verdict = (
        "the latch comes before the step"
        if resolved
        else "the instruments are too slow to tell the two apart"
    )
    measured = chart.panel(f"Measured by voltages: {verdict}", "time from the trigger (ms)")
    names = []
    for row, (name, (after_s, by_s)) in enumerate(
        {"latch": cascade.latch, "step": cascade.step}.items()
    ):
        measured.plot(
            [1e3 * after_s, 1e3 * by_s], [-row, -row], "|-", lw=6, ms=16, solid_capstyle="butt"
        )
        drawn.axvspan(1e3 * after_s, 1e3 * by_s, color=f"C{row}", alpha=0.12, lw=0)
        names.append(f"{name}: {1e3 * after_s:.3g} to {1e3 * by_s:.3g} ms")
    measured.set(xlim=(start_ms, end_ms), ylim=(-1.6, 0.6), yticks=[0, -1], yticklabels=names)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw, rig=RIG)
