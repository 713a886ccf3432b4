"""One edge's decision curve: its mean step against the difference between its clamped and free drops.

An ideal edge would jump from -1 to +1 at zero. Noise widens the jump, and the comparator's offset shifts it.
Steps are counted by voltages alone, and every edge is put back afterwards.
"""

import numpy as np

from twinrig import Chart, DecisionCurve, Script, decision_curve

EDGE = "B-F"
CLOCKS = 96
DIFFERENCES_VOLTS = np.linspace(-0.02, 0.02, 11)


def protocol(script: Script) -> DecisionCurve:
    rig = script.session.rig
    clocks = script.steps(CLOCKS)
    curve = decision_curve(rig, EDGE, differences_volts=DIFFERENCES_VOLTS.tolist(), clocks=clocks)
    table = np.column_stack([curve.difference_volts, curve.mean_step, curve.clocks])
    np.savetxt(
        script.out / "decisions.csv",
        table,
        "%g",
        ",",
        header="difference_volts,mean_step,clocks",
        comments="",
    )
    return curve


def draw(script: Script, curve: DecisionCurve) -> Chart:
    chart = script.chart(f"The decision curve of edge {curve.edge}", heights=[1.3])
    offset = f"offset {1e3 * curve.offset_volts:.1f} ± {1e3 * curve.offset_sigma_volts:.1f} mV"
    noise = f"noise σ = {1e3 * curve.width_volts:.1f} ± {1e3 * curve.width_sigma_volts:.1f} mV"
    axes = chart.panel("", "clamped drop less free drop (mV)", "mean step (codes a clock)")
    volts = np.linspace(DIFFERENCES_VOLTS[0], DIFFERENCES_VOLTS[-1], 401)
    axes.step(1e3 * volts, np.sign(volts), "--", where="mid", color="0.6", label="ideal")
    axes.plot(1e3 * volts, curve.fitted(volts), label=f"fit: {offset}, {noise}")
    standard_error = np.sqrt((1 - curve.mean_step.clip(-1, 1) ** 2) / curve.clocks)
    measured = f"measured, {curve.clocks.min():.0f} clocks a point"
    axes.errorbar(
        1e3 * curve.difference_volts,
        curve.mean_step,
        standard_error,
        fmt="o",
        color="0.15",
        label=measured,
    )
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
