"""Tell whether a network still answers as it did.

The digipots cannot be read back, so a network can be recognised only by its answers to a few rows
of inputs. Those rows and answers are its fingerprint.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from controller.records.run import Run
from controller.tasks.outputs import output_nodes, output_signs
from controller.training.step_row import StepRow
from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec

#: Answers may always be off by this much, for read noise and drift. A trained network differs by
#: far more from one that has just been powered up.
_FLOOR_VOLTS = 0.02
#: Two readings of a network in the very same state agree within this.
_SAME_VOLTS = 0.004
#: The chips' tolerance can put a fresh board's answers this share of the range from the answers of
#: exactly equal edges.
_CHIP_SPREAD = 0.025
#: How many rows of inputs a fingerprint has.
_ROWS = 3
#: Answers may also be off by this many times their `wander_volts`.
_WANDERS_ALLOWED = 4.0
#: Less is allowed if the network also answers just as it did at power-up, which is suspicious.
_WANDERS_ALLOWED_AT_START = 1.5
#: One or two outputs may be back at their starting values by chance. This many will not be.
OUTPUTS_BEYOND_CHANCE = 3
#: The columns of steps.csv that come before the voltages: the step, its time and its error.
_LEADING_COLUMNS = 3


class Fingerprint(NamedTuple):
    """A few rows of inputs, and the outputs that the network gave for them."""

    inputs: Floats
    outputs: Floats
    #: The "wander": how far the last steps moved the outputs. Zero if none came after the reading.
    wander_volts: float = 0.0
    #: If the run began at power-up: its first inputs and outputs, which a power loss brings back.
    start: tuple[Floats, Floats] | None = None
    #: How far the answers may be off in any case.
    floor_volts: float = _FLOOR_VOLTS

    def compare(self, probe: Probe) -> tuple[float, float]:
        """Probe the network, and return how far its answers are off and how far they may be.

        Both are root mean squares, in volts. Less is allowed if the network answers just as it did
        at power-up, and almost nothing if it does so on too many outputs for that to be chance.
        """
        # Read twice. The difference shows the noise, which is large if the voltages are shrunk.
        first = probe(self.inputs)
        second = probe(self.inputs)
        miss_volts = rms((first + second) / 2 - self.outputs)

        has_left_start = self.start is None or miss_of(probe, *self.start) >= _SAME_VOLTS
        if has_left_start:
            allowed_volts = self.floor_volts + _WANDERS_ALLOWED * self.wander_volts
        elif self.outputs.shape[1] < OUTPUTS_BEYOND_CHANCE:
            allowed_volts = self.floor_volts + _WANDERS_ALLOWED_AT_START * self.wander_volts
        else:
            allowed_volts = _SAME_VOLTS
        return miss_volts, allowed_volts + 3 * rms(first - second)


def take_fingerprint(probe: Probe, inputs: Floats) -> dict[str, Any]:
    """Probe a few evenly spaced rows of these inputs, and return what run.json keeps of that."""
    spacing = max(len(inputs) // _ROWS, 1)
    rows = inputs[::spacing][:_ROWS]
    return {"inputs": rows.tolist(), "outputs": probe(rows).tolist()}


def last_fingerprint(run: Run) -> Fingerprint | None:
    """Return the fingerprint of the network that a run left, or None if the run is too short.

    A run that was cut short applied no further voltage, and so took no fingerprint. One is then
    made from its last rows.
    """
    taken = run.info.get("fingerprint")
    if taken:
        return Fingerprint(np.array(taken["inputs"]), np.array(taken["outputs"]))

    inputs = run.info["inputs"]
    outputs = run.info["outputs"]
    all_cells = (row[_LEADING_COLUMNS:] for row in run.rows())
    with_voltages = (cells for cells in all_cells if not math.isnan(cells[0]))
    first_cells = next(with_voltages, None)
    recent = [
        StepRow.from_cells(cells, len(inputs), len(outputs))
        for cells in deque(with_voltages, maxlen=rows_needed(len(inputs)))
    ]
    fingerprint = fingerprint_of_steps(recent, run.rig)
    if first_cells is None or fingerprint is None:
        return None

    first = StepRow.from_cells(first_cells, len(inputs), len(outputs))
    first_inputs = np.array([first.inputs])
    first_outputs = np.array([first.free])
    limits = run.rig.limits
    at_power_up = first_inputs @ output_weights(LinearModel(run.rig.network), inputs, outputs)
    if rms(first_outputs - at_power_up) >= _CHIP_SPREAD * (limits.max_volts - limits.min_volts):
        return fingerprint  # The run did not begin at power-up, so it has no `start`.
    start = first_inputs.clip(limits.min_volts, limits.max_volts), first_outputs
    return fingerprint._replace(start=start)


def rows_needed(inputs: int) -> int:
    """Return how many of the latest steps make a fingerprint, for a task with so many inputs."""
    return 2 * inputs + 8


def fingerprint_of_steps(recent: Sequence[StepRow], spec: RigSpec) -> Fingerprint | None:
    """Make a fingerprint from a run's latest steps. Returns None if they are too few."""
    if not recent:
        return None
    inputs = np.array([row.inputs for row in recent])
    outputs = np.array([row.free for row in recent])
    # The edges have stepped since each row was read. Had they stood still, one set of weights
    # would fit all the rows, so the scatter about the best set shows how far steps move them.
    wander_volts = LinearModel(spec.network).scatter_volts(inputs, outputs, least_spare_rows=3)
    if wander_volts is None:
        return None
    inputs = inputs.clip(spec.limits.min_volts, spec.limits.max_volts)
    return Fingerprint(inputs[-_ROWS:], outputs[-_ROWS:], wander_volts)


def output_weights(model: LinearModel, inputs: Sequence[str], outputs: Sequence[str]) -> Floats:
    """Calculate each input's weight (rows) in each output (columns), a node or a pair of nodes."""
    return model.weights(inputs, output_nodes(outputs)) @ output_signs(outputs)


def miss_of(probe: Probe, inputs: Floats, outputs: Floats) -> float:
    """Probe these rows of inputs, and return how far the answers are from `outputs`, as an rms."""
    return rms(probe(inputs) - outputs)


def rms(volts: Floats) -> float:
    return float(np.sqrt(np.mean(volts**2)))
