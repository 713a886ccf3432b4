"""A two-edge divider follows four targets in turn. Its ratio holds while its resistances drift.

Two edges give only one ratio, so each measurement finds the ohms by stepping an edge down and back.
"""

from typing import NamedTuple

import numpy as np

from twinrig import Chart, InputError, Measurement, Run, Script, Training, load_task

TOP_VOLTS = 5.0
#: The task has this many targets, and holds each for `HOLD_STEPS`.
TARGETS = 4
HOLD_STEPS = 100
MEASURE_EVERY = 10
#: Every digipot wakes at this code.
POWER_UP_CODE = 64


class Result(NamedTuple):
    """The run, and the resistances that were measured during it."""

    run: Run
    #: A row for each measurement: the step, then the upper and the lower edge's ohms.
    measured: np.ndarray


def protocol(script: Script) -> Result:
    """Train toward each target in turn, and keep the measured ohms in resistances.csv."""
    session = script.session
    if len(session.rig.network.edges) != 2:
        raise InputError(
            f"{session.rig.spec.name}: is not a divider; give --rig a file with only A-B and B-C"
        )
    edges = [session.rig.network.edge_index(edge) for edge in ("A-B", "B-C")]
    measurements = {}

    def measure_if_due(training: Training) -> None:
        if script.measuring and training.steps % MEASURE_EVERY == 0:
            measurements[training.steps] = session.measure(steps=True)

    hold_steps = script.steps(HOLD_STEPS)
    task = load_task("divider").replace(hold_steps=hold_steps, steps=TARGETS * hold_steps)
    run = script.train(task, method="paper", each=measure_if_due)

    rows = []
    for step, measurement in measurements.items():
        upper, lower = corrected_ohms(measurement, first=measurements[0])[edges]
        rows.append([step, upper, lower])
    measured = np.reshape(rows, (-1, 3))
    path = script.out / "resistances.csv"
    np.savetxt(path, measured, "%g", delimiter=",", header="step,A-B_ohms,B-C_ohms", comments="")
    return Result(run, measured)


def corrected_ohms(now: Measurement, first: Measurement) -> np.ndarray:
    """Return the free twin's two resistances, or NaN if steps did not give their scale.

    A measurement assumes that the chip which it stepped has its nominal size. If the `first` one
    was made at power-up, with both chips at one code, it shows how far off each chip's size is.
    """
    if now.codes is None or first.codes is None or not now.scale == first.scale == "steps":
        return np.full(2, np.nan)

    sizes = np.ones(2)
    began_at_power_up = abs(np.nanmax(first.codes) - POWER_UP_CODE) < 2
    if began_at_power_up:
        sizes = first.free_ohms / first.free_ohms.mean()
    free_codes, _ = now.codes
    was_stepped = np.isfinite(free_codes)
    return now.free_ohms * sizes[was_stepped].mean()


def draw(script: Script, result: Result) -> Chart:
    """Draw the output's voltage, and any measured resistances and their ratio."""
    run = result.run
    steps, upper, lower = result.measured.T
    layout = "AA;BC" if len(steps) else "A"
    chart = script.chart("A voltage divider trains itself", layout)
    chart.voltages(run, "B")
    if not len(steps):
        return chart

    axes = chart.panel("Measured resistances", "training step", "resistance (kΩ)")
    axes.plot(steps, upper / 1e3, ".-", color="0.2", label="A-B, to 5 V")
    axes.plot(steps, lower / 1e3, ".-", color="0.6", label="B-C, to 0 V")

    axes = chart.panel("Their ratio", "training step", "A-B over B-C")
    desired_ratio = TOP_VOLTS / run["target_B"] - 1
    axes.plot(run["step"], desired_ratio, "--", color="0.6", label="desired")
    axes.plot(steps, upper / lower, ".-", label="measured")
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw, rig="sim-divider")
