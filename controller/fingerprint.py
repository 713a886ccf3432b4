"""Whether a network still answers as it did. With no read-back, that is all there is to know it by."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from controller.records.run import Run
from drivers.harness import Harness
from drivers.ports import Floats

# Read noise and drift, well under what a trained network differs by from one just powered up.
_FLOOR_VOLTS = 0.03
_ROWS_PROBED = 3
_WANDER_ALLOWED = 4.0


class Fingerprint(NamedTuple):
    inputs: Floats
    outputs: Floats
    tolerance_volts: float

    def miss_volts(self, harness: Harness) -> float:
        """How far the network's answers are from these now, as a root mean square."""
        return float(np.sqrt(np.mean((harness.probe(self.inputs) - self.outputs) ** 2)))

    def document(self) -> dict[str, Any]:
        return {"inputs": self.inputs.tolist(), "outputs": self.outputs.tolist()}


def take_fingerprint(harness: Harness, inputs: Floats) -> Fingerprint:
    rows = inputs[:: max(len(inputs) // _ROWS_PROBED, 1)][:_ROWS_PROBED]
    return Fingerprint(rows, harness.probe(rows), _FLOOR_VOLTS)


def last_fingerprint(run: Run) -> Fingerprint | None:
    """The one taken when the run finished or, if it was cut short, one made from its last rows."""
    if taken := run.info.get("fingerprint"):
        return Fingerprint(np.array(taken["inputs"]), np.array(taken["outputs"]), _FLOOR_VOLTS)
    count, outputs = len(run.info["inputs"]), len(run.info["outputs"])
    seen = (row[3 : 3 + count + outputs] for row in run.rows() if not math.isnan(row[3]))
    recent = np.array(deque(seen, maxlen=2 * count + 8))
    if not len(recent):
        return None
    inputs, free = recent[:, :count], recent[:, count:]
    # The edges have stepped since each row was read. How well one linear map fits the recent rows
    # shows how far such steps move the outputs.
    weights, _, rank, _ = np.linalg.lstsq(inputs, free, rcond=None)
    spare = len(recent) - int(rank)
    if spare < 3:
        return None
    wander = math.sqrt(np.sum((inputs @ weights - free) ** 2) / (spare * outputs))
    limits = run.rig.limits
    probed = inputs[-_ROWS_PROBED:].clip(limits.min_volts, limits.max_volts)
    return Fingerprint(probed, free[-_ROWS_PROBED:], _FLOOR_VOLTS + _WANDER_ALLOWED * wander)
