"""One training step, as in Dillavou, Stern, Liu and Durian (2022). The edges do the learning.

An edge between two inputs has the same drop in both twins, so only the offsets of the bench and of its comparator
move it. Left alone it may drift to code 0, where it draws more than an output can give. The standard method prevents
that in two ways. It mirrors every second example about the middle of the range, which teaches the same and turns each
offset's push around. And it drives the clamped twin a little wider than the free one, so that such an edge drifts up.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.tasks.outputs import (
    common_shares,
    is_pair,
    output_named,
    output_nodes,
    output_signs,
)
from controller.tasks.tables import Method
from controller.training.interlock import SagInterlock
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: Enough to outweigh the difference between the gains of the twins' outputs, which mirroring does not turn around.
WIDENING = 0.004


class Scaling(NamedTuple):
    """A task's voltage is applied as `shift + swing * volts`. The network is linear, so its answers scale alike."""

    shift: float
    swing: float


class Supervisor:
    def __init__(
        self,
        rig: Rig,
        inputs: Sequence[str],
        outputs: Sequence[str],
        method: Method = "standard",
        least_nudge_volts: float = 0.0,
    ) -> None:
        self._rig = rig
        self.interlock = SagInterlock(rig, inputs, output_nodes(outputs))
        self.inputs, self.outputs = (
            self.interlock.nodes.inputs,
            [output_named(rig.network, name) for name in outputs],
        )
        self._signs = output_signs(outputs) if any(map(is_pair, outputs)) else None
        self._common = common_shares(outputs)
        self._least_nudge_volts = least_nudge_volts
        self._low = rig.spec.limits.min_volts
        self._high = rig.spec.limits.max_volts
        self._shared = self.interlock.nodes.shared
        # A node on a ground terminal cannot be mirrored.
        self._mirrors = method != "paper" and not rig.spec.wiring.grounds
        # Where one cable feeds both twins, neither can be the wider.
        self._widening = WIDENING if method != "paper" and not self._shared else 0.0
        # Each upright and then mirrored. The clamped twin spans all that the outputs can give.
        self._free = [self._scaling(sign / (1 + self._widening)) for sign in (1, -1)]
        self._clamped = [self._scaling(sign) for sign in (1, -1)]
        self.mirrors_next = False
        #: The share of their stated size at which the last step's inputs were applied; negative if mirrored.
        self.swing = 1.0
        self._clamps_mirrored = False
        #: Clamps that fell outside the limits and were held at the rail.
        self.railed = 0

    def step(
        self, inputs: Sequence[float], targets: Sequence[float], eta: float
    ) -> tuple[list[float], list[float]]:
        """Show one example, nudge the clamped twin toward its targets, and clock the edges."""
        mirrored = self.mirrors_next
        shift, swing = self._free[mirrored]
        clamped_shift, clamped_swing = self._clamped[mirrored]
        applied = []
        held = []
        for volts in inputs:
            applied.append(shift + swing * volts)
            held.append(clamped_shift + clamped_swing * volts)
        read = self.interlock.respond(
            applied, self._turned_clamps(mirrored) if self._shared else None
        )
        at_nodes = [(volts - shift) / swing for volts in read]
        free = self._values(at_nodes)
        clamps = []
        for volts, nudge in zip(at_nodes, self._nudges(free, targets, eta), strict=True):
            clamp = volts + nudge
            if not self._low <= clamp <= self._high:
                clamp = min(max(clamp, self._low), self._high)
                self.railed += 1
            clamps.append(clamp)
            held.append(clamped_shift + clamped_swing * clamp)
        self.interlock.clamp_and_tick(held[len(inputs) :] if self._shared else held)
        self.swing = swing * self.interlock.swing
        self.mirrors_next = self._mirrors and not mirrored
        return free, self._values(clamps)

    def probe(self, rows: Floats) -> Floats:
        """The free outputs for each row of inputs, with no clock."""
        if (held := self._turned_clamps(False)) is not None:
            self.interlock.nodes.hold(held)
        shift, swing = self._free[0]
        at_nodes = (self.interlock.probe(shift + swing * rows) - shift) / swing
        return at_nodes if self._signs is None else at_nodes @ self._signs

    def weights(self) -> Floats:
        """Each input's (rows) share in each output (columns), from one probe for each input.

        A resistor network is linear, so `inputs @ weights` is then its response to any inputs.
        """
        grounded = self.interlock.nodes.grounded[: len(self.inputs)]
        # An input on a ground terminal is never raised. It gets no share, and being at 0 V it needs none.
        low = 0.0 if grounded.any() else self._low
        raised = self.probe(np.where(np.diag(~grounded), self._high, low))
        return (raised - low * self._common) / (self._high - low)

    def applied(self) -> dict[str, Any]:
        """For the record: all that is done to the voltages beyond the paper's rule."""
        shift, swing = self._free[0]
        span = [round(shift + swing * volts, 6) for volts in (self._low, self._high)]
        return {
            "free_span_volts": span,
            "clamped_wider_by": self._widening,
            "mirrors_alternate_steps": self._mirrors,
        }

    def state(self) -> dict[str, Any]:
        """As JSON values."""
        return {**self.interlock.state(), "mirrored": [self._clamps_mirrored, self.mirrors_next]}

    def load(self, state: Mapping[str, Any]) -> None:
        self.interlock.load(state)
        self._clamps_mirrored, self.mirrors_next = state.get("mirrored", (False, False))

    def _values(self, at_nodes: list[float]) -> list[float]:
        """Each output's value, from its nodes' voltages."""
        return at_nodes if self._signs is None else np.dot(at_nodes, self._signs).tolist()

    def _nudges(self, free: Sequence[float], targets: Sequence[float], eta: float) -> list[float]:
        """How far each output node's clamp is to lie from its free voltage."""
        if self._least_nudge_volts and (miss := math.dist(free, targets)):
            # A short nudge is lost among the comparators' offsets and noise. Only its direction matters to an edge.
            eta = max(eta, self._least_nudge_volts / miss)
        nudges = [eta * (desired - volts) for volts, desired in zip(free, targets, strict=True)]
        # A pair keeps its mean, so each of its nodes moves by half.
        return (
            nudges
            if self._signs is None
            else (self._signs @ np.divide(nudges, 2 - self._common)).tolist()
        )

    def _turned_clamps(self, mirrored: bool) -> list[float] | None:
        """Where the twins share their inputs, the clamps must turn over with them, or large currents would flow."""
        if not self._shared or mirrored == self._clamps_mirrored:
            return None
        self._clamps_mirrored = mirrored
        nodes = self.interlock.nodes
        limits = self._rig.limits
        if not nodes.connected:
            return None
        low = limits.min_volts
        high = limits.max_volts
        return [min(max(low + high - volts, low), high) for volts in nodes.held]

    def _scaling(self, share: float) -> Scaling:
        """Onto this share of the voltages that the outputs can give, about their middle."""
        low = self._rig.limits.min_volts
        high = self._rig.limits.max_volts
        swing = share * (high - low) / (self._high - self._low)
        if swing != 1.0:
            swing *= 1 - 1e-12  # Keeps round-off from putting a voltage a hair outside the limits.
        return Scaling((low + high) / 2 - swing * (self._low + self._high) / 2, swing)
