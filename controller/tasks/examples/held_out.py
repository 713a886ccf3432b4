"""The rows that a run is tested on, some of which may lie outside the training rows' range."""

import numpy as np

from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from drivers.ports import Floats


class HeldOutRows:
    """Rows of inputs that are all answered in full, though none is applied beyond the limits.

    A row that is out of range is drawn in toward the mean of the training rows until it fits, and
    its answer is moved as far out again. Fixed inputs thereby stay where they are.

    Args:
        model: The network.
        rows: The input voltages of each test row.
        train_inputs: Those of each training row.
        volts_range: The least and the greatest voltage that may be applied.
    """

    def __init__(
        self,
        model: LinearModel,
        rows: Floats,
        train_inputs: Floats,
        volts_range: tuple[float, float],
    ) -> None:
        self.rows = rows
        # Unclipped, round-off could put the mean of a fixed input just outside the limits.
        mean = train_inputs.mean(axis=0).clip(train_inputs.min(axis=0), train_inputs.max(axis=0))
        self._drawn_in = model.drawn_in(rows, mean, *volts_range)
        #: The voltages that are applied for each row.
        self.applied = self._drawn_in.rows
        self._all_fit = np.array_equal(self.applied, rows)

    def outputs(self, probe: Probe) -> Floats:
        """Return the network's answer to each row."""
        if self._all_fit:
            return probe(self.rows)
        return self._drawn_in.answers(probe)
