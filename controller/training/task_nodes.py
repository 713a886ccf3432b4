"""A task's inputs and outputs as terminals of the rig: connecting them, driving them and reading them."""

from collections.abc import Sequence

import numpy as np

from drivers.ports import Floats
from drivers.rig.connection import Connection
from drivers.rig.rig import Rig
from drivers.spec.patching import check_roles, plan_patch
from drivers.spec.wiring import Terminal, is_ground

#: Reading more undriven terminals than this would slow the steps too much.
_MOST_WATCHED = 128


class TaskNodes:
    """Each reading has the driven terminals first, in the order of `checked`, and then the free outputs."""

    def __init__(self, rig: Rig, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        check_roles(rig.spec, inputs, outputs)
        self.rig = rig
        self.inputs = [rig.network.node(node) for node in inputs]
        self.outputs = [rig.network.node(node) for node in outputs]
        #: With manual patching one cable feeds an input in both twins, so only the clamps are set apart.
        self.shared = rig.spec.wiring.manual
        self.free_drives = [Terminal("free", node) for node in self.inputs]
        self._free_outputs = [Terminal("free", node) for node in self.outputs]
        clamped = [Terminal("clamped", node) for node in (*self.inputs, *self.outputs)]
        self.clamped_drives = clamped[len(inputs) :] if self.shared else clamped
        self.drives = [*self.free_drives, *self.clamped_drives]
        outputs_on = plan_patch(rig.spec, both=inputs, clamped=outputs).drives
        #: For each of `drives`: whether its cable comes from a ground terminal, and so stays at 0 V.
        self.grounded = np.array([is_ground(outputs_on[terminal]) for terminal in self.drives])
        #: The driven terminals that can be read back, and the place of each one's output among `drives`.
        self.checked = [
            terminal
            for terminal in (*self.free_drives, *clamped)
            if terminal in rig.spec.wiring.sense
        ]
        self.sources = [
            self.drives.index(t if t in self.drives else Terminal("free", t.node))
            for t in self.checked
        ]
        self._one_to_one = self.sources == list(range(len(self.drives)))
        usual = [*self.checked, *self._free_outputs]
        undriven = set(rig.spec.wiring.sense).difference(usual)
        # On a manual rig a suspect could not be tried.
        watched = sorted(undriven) if len(undriven) <= _MOST_WATCHED and not self.shared else []
        #: What is read while watching for a short: all of a usual reading, and then the undriven terminals.
        self.watched = [*usual, *watched]
        #: What the clamped twin's drives are at.
        self.held: list[float] = []
        self._connection: Connection | None = None

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.live

    def connect(self, held: Sequence[float] | None = None) -> None:
        """Given what was `held`, take up a connection that is still there."""
        rig = self.rig
        connection = (
            rig.connect(both=self.inputs, clamped=self.outputs) if held is None else rig.connection
        )
        self._connection = connection
        self._clamped, self._both = (
            connection.outputs(self.clamped_drives),
            connection.outputs(self.drives),
        )
        self._usual = connection.inputs([*self.checked, *self._free_outputs])
        self._watched = connection.inputs(self.watched)
        self.held = [0.0] * len(self.clamped_drives) if held is None else list(held)
        if held is None and rig.limits.rest_volts:
            self.hold([rig.limits.rest_volts] * len(self.clamped_drives))

    def hold(self, volts: list[float]) -> None:
        """Drive the clamped twin."""
        self._clamped.write(volts)
        self.held = volts

    def hold_and_tick(self, volts: list[float]) -> None:
        """Drive the clamped twin, and make a learning step."""
        self.held = volts
        self.rig.tick_after(self._clamped, volts)

    def read(self, inputs: list[float], held: list[float], watching: bool = False) -> list[float]:
        """Drive the inputs and the clamped twin in one write. With `watching`, all of `watched` is read."""
        self.held = held
        return (self._watched if watching else self._usual).read_after(self._both, inputs + held)

    def read_rows(self, rows: Floats) -> Floats:
        """For each row of inputs, those inputs as read back and the free outputs."""
        return self.rig.connection.probe(
            self.free_drives, rows, [*self.free_drives, *self._free_outputs]
        )

    def asked(self, inputs: list[float]) -> list[float]:
        """What each of `checked` should read, with these inputs on."""
        volts = inputs + self.held
        return volts if self._one_to_one else [volts[source] for source in self.sources]

    def shrunk(self, volts: Floats | Sequence[float], swing: float) -> Floats:
        """At this share of their size, about 0 V or the allowed voltage that is nearest to it."""
        rest = self.rig.limits.rest_volts
        return rest + swing * (np.asarray(volts) - rest)
