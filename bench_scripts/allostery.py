"""Allostery: with 5, 1 and 0 V on three inputs, three outputs learn to give 3 V each.

The task is the paper's. The placement of its nodes is ours.
"""

from twinrig import Chart, Run, Script

STEPS = 300
MEASURE_EVERY = 20
#: The figure's row of voltage panels, by the number of outputs that it shows.
VOLTAGE_PANELS = {1: "CCCCCC", 2: "CCCDDD", 3: "CCDDEE"}


def protocol(script: Script) -> Run:
    """Train by the paper's method, and measure the resistances on the way."""
    steps = script.steps(STEPS)
    return script.train("allostery", steps=steps, method="paper", measure_every=MEASURE_EVERY)


def draw(script: Script, run: Run) -> Chart:
    """Draw the network, the error, each output's voltage, and any measured resistances."""
    outputs = run.task.outputs[:3]
    layout = f"AAABBB;{VOLTAGE_PANELS[len(outputs)]}"
    if script.measuring:
        layout += ";FFFFFF"

    chart = script.chart("Allostery (our placement)", layout)
    chart.network(run)
    chart.error(run, title="Error, summed over the outputs")
    for output in outputs:
        chart.voltages(run, output)
    if script.measuring:
        chart.resistances(run)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
