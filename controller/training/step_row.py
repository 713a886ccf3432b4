"""The voltages of one training step, as they stand in a row of steps.csv."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(slots=True)
class StepRow:
    """What one step showed the network, and what it read. The voltages are on the task's scale."""

    inputs: Sequence[float]
    #: The outputs of the free twin.
    free: Sequence[float]
    targets: Sequence[float]
    #: The outputs of the clamped twin, which were nudged from `free` toward `targets`.
    clamps: Sequence[float]
    eta: float
    #: The share of their size at which the voltages were applied. It is negative if mirrored.
    swing: float

    @classmethod
    def from_cells(cls, cells: Sequence[float], inputs: int, outputs: int) -> Self:
        """Read a row back from its `cells`, given how many inputs and outputs the task has."""
        free_ends = inputs + outputs
        targets_end = free_ends + outputs
        clamps_end = targets_end + outputs
        return cls(
            inputs=cells[:inputs],
            free=cells[inputs:free_ends],
            targets=cells[free_ends:targets_end],
            clamps=cells[targets_end:clamps_end],
            eta=cells[clamps_end],
            swing=cells[-1],
        )

    def cells(self) -> tuple[float, ...]:
        """Return all the numbers, in the order of the columns of steps.csv."""
        return (*self.inputs, *self.free, *self.targets, *self.clamps, self.eta, self.swing)
