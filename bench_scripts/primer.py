"""The picture in docs/primer.md: a divider's first step, edge by edge, and what many such steps add up to."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from twinrig import Chart, Run, Script

TOP_VOLTS = 5.0
TARGET_VOLTS = 3.5
TASK = {
    "kind": "allostery",
    "inputs": {"A": TOP_VOLTS, "C": 0.0},
    "targets": {"B": TARGET_VOLTS},
    "eta": 0.5,
}
INK, MUTED, INPUT, FREE, CLAMPED = "#1f2933", "#66727f", "#d1382f", "#1f6fc4", "#7a3fb5"
NODE_HEIGHTS = {"A": 4.0, "B": 2.0, "C": 0.0}


def protocol(script: Script) -> Run:
    return script.train(TASK, steps=60, method="paper")


def draw_twin(
    axes: Axes, x: float, name: str, b_volts: float, b_role: str, colour: str
) -> list[float]:
    """Draw two resistors in series, and return their drops from the top down."""
    volts = {"A": TOP_VOLTS, "B": b_volts, "C": 0.0}
    axes.text(x - 0.2, 4.55, name, color=colour, weight="bold")
    for node, y in NODE_HEIGHTS.items():
        role, shade = (b_role, colour) if node == "B" else ("input", INPUT)
        axes.plot(x, y, "o", color=shade, markersize=20, zorder=3)
        axes.text(x, y, node, color="white", weight="bold", ha="center", va="center_baseline")
        axes.text(x + 0.33, y, f"{volts[node]:.1f} V\n{role}", color=shade, va="center")
    drops = []
    for upper, lower in pairwise(NODE_HEIGHTS):
        y = NODE_HEIGHTS[lower]
        zigzag = x + 0.13 * np.array([0, 0, 1, -1, 1, -1, 1, -1, 0, 0])
        axes.plot(
            zigzag, y + np.array([0, 0.55, *np.linspace(0.625, 1.375, 6), 1.45, 2]), color=INK
        )
        drops.append(volts[upper] - volts[lower])
        axes.text(x + 0.33, y + 1, f"drop {drops[-1]:.1f} V", color=INK, weight="bold", va="center")
    return drops


def draw_step(axes: Axes, free_volts: float, clamp_volts: float) -> None:
    axes.set(xlim=(-0.3, 7.4), ylim=(-0.3, 5.0))
    axes.set_axis_off()
    free = draw_twin(axes, 0.0, "Free twin", free_volts, "left to float", FREE)
    clamped = draw_twin(
        axes, 2.5, "Clamped twin", clamp_volts, "held halfway\nto the target", CLAMPED
    )
    axes.text(4.85, 4.55, "In both twins", color=INK, weight="bold")
    for y, free_drop, clamped_drop in zip((3, 1), free, clamped, strict=True):
        sign, size, way = (
            (1, "larger", "up") if clamped_drop > free_drop else (-1, "smaller", "down")
        )
        arrow = {"arrowstyle": "-|>", "color": INK, "linewidth": 2.5, "mutation_scale": 20}
        axes.annotate("", (4.95, y + 0.45 * sign), (4.95, y - 0.45 * sign), arrowprops=arrow)
        axes.text(
            5.2,
            y,
            f"The clamped drop is\n{size}, so this\nresistance steps {way}.",
            color=INK,
            va="center",
        )


def draw(script: Script, run: Run) -> Chart:
    chart = script.chart(
        f"Two resistors learn to give {TARGET_VOLTS} V", "AAB;AAC", heights=[0.7, 0.7]
    )
    draw_step(
        chart.panel("The first step: each edge compares its two voltage drops"),
        run["free_B"][1],
        run["clamp_B"][1],
    )
    axes = chart.panel("The output follows its clamp", "step", "voltage at B (V)")
    axes.axhline(TARGET_VOLTS, color=MUTED, linestyle="--", linewidth=1)
    axes.plot(run["step"], run["clamp_B"], color=CLAMPED)
    axes.plot(run["step"], run["free_B"], color=FREE)
    for name, step, volts, colour in (
        ("target", 0, 3.54, MUTED),
        ("clamped", 0, 3.33, CLAMPED),
        ("free", 13, 2.8, FREE),
    ):
        axes.text(step, volts, name, color=colour, size=9)
    axes.set_ylim(2.4, 3.7)
    axes = chart.panel("The error falls to a plateau", "step", "squared error (V²)")
    axes.semilogy(run["step"], run["error"], color=FREE)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw, rig="sim-divider")
