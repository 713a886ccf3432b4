"""Damage: five of the sixteen edges are cut, one every 100 steps, and the network recovers each time.

On a real rig the outputs go to 0 V and the operator is asked to pull the wires. The placement and the cuts are ours.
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
    rig = script.session.rig
    between = script.steps(STEPS_BETWEEN)
    for edge in CUTS:
        rig.network.edge_index(
            edge
        )  # A rig that lacks one is refused now, before any wire is pulled.
    due = {between * number: edge for number, edge in enumerate(CUTS, start=1)}

    def cut(training: Training) -> None:
        if training.steps in due:
            rig.cut(due[training.steps])

    return script.train(
        TASK, steps=between * (len(CUTS) + 1), method="paper", each=cut, measure_every=MEASURE_EVERY
    )


def draw(script: Script, run: Run) -> Chart:
    chart = script.chart(
        "Recovery from five cuts (our placement)", "ABB;CCC" if script.measuring else "ABB"
    )
    chart.network(run)
    chart.error(run)
    if script.measuring:
        chart.resistances(run, edges=CUTS)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
