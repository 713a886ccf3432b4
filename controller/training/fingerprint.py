"""Whether a network still answers as it did. With no read-back, that is all there is to know it by."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.model.spanning import Probe
from controller.records.run import Run
from controller.tasks.outputs import output_nodes, output_signs
from drivers.ports import Floats
from drivers.spec.network import Network
from drivers.spec.rig_file import Limits

# Read noise and drift, well under what a trained network differs by from one just powered up.
_FLOOR_VOLTS = 0.02
# Two readings of the very same state agree within this.
_SAME_VOLTS = 0.004
# How far, as a share of the voltage range, the chips' tolerance can put a fresh board from equal edges.
_CHIP_SPREAD = 0.025
_ROWS_PROBED = 3
#: How many times the recent wander the answers may be off: in general, and if they are also just as at the start.
_WANDER_ALLOWED, _WANDER_ALLOWED_AT_START = 4.0, 1.5


class Fingerprint(NamedTuple):
    inputs: Floats
    outputs: Floats
    #: How far the last steps moved the outputs; zero if none has been made since they were read.
    wander_volts: float = 0.0
    #: If the run began at power-up: its first row's inputs and free outputs, which a power loss brings back.
    start: tuple[Floats, Floats] | None = None

    def compare(self, probe: Probe) -> tuple[float, float]:
        """How far the network's answers are from these now, and how far they may be, as root mean squares."""
        # Twice, because a reading at a small swing is noisy, and the two show by how much.
        first = probe(self.inputs)
        second = probe(self.inputs)
        allowed = _FLOOR_VOLTS + _WANDER_ALLOWED * self.wander_volts
        if self.start is not None and rms(probe(self.start[0]) - self.start[1]) < _SAME_VOLTS:
            # One or two outputs may be back at their start by chance. Three together will not be.
            by_chance = self.outputs.shape[1] < 3
            allowed = (
                _FLOOR_VOLTS + _WANDER_ALLOWED_AT_START * self.wander_volts
                if by_chance
                else _SAME_VOLTS
            )
        return rms((first + second) / 2 - self.outputs), allowed + 3 * rms(first - second)


def take_fingerprint(probe: Probe, inputs: Floats) -> dict[str, Any]:
    """For run.json, when a run finishes."""
    rows = inputs[:: max(len(inputs) // _ROWS_PROBED, 1)][:_ROWS_PROBED]
    return {"inputs": rows.tolist(), "outputs": probe(rows).tolist()}


def last_fingerprint(run: Run) -> Fingerprint | None:
    """The one taken when the run finished. A run cut short applies no further voltage, so its rows must serve."""
    if taken := run.info.get("fingerprint"):
        return Fingerprint(np.array(taken["inputs"]), np.array(taken["outputs"]))
    count = len(run.info["inputs"])
    outputs = len(run.info["outputs"])
    seen = (row[3 : 3 + count + outputs] for row in run.rows() if not math.isnan(row[3]))
    first = next(seen, None)
    recent = fingerprint_of_rows(
        np.array(deque(seen, maxlen=rows_needed(count))), count, run.rig.limits
    )
    if recent is None:
        return None
    low = run.rig.limits.min_volts
    high = run.rig.limits.max_volts
    first_inputs, first_free = np.hsplit(np.array([first]), [count])
    at_power_up = answer_at_power_up(
        run.rig.network, run.info["inputs"], run.info["outputs"], first_inputs[0]
    )
    fresh = rms(first_free - at_power_up) < _CHIP_SPREAD * (high - low)
    return recent._replace(start=(first_inputs.clip(low, high), first_free) if fresh else None)


def rows_needed(inputs: int) -> int:
    """How many of the latest rows make a fingerprint, for a task with this many inputs."""
    return 2 * inputs + 8


def fingerprint_of_rows(recent: Floats, count: int, limits: Limits) -> Fingerprint | None:
    """From the latest steps, each a row of `count` inputs and then the free outputs. None if they are too few."""
    if not len(recent):
        return None
    inputs = recent[:, :count]
    free = recent[:, count:]
    # The edges have stepped since each row was read. How well one linear map fits the recent rows
    # shows how far such steps move the outputs.
    weights, _, rank, _ = np.linalg.lstsq(inputs, free, rcond=None)
    spare = len(recent) - int(rank)
    if spare < 3:
        return None
    wander = math.sqrt(np.sum((inputs @ weights - free) ** 2) / (spare * free.shape[1]))
    return Fingerprint(
        inputs[-_ROWS_PROBED:].clip(limits.min_volts, limits.max_volts),
        free[-_ROWS_PROBED:],
        wander,
    )


def answer_at_power_up(
    network: Network, driven: Sequence[str], read: Sequence[str], volts: Floats
) -> Floats:
    """What the `read` outputs would be at with all edges equal."""
    return answer_with(np.ones(len(network.edges)), network, driven, read, volts)


def answer_with(
    siemens: Floats, network: Network, driven: Sequence[str], read: Sequence[str], volts: Floats
) -> Floats:
    """The same for edges of these conductances, in units of a typical one."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.csgraph import laplacian
    from scipy.sparse.linalg import spsolve

    inputs, outputs = (
        [network.index[node] for node in nodes] for nodes in (driven, output_nodes(read))
    )
    graph = coo_array((siemens, tuple(network.ends)), shape=(len(network.nodes),) * 2)
    # A strong tie to its voltage for each input, and a faint one to 0 V that keeps islands solvable.
    ties = np.full(len(network.nodes), 1e-12)
    pull = np.zeros(len(network.nodes))
    ties[inputs] = 1e6
    pull[inputs] = 1e6 * volts
    return spsolve((laplacian(graph, symmetrized=True) + diags_array(ties)).tocsc(), pull)[
        outputs
    ] @ output_signs(read)


def rms(volts: Floats) -> float:
    return float(np.sqrt(np.mean(volts**2)))
