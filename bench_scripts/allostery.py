"""Allostery: with 5, 1 and 0 V on three inputs, three outputs learn to give 3 V each.

The task is the paper's. The placement of its nodes is ours.
"""

from twinrig import Chart, Run, Script

STEPS = 300
MEASURE_EVERY = 20


def protocol(script: Script) -> Run:
    return script.train(
        "allostery", steps=script.steps(STEPS), method="paper", measure_every=MEASURE_EVERY
    )


def draw(script: Script, run: Run) -> Chart:
    outputs = run.task.outputs[:3]
    panels = "".join(letter * (6 // len(outputs)) for letter in "CDE"[: len(outputs)])
    chart = script.chart(
        "Allostery (our placement)", f"AAABBB;{panels}" + ";FFFFFF" * script.measuring
    )
    chart.network(run)
    chart.error(run, title="Error, summed over the outputs")
    for output in outputs:
        chart.voltages(run, output)
    if script.measuring:
        chart.resistances(run)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
