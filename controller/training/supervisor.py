"""One training step, as in Dillavou, Stern, Liu and Durian (2022).

The supervisor shows the free twin an example and reads its outputs. It clamps the other twin's
outputs a little nearer to the targets, and triggers the clock. The edges do the learning.
Every voltage goes through the interlock, which checks that the drives really hold their nodes.

An edge between two inputs has the same drop in both twins, so only the offsets of the bench and of
its comparator move it. Left alone it may drift to code 0, where it draws more current than a
drive can give. Every method but "paper" prevents that in two ways:

- Every second example is mirrored about the middle of the range. A mirrored example teaches the
  same lesson, but an offset then pushes the edge the other way.
- The clamped twin is driven over a slightly wider range than the free one, so that such an edge
  drifts toward higher resistance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.edges.measuring.repeating import confirmed_answers
from controller.model.linear_model import LinearModel, Scaling
from controller.model.spanning import Probe
from controller.tasks.choices import Method
from controller.tasks.outputs import (
    common_shares,
    is_pair,
    output_named,
    output_nodes,
    output_signs,
)
from controller.training.interlock import SagInterlock
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: The share by which the clamped twin's range is the wider. It must outweigh the difference between
#: the gains of the twins' outputs, because mirroring does not reverse the push of a gain error.
WIDENING = 0.004
#: A scaled range is made this much smaller, so that round-off puts no voltage outside the limits.
_ROUND_OFF = 1e-12


@dataclass(frozen=True, slots=True)
class _TwinScalings:
    """How a task's voltages are applied to each twin."""

    free: Scaling
    clamped: Scaling


class Supervisor:
    """Makes training steps, and tests the network between them.

    Args:
        rig: An open rig. It is connected when it is first needed.
        inputs: The task's input nodes.
        outputs: The task's outputs. Each is a node, or a pair such as "H-B".
        method: With "paper", examples are neither mirrored nor widened.
        least_nudge_volts: A shorter nudge is lengthened to this.
    """

    def __init__(
        self,
        rig: Rig,
        inputs: Sequence[str],
        outputs: Sequence[str],
        method: Method = "standard",
        least_nudge_volts: float = 0.0,
    ) -> None:
        self._rig = rig
        self._model = LinearModel(rig.network)
        self.interlock = SagInterlock(rig, inputs, output_nodes(outputs))
        self.inputs = self.interlock.nodes.inputs
        self.outputs = [output_named(rig.network, name) for name in outputs]
        #: Turns the output nodes' voltages into the outputs' values. None if no output is a pair.
        self._pair_signs = output_signs(outputs) if any(map(is_pair, outputs)) else None
        #: How far each output moves when all inputs move together: 1 for a node, 0 for a pair.
        self._common_shares = common_shares(outputs)
        self._least_nudge_volts = least_nudge_volts
        # The range of the task's voltages. A tuned rig may apply them over a slightly smaller one.
        self._min_volts = rig.spec.limits.min_volts
        self._max_volts = rig.spec.limits.max_volts

        wiring = rig.spec.wiring
        self._inputs_shared = wiring.twins_share_drives
        # An input on a ground terminal stays at 0 V, so it cannot be mirrored.
        self._mirrors = method != "paper" and not wiring.grounds
        # Where one cable feeds an input in both twins, neither twin can be the wider.
        widens = method != "paper" and not self._inputs_shared
        self._widening = WIDENING if widens else 0.0
        self._upright = self._twin_scalings(sign=1)
        self._mirrored = self._twin_scalings(sign=-1)

        #: Whether the next step's example will be mirrored.
        self.mirrors_next = False
        self._clamps_mirrored = False
        #: The share of their size at which the last step's inputs were applied. It is negative if
        #: they were mirrored.
        self.swing = 1.0
        #: How many clamps have fallen outside the limits, and were held at the nearest limit.
        self.railed = 0

    @property
    def connected(self) -> bool:
        """Whether the task's nodes are connected, and nothing else has used the rig since."""
        return self.interlock.connected

    @property
    def agree_volts(self) -> float:
        """How far apart two readings of one output may be, if neither is wild."""
        tolerances = self._rig.tolerances
        return tolerances.sag_volts + 2 * tolerances.hum_volts

    def connect(self) -> None:
        """Connect the task's nodes to their drives. On a manual rig this asks for the patch."""
        self.interlock.connect()

    def step(
        self, inputs: Sequence[float], targets: Sequence[float], eta: float
    ) -> tuple[list[float], list[float]]:
        """Show one example, nudge the clamped twin toward its targets, and clock the edges.

        Args:
            inputs: The example's voltage for each input.
            targets: The example's target for each output.
            eta: The share of the way from the free outputs to the targets at which to clamp.

        Returns:
            The free twin's outputs and the clamped twin's, on the task's scale.
        """
        mirrored = self.mirrors_next
        scalings = self._mirrored if mirrored else self._upright

        applied = _scaled(scalings.free, inputs)
        readings = self.interlock.respond(applied, self._turned_clamps(mirrored))
        free_volts = _undone(scalings.free, readings)
        free = self._output_values(free_volts)

        clamp_volts = self._clamp_volts(free_volts, self._nudges(free, targets, eta))
        clamped_twin = clamp_volts if self._inputs_shared else [*inputs, *clamp_volts]
        self.interlock.clamp_and_tick(_scaled(scalings.clamped, clamped_twin))

        self.swing = scalings.free.swing * self.interlock.swing
        self.mirrors_next = self._mirrors and not mirrored
        return free, self._output_values(clamp_volts)

    def probe(self, rows: Floats) -> Floats:
        """Return the free twin's outputs for each row of inputs. No edge is clocked."""
        upright_clamps = self._turned_clamps(mirrored=False)
        if upright_clamps is not None:
            self.interlock.nodes.hold(upright_clamps)
        scaling = self._upright.free
        volts = scaling.undone(self.interlock.probe(scaling.applied(rows)))
        return volts if self._pair_signs is None else volts @ self._pair_signs

    def confirmed_probe(self, rows: Floats) -> Floats:
        """As `probe`, with every reading repeated, for answers that are stored or judged."""
        return confirmed_answers(self.probe, rows, self.agree_volts)

    def show_both_twins(self, inputs: Floats) -> float:
        """Put one example on both twins, with the clamps at the free outputs, and leave it on.

        Returns:
            The share of their size at which the voltages are applied.
        """
        applied = _scaled(self._upright.free, inputs.tolist())
        free = self.interlock.respond(applied, self._turned_clamps(mirrored=False))
        self.interlock.read_with_twins_alike(applied, free)
        return self.interlock.swing

    def weights(self, probe: Probe | None = None) -> Floats:
        """Measure each input's share (rows) in each output (columns), by raising each in turn.

        Args:
            probe: Takes the readings. The default is `confirmed_probe`.
        """
        grounded = self.interlock.nodes.grounded[: len(self.inputs)]
        # An input on a ground terminal cannot be raised. It needs no share, as it is always at 0 V.
        low = 0.0 if grounded.any() else self._min_volts
        return self._model.probed_weights(
            probe or self.confirmed_probe, ~grounded, low, self._max_volts, self._common_shares
        )

    def applied(self) -> dict[str, Any]:
        """Describe, for the record, all that is done to the voltages beyond the paper's rule."""
        span = self._upright.free.applied(np.array([self._min_volts, self._max_volts]))
        return {
            "free_span_volts": [round(volts, 6) for volts in span.tolist()],
            "clamped_wider_by": self._widening,
            "mirrors_alternate_steps": self._mirrors,
        }

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint must keep, as JSON values."""
        return {**self.interlock.state(), "mirrored": [self._clamps_mirrored, self.mirrors_next]}

    def load(self, state: Mapping[str, Any]) -> None:
        """Go on from what the method `state` returned, on a board that is just as it was then."""
        self.interlock.load(state)
        self._clamps_mirrored, self.mirrors_next = state.get("mirrored", (False, False))

    def _output_values(self, node_volts: list[float]) -> list[float]:
        """Return each output's value, from the voltages of the output nodes."""
        if self._pair_signs is None:
            return node_volts
        return np.dot(node_volts, self._pair_signs).tolist()

    def _nudges(self, free: Sequence[float], targets: Sequence[float], eta: float) -> list[float]:
        """Return how far each output node's clamp is to lie from its free voltage."""
        if len(targets) != len(free):
            raise ValueError(f"{len(targets)} targets were given for {len(free)} outputs")
        if self._least_nudge_volts:
            # A short nudge is lost among the comparators' offsets and noise. Lengthening it is
            # harmless, because an edge responds only to the nudge's direction.
            miss_volts = math.dist(free, targets)
            if miss_volts:
                eta = max(eta, self._least_nudge_volts / miss_volts)
        nudges = []
        for place, target in enumerate(targets):
            nudges.append(eta * (target - free[place]))
        if self._pair_signs is None:
            return nudges
        # A pair keeps its mean voltage, so each of its two nodes moves by half of the nudge.
        nodes_in_output = np.abs(self._pair_signs).sum(axis=0)
        return (self._pair_signs @ np.divide(nudges, nodes_in_output)).tolist()

    def _clamp_volts(self, free_volts: list[float], nudges: list[float]) -> list[float]:
        """Return each output node's nudged voltage. One that is outside the limits is railed."""
        clamps = []
        for place, volts in enumerate(free_volts):
            clamp = volts + nudges[place]
            if not self._min_volts <= clamp <= self._max_volts:
                clamp = min(max(clamp, self._min_volts), self._max_volts)
                self.railed += 1
            clamps.append(clamp)
        return clamps

    def _turned_clamps(self, mirrored: bool) -> list[float] | None:
        """Return the present clamps mirrored, if they must turn over along with the next inputs.

        Where the twins share their inputs, mirroring the inputs alone would set them against the
        last step's clamps, and large currents would flow. Returns None if nothing need change.
        """
        if not self._inputs_shared or mirrored == self._clamps_mirrored:
            return None
        self._clamps_mirrored = mirrored
        if not self.connected:
            return None
        low = self._rig.limits.min_volts
        high = self._rig.limits.max_volts
        return [min(max(low + high - volts, low), high) for volts in self.interlock.nodes.held]

    def _twin_scalings(self, sign: int) -> _TwinScalings:
        """Give the clamped twin all the range of the drives, and the free twin a little less."""
        return _TwinScalings(
            free=self._scaling(sign / (1 + self._widening)), clamped=self._scaling(sign)
        )

    def _scaling(self, share: float) -> Scaling:
        """Map the task's range onto this share of the drives' range, middle onto middle."""
        usable = self._rig.limits
        swing = share * (usable.max_volts - usable.min_volts) / (self._max_volts - self._min_volts)
        if swing != 1.0:
            swing *= 1 - _ROUND_OFF
        return self._model.scaling(
            swing,
            middle=(self._min_volts + self._max_volts) / 2,
            onto=(usable.min_volts + usable.max_volts) / 2,
        )


def _scaled(scaling: Scaling, task_volts: Sequence[float]) -> list[float]:
    """Return the voltages to apply in place of these. For so few, a loop is quicker than NumPy."""
    shift = scaling.shift
    swing = scaling.swing
    applied = []
    for volts in task_volts:
        applied.append(shift + swing * volts)
    return applied


def _undone(scaling: Scaling, readings: Sequence[float]) -> list[float]:
    """Return these readings on the task's scale."""
    shift = scaling.shift
    swing = scaling.swing
    task_volts = []
    for volts in readings:
        task_volts.append((volts - shift) / swing)
    return task_volts
