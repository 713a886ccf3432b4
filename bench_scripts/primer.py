"""The picture in docs/primer.md: a divider's first step, and what many such steps add up to."""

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
INK = "#1f2933"
MUTED = "#66727f"
INPUT = "#d1382f"
FREE = "#1f6fc4"
CLAMPED = "#7a3fb5"

NODE_HEIGHTS = {"A": 4.0, "B": 2.0, "C": 0.0}
#: The heights of the middles of the two resistors, from the top down.
RESISTOR_HEIGHTS = (3, 1)
# The corners of a resistor's symbol, measured from the node below it.
ZIGZAG_X = 0.13 * np.array([0, 0, 1, -1, 1, -1, 1, -1, 0, 0])
ZIGZAG_Y = np.array([0, 0.55, *np.linspace(0.625, 1.375, 6), 1.45, 2])


def protocol(script: Script) -> Run:
    """Train the divider by the paper's method."""
    return script.train(TASK, steps=60, method="paper")


def draw_twin(
    axes: Axes, x: float, name: str, b_volts: float, b_role: str, colour: str
) -> list[float]:
    """Draw one twin as two resistors in series, and return their drops from the top down.

    Args:
        axes: The panel to draw in.
        x: Where the twin stands in the panel.
        name: The twin's heading.
        b_volts: The voltage of the middle node, B.
        b_role: The words that say how B is treated in this twin.
        colour: The colour of the heading and of B.
    """
    volts = {"A": TOP_VOLTS, "B": b_volts, "C": 0.0}
    axes.text(x - 0.2, 4.55, name, color=colour, weight="bold")
    for node, y in NODE_HEIGHTS.items():
        role = b_role if node == "B" else "input"
        shade = colour if node == "B" else INPUT
        axes.plot(x, y, "o", color=shade, markersize=20, zorder=3)
        axes.text(x, y, node, color="white", weight="bold", ha="center", va="center_baseline")
        axes.text(x + 0.33, y, f"{volts[node]:.1f} V\n{role}", color=shade, va="center")

    drops = []
    for upper, lower in pairwise(NODE_HEIGHTS):
        y = NODE_HEIGHTS[lower]
        drop = volts[upper] - volts[lower]
        axes.plot(x + ZIGZAG_X, y + ZIGZAG_Y, color=INK)
        axes.text(x + 0.33, y + 1, f"drop {drop:.1f} V", color=INK, weight="bold", va="center")
        drops.append(drop)
    return drops


def draw_step(axes: Axes, free_volts: float, clamp_volts: float) -> None:
    """Draw both twins with B at these voltages, and the way that each edge then steps."""
    axes.set(xlim=(-0.3, 7.4), ylim=(-0.3, 5.0))
    axes.set_axis_off()
    free = draw_twin(axes, 0.0, "Free twin", free_volts, "left to float", FREE)
    held = "held halfway\nto the target"
    clamped = draw_twin(axes, 2.5, "Clamped twin", clamp_volts, held, CLAMPED)

    axes.text(4.85, 4.55, "In both twins", color=INK, weight="bold")
    arrow = {"arrowstyle": "-|>", "color": INK, "linewidth": 2.5, "mutation_scale": 20}
    for y, free_drop, clamped_drop in zip(RESISTOR_HEIGHTS, free, clamped, strict=True):
        if clamped_drop > free_drop:
            rise = 0.45
            words = "The clamped drop is\nlarger, so this\nresistance steps up."
        else:
            rise = -0.45
            words = "The clamped drop is\nsmaller, so this\nresistance steps down."
        axes.annotate("", (4.95, y + rise), (4.95, y - rise), arrowprops=arrow)
        axes.text(5.2, y, words, color=INK, va="center")


def draw(script: Script, run: Run) -> Chart:
    """Draw the first step beside the output and the error of the whole run."""
    title = f"Two resistors learn to give {TARGET_VOLTS} V"
    chart = script.chart(title, "AAB;AAC", heights=[0.7, 0.7])
    axes = chart.panel("The first step: each edge compares its two voltage drops")
    draw_step(axes, run["free_B"][1], run["clamp_B"][1])

    axes = chart.panel("The output follows its clamp", "step", "voltage at B (V)")
    axes.axhline(TARGET_VOLTS, color=MUTED, linestyle="--", linewidth=1)
    axes.plot(run["step"], run["clamp_B"], color=CLAMPED)
    axes.plot(run["step"], run["free_B"], color=FREE)
    axes.text(0, 3.54, "target", color=MUTED, size=9)
    axes.text(0, 3.33, "clamped", color=CLAMPED, size=9)
    axes.text(13, 2.8, "free", color=FREE, size=9)
    axes.set_ylim(2.4, 3.7)

    axes = chart.panel("The error falls to a plateau", "step", "squared error (V²)")
    axes.semilogy(run["step"], run["error"], color=FREE)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw, rig="sim-divider")
