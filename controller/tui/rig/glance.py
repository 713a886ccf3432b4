"""Read the node voltages for the picture, and leave no trace of it in a run."""

from collections.abc import Sequence
from itertools import chain, islice

from controller.training import Training
from drivers.rig import Rig
from drivers.wiring import Terminal

#: More than a screen holds.
_MOST_NODES = 256


def read_nodes(rig: Rig, first: Sequence[str]) -> dict[str, float]:
    nodes = dict.fromkeys(chain(first, islice(rig.network.nodes, _MOST_NODES)))
    sensed = [node for node in nodes if Terminal("free", node) in rig.spec.wiring.sense]
    return rig.read("free", sensed[:_MOST_NODES])


def glance(training: Training, inputs: Sequence[float]) -> dict[str, float]:
    """The free twin between two steps, with the last step's `inputs` on it. No clock is sent.

    A bench that dies with the process is resumed by making the same steps again, which a reading in
    between would upset. Such a bench is therefore put back as it was before the reading.
    """
    rig, harness = training.rig, training.supervisor.harness
    with rig.shield:
        before = training.state()
        try:
            # The test set has been through since the step. Inputs that made a drive sag are not put back.
            if training.task.data is not None and harness.swing == 1.0:
                rig.outputs(Terminal("free", node) for node in training.inputs).write(inputs)
            return read_nodes(rig, [*training.inputs, *training.outputs])
        finally:
            if rig.recall(before["bench"]):
                training.load(before, bench_recalled=True)
