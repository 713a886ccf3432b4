"""One edge's decision curve: its mean step against its clamped drop less its free drop.

An ideal edge would jump from -1 to +1 at zero. Noise widens the jump, and the comparator's offset
shifts it. Steps are counted by voltages alone, and every edge is put back afterwards.
"""

import numpy as np

from twinrig import Chart, DecisionCurve, Script, decision_curve

EDGE = "B-F"
CLOCKS = 96
DIFFERENCES_VOLTS = np.linspace(-0.02, 0.02, 11)


def protocol(script: Script) -> DecisionCurve:
    """Clock the edge many times at each difference, and keep its mean steps in decisions.csv."""
    rig = script.session.rig
    clocks = script.steps(CLOCKS)
    curve = decision_curve(rig, EDGE, differences_volts=DIFFERENCES_VOLTS.tolist(), clocks=clocks)

    table = np.column_stack([curve.difference_volts, curve.mean_step, curve.clocks])
    header = "difference_volts,mean_step,clocks"
    path = script.out / "decisions.csv"
    np.savetxt(path, table, fmt="%g", delimiter=",", header=header, comments="")
    return curve


def draw(script: Script, curve: DecisionCurve) -> Chart:
    """Draw the ideal jump, the fitted curve and the measured points."""
    chart = script.chart(f"The decision curve of edge {curve.edge}", heights=[1.3])
    axes = chart.panel("", "clamped drop less free drop (mV)", "mean step (codes a clock)")

    volts = np.linspace(DIFFERENCES_VOLTS[0], DIFFERENCES_VOLTS[-1], 401)
    axes.step(1e3 * volts, np.sign(volts), "--", where="mid", color="0.6", label="ideal")

    offset = f"offset {1e3 * curve.offset_volts:.1f} ± {1e3 * curve.offset_sigma_volts:.1f} mV"
    noise = f"noise σ = {1e3 * curve.width_volts:.1f} ± {1e3 * curve.width_sigma_volts:.1f} mV"
    axes.plot(1e3 * volts, curve.fitted(volts), label=f"fit: {offset}, {noise}")

    # Each step is +1 or -1, so the variance of one step is 1 less the square of the mean.
    standard_error = np.sqrt((1 - curve.mean_step.clip(-1, 1) ** 2) / curve.clocks)
    millivolts = 1e3 * curve.difference_volts
    label = f"measured, {curve.clocks.min():.0f} clocks a point"
    axes.errorbar(millivolts, curve.mean_step, standard_error, fmt="o", color="0.15", label=label)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
