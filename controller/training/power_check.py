"""Notice, after a reconnection, boards that lost power and got it back.

The supply then reads as on, or the rig has none wired to read. What shows the loss is that the
network has gone back to answering as it does at power-up.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from controller.training.fingerprint import (
    Fingerprint,
    answer_at_power_up,
    fingerprint_of_rows,
    rms,
    rows_needed,
)
from controller.training.supervisor import Supervisor
from drivers.rig.rig import Rig

_FIRST_ROWS = 3
#: One or two outputs may be back at their start by chance. Three will not be, once the run has had time to leave it.
_OUTPUTS_BEYOND_CHANCE, _STEPS_BEYOND_CHANCE = 3, 48


class PowerCheck:
    def __init__(self, rig: Rig, supervisor: Supervisor) -> None:
        self._rig = rig
        self._supervisor = supervisor
        self._checked = rig.recovery.count
        #: For each recent step: its inputs and free outputs, and how many edges had been cut by then.
        self._rows: deque[tuple[Sequence[float], int]] = deque(
            maxlen=rows_needed(len(supervisor.inputs))
        )
        self._first_rows: list[Sequence[float]] = []
        self._steps = 0

    def remember(self, values: Sequence[float]) -> None:
        """Take a step's row, which begins with its inputs and its free outputs."""
        self._rows.append((values, len(self._rig.cut_edges)))
        self._steps += 1
        if self._steps <= _FIRST_ROWS:
            self._first_rows.append(values)

    def forget(self) -> None:
        """For when the edges have been moved by something other than training."""
        self._rows.clear()

    def check(self) -> None:
        """Raise if the boards were wiped. The rig is touched only if a device was reconnected since the last check."""
        recovery = self._rig.recovery
        while self._checked != recovery.count:
            self._checked = recovery.count
            self._compare()

    def _compare(self) -> None:
        rig = self._rig
        supervisor = self._supervisor
        inputs = supervisor.inputs
        outputs = supervisor.outputs
        rows = [
            values[: len(inputs) + len(outputs)]
            for values, cuts in self._rows
            if cuts == len(rig.cut_edges)
        ]
        fingerprint = fingerprint_of_rows(np.array(rows), len(inputs), rig.spec.limits)
        if fingerprint is None:
            return
        miss_volts, allowed_volts = fingerprint.compare(supervisor.probe)
        # One step can move an output far when an edge is near code 0, so being off is not proof enough.
        if (miss_volts > allowed_volts and self._off_power_up(fingerprint) < miss_volts) or (
            miss_volts > allowed_volts / 2 and self._off_start() < miss_volts / 2
        ):
            rig.recovery.power_lost(
                f"after a reconnection the network answers {miss_volts:.3f} V off its last steps, "
                "and more as it does at power-up"
            )

    def _off_power_up(self, fingerprint: Fingerprint) -> float:
        """How far the answers are from those of equal edges."""
        network = self._rig.network
        supervisor = self._supervisor
        fresh = [
            answer_at_power_up(network, supervisor.inputs, supervisor.outputs, row)
            for row in fingerprint.inputs
        ]
        return rms(supervisor.probe(fingerprint.inputs) - fresh)

    def _off_start(self) -> float:
        """How far they are from the run's first ones, which know these chips' sizes. Infinite if that says little."""
        supervisor = self._supervisor
        inputs = len(supervisor.inputs)
        outputs = len(supervisor.outputs)
        if outputs < _OUTPUTS_BEYOND_CHANCE or self._steps < _STEPS_BEYOND_CHANCE:
            return math.inf
        first = np.array(self._first_rows)
        return rms(supervisor.probe(first[:, :inputs]) - first[:, inputs : inputs + outputs])
