"""Damage: five of the sixteen edges are cut, 100 steps apart, and the network recovers each time.

On a real rig the outputs go to 0 V, and the operator is asked to pull the wires. The placement and
the cuts are ours.
"""

from twinrig import Chart, Run, Script, Training

TASK = {
    "kind": "allostery",
    "inputs": {"B": 5.0, "G": 0.0},
    "targets": {"E": 3.0, "F": 2.0},
    "eta": 0.5,
}
CUTS = ["B-F", "E-F", "B-E", "F-H", "B-C"]
STEPS_BETWEEN = 100
MEASURE_EVERY = 20


def protocol(script: Script) -> Run:
    """Train without a break, and cut the next edge whenever its step comes."""
    rig = script.session.rig
    for edge in CUTS:
        # This refuses a rig that lacks the edge now, before any wire is pulled.
        rig.network.edge_index(edge)

    steps_between = script.steps(STEPS_BETWEEN)
    cut_at_step = {steps_between * number: edge for number, edge in enumerate(CUTS, start=1)}

    def cut_if_due(training: Training) -> None:
        if training.steps in cut_at_step:
            rig.cut(cut_at_step[training.steps])

    steps = steps_between * (len(CUTS) + 1)
    return script.train(
        TASK, steps=steps, method="paper", each=cut_if_due, measure_every=MEASURE_EVERY
    )


def draw(script: Script, run: Run) -> Chart:
    """Draw the network, the error, and any measured resistances of the edges that were cut."""
    layout = "ABB;CCC" if script.measuring else "ABB"
    chart = script.chart("Recovery from five cuts (our placement)", layout)
    chart.network(run)
    chart.error(run)
    if script.measuring:
        chart.resistances(run, edges=CUTS)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
