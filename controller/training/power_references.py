"""Where the check for a loss of power gets its fingerprint: some inputs, and their due answers.

A run has its latest steps. Other work has none, so the network is probed before the work begins. A
restore changes the network on purpose, so its fingerprint is calculated from the snapshot.
"""

from collections import deque

import numpy as np

from controller.edges.measurement import Measurement
from controller.edges.measuring.shorts import shares_of_step, small_step_volts
from controller.model.linear_model import LinearModel
from controller.training.fingerprint import (
    OUTPUTS_BEYOND_CHANCE,
    Fingerprint,
    fingerprint_of_steps,
    output_weights,
    rows_needed,
)
from controller.training.power_check import CannotTell, PowerCheck, Reference
from controller.training.step_row import StepRow
from controller.training.supervisor import Supervisor
from drivers.errors import HardwareError, PowerLossError, UnreachableError
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: How many of a run's first steps are kept, to show how its boards answer at the start.
_FIRST_STEPS = 3
#: After this many steps, a run has had time to leave its starting answers behind.
_STEPS_BEYOND_CHANCE = 48
#: How many nodes a `_SmallProbe` drives.
_DRIVEN_NODES = 3
#: Noise moves a `_SmallProbe`'s answers by less than this, in volts for each volt of its rise.
_SMALL_PROBE_FLOOR = 0.03
#: The standard deviation to which those answers are read, so that noise stays under that floor.
_SMALL_PROBE_SIGMA = _SMALL_PROBE_FLOOR / 5


class RecentSteps:
    """Keeps a run's first and latest steps, from which it makes a `Reference` when asked."""

    def __init__(self, rig: Rig, supervisor: Supervisor) -> None:
        self._rig = rig
        self._supervisor = supervisor
        self._first: list[StepRow] = []
        self._latest: deque[StepRow] = deque(maxlen=rows_needed(len(supervisor.inputs)))
        self._steps = 0
        #: How many edges had been cut when the latest steps were made.
        self._cuts = len(rig.cut_edges)

    def add(self, row: StepRow) -> None:
        """Keep the step that has just been made. Steps from before an edge was cut are dropped."""
        if len(self._rig.cut_edges) != self._cuts:
            self.forget()
        self._latest.append(row)
        self._steps += 1
        if self._steps <= _FIRST_STEPS:
            self._first.append(row)

    def forget(self) -> None:
        """Drop the latest steps, because something other than training has changed the network."""
        self._latest.clear()
        self._cuts = len(self._rig.cut_edges)

    def reference(self) -> Reference | None:
        """Return how the latest steps say that the network should answer, or None if too few."""
        if len(self._rig.cut_edges) != self._cuts:
            self.forget()
        fingerprint = fingerprint_of_steps(self._latest, self._rig.spec)
        if fingerprint is None:
            return None

        supervisor = self._supervisor
        equal_edges = LinearModel(self._rig.network)
        weights = output_weights(equal_edges, supervisor.inputs, supervisor.outputs)
        first_steps = None
        if len(supervisor.outputs) >= OUTPUTS_BEYOND_CHANCE and self._steps >= _STEPS_BEYOND_CHANCE:
            first_inputs = np.array([row.inputs for row in self._first])
            first_steps = first_inputs, np.array([row.free for row in self._first])
        return Reference(
            fingerprint, supervisor.confirmed_probe, fingerprint.inputs @ weights, first_steps
        )


def check_against_now(rig: Rig) -> PowerCheck:
    """Probe the network, and return a check for work that should leave its free twin as it is."""
    if rig.spec.in_process:
        return PowerCheck(rig, lambda: None)  # Such a bench has no link to lose.

    def reference() -> Reference:
        if before is None:
            raise CannotTell
        return probe.reference(before)

    probe = _SmallProbe(rig)
    check = PowerCheck(rig, reference)
    reconnections = rig.recovery.count
    before: Floats | None
    try:
        before = probe(probe.inputs)
    except CannotTell:
        before = None
    if rig.recovery.count != reconnections:
        before = None  # Those may be the answers of boards that were already wiped.
    return check


def check_against_snapshot(rig: Rig, snapshot: Measurement) -> PowerCheck:
    """Return a check that a restored network has not been wiped since the restore measured it."""

    def reference() -> Reference:
        if np.isnan(snapshot.free_ohms).any():
            raise CannotTell
        probe = _SmallProbe(rig)
        return probe.reference(probe.calculated(1 / snapshot.free_ohms))

    return PowerCheck(rig, reference)


class _SmallProbe:
    """Raises a few nodes of the free twin in turn, by a voltage that is safe for any edge.

    Its answers are the fractions of each rise that reach the other nodes.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        wiring = rig.spec.wiring
        # A rig with loose cables has no fixed drives, and this probe is not worth moving cables.
        drives = [terminal for terminal in wiring.drive if terminal.twin == "free"]
        count = min(_DRIVEN_NODES, len(drives), len(rig.network.nodes) - 1)
        self._driven = [drives[i] for i in np.linspace(0, len(drives) - 1, count, dtype=int)]
        self._sensed = [
            terminal
            for terminal in wiring.sense
            if terminal.twin == "free" and terminal not in self._driven
        ]
        #: The rows that it applies, in each of which one node is raised.
        self.inputs = np.eye(len(self._driven))

    def __call__(self, rows: Floats) -> Floats:
        """Return an answer for each row. Raise `CannotTell` if the rig lacks channels or fails."""
        self._require_channels()
        try:
            self._rig.connect_terminals(self._driven)
            step_volts = small_step_volts(self._rig, _SMALL_PROBE_SIGMA)
            return shares_of_step(
                self._rig,
                self._driven,
                rows,
                self._sensed,
                step_volts,
                sigma_share=_SMALL_PROBE_SIGMA,
            )
        except (PowerLossError, UnreachableError):
            raise
        except HardwareError:
            raise CannotTell from None
        finally:
            self._rig.make_safe()

    def calculated(self, siemens: Floats | None = None) -> Floats:
        """Return the answers of edges with these conductances, or by default of equal edges."""
        self._require_channels()
        driven = [terminal.node for terminal in self._driven]
        sensed = [terminal.node for terminal in self._sensed]
        return LinearModel(self._rig.network, siemens).weights(driven, sensed)

    def reference(self, answers: Floats) -> Reference:
        """Return the reference for a network that should give these answers."""
        fingerprint = Fingerprint(self.inputs, answers, floor_volts=_SMALL_PROBE_FLOOR)
        return Reference(fingerprint, self, self.calculated())

    def _require_channels(self) -> None:
        if len(self._driven) < 2 or not self._sensed:
            raise CannotTell
