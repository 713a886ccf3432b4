"""A two-edge voltage divider follows four targets in turn. Its ratio holds while its resistances drift.

Two edges give only one ratio, so each measurement finds the ohms by stepping an edge down and back.
"""

from typing import NamedTuple

import numpy as np

from twinrig import Chart, InputError, Measurement, Run, Script, Training, load_task

TOP_VOLTS = 5.0
HOLD_STEPS = 100
MEASURE_EVERY = 10
POWER_UP_CODE = 64


class Result(NamedTuple):
    run: Run
    #: A row for each measurement: the step, then the upper and the lower edge's ohms.
    measured: np.ndarray


def protocol(script: Script) -> Result:
    session = script.session
    found = {}
    if len(session.rig.network.edges) != 2:
        raise InputError(
            f"{session.rig.spec.name}: is not a divider; give --rig a file with only A-B and B-C"
        )
    edges = [session.rig.network.edge_index(edge) for edge in ("A-B", "B-C")]

    def measure(training: Training) -> None:
        if script.measuring and training.steps % MEASURE_EVERY == 0:
            found[training.steps] = session.measure(steps=True)

    hold = script.steps(HOLD_STEPS)
    run = script.train(
        load_task("divider").replace(hold_steps=hold, steps=4 * hold), method="paper", each=measure
    )
    measured = np.reshape([[step, *ohms(found[step], found[0])[edges]] for step in found], (-1, 3))
    np.savetxt(
        script.out / "resistances.csv",
        measured,
        "%g",
        ",",
        header="step,A-B_ohms,B-C_ohms",
        comments="",
    )
    return Result(run, measured)


def ohms(now: Measurement, first: Measurement) -> np.ndarray:
    """A measurement takes the chip that it stepped for nominal. One at power-up shows how far off each chip is."""
    if now.codes is None or first.codes is None or not now.scale == first.scale == "steps":
        return np.full(2, np.nan)
    fresh = abs(np.nanmax(first.codes) - POWER_UP_CODE) < 2
    sizes = first.free_ohms / first.free_ohms.mean() if fresh else np.ones(2)
    return now.free_ohms * sizes[np.isfinite(now.codes[0])].mean()


def draw(script: Script, result: Result) -> Chart:
    run = result.run
    (step, upper, lower) = result.measured.T
    chart = script.chart("A voltage divider trains itself", "AA;BC" if len(step) else "A")
    chart.voltages(run, "B")
    if len(step):
        axes = chart.panel("Measured resistances", "training step", "resistance (kΩ)")
        axes.plot(step, upper / 1e3, ".-", color="0.2", label="A-B, to 5 V")
        axes.plot(step, lower / 1e3, ".-", color="0.6", label="B-C, to 0 V")
        axes = chart.panel("Their ratio", "training step", "A-B over B-C")
        axes.plot(run["step"], TOP_VOLTS / run["target_B"] - 1, "--", color="0.6", label="desired")
        axes.plot(step, upper / lower, ".-", label="measured")
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw, rig="sim-divider")
