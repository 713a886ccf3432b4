"""A task's inputs and outputs as terminals of the rig: connecting, driving and reading them."""

from collections.abc import Sequence

import numpy as np

from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.connection import Connection
from drivers.rig.rig import Rig
from drivers.spec.patching import check_roles, plan_patch
from drivers.spec.wiring import Terminal, is_ground

#: The most undriven terminals that are watched for shorts. More would slow the steps too much.
_MOST_WATCHED = 128


class TaskNodes:
    """Drives and reads the nodes of one task, with no checks on what is read.

    The free twin is driven at its inputs, and the clamped twin at its inputs and outputs. A reading
    has the driven terminals first, in the order of `checked`, and then the free outputs.
    """

    def __init__(self, rig: Rig, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        check_roles(rig.spec, inputs, outputs)
        wiring = rig.spec.wiring
        self.rig = rig
        self.inputs = [rig.network.node(node) for node in inputs]
        self.outputs = [rig.network.node(node) for node in outputs]
        self._model = LinearModel(rig.network)

        clamped_inputs = [Terminal("clamped", node) for node in self.inputs]
        clamps = [Terminal("clamped", node) for node in self.outputs]
        #: Whether one cable feeds each input in both twins. Only the clamps are then driven apart.
        self.shared = wiring.twins_share_drives
        self.free_drives = [Terminal("free", node) for node in self.inputs]
        self.clamped_drives = clamps if self.shared else clamped_inputs + clamps
        self.drives = self.free_drives + self.clamped_drives
        channels = plan_patch(rig.spec, both=inputs, clamped=outputs).drives
        #: For each of `drives`, whether its cable comes from a ground terminal and stays at 0 V.
        self.grounded = np.array([is_ground(channels[terminal]) for terminal in self.drives])

        driven = self.free_drives + clamped_inputs + clamps
        #: The driven terminals that can be read back.
        self.checked = [terminal for terminal in driven if terminal in wiring.sense]
        #: For each of `checked`, the place in `drives` of the output that feeds it.
        self.sources = [self._source_of(terminal) for terminal in self.checked]
        self._one_to_one = self.sources == list(range(len(self.drives)))

        self._free_outputs = [Terminal("free", node) for node in self.outputs]
        #: The terminals that are read when looking for a short: the usual ones, and then others.
        self.watched = self.checked + self._free_outputs
        undriven = set(wiring.sense).difference(self.watched)
        # A suspect edge is tested by driving its ends, which a run cannot ask of an operator.
        if len(undriven) <= _MOST_WATCHED and not wiring.needs_operator:
            self.watched += sorted(undriven)

        #: The voltage that each of `clamped_drives` is held at.
        self.held: list[float] = []
        self._connection: Connection | None = None

    @property
    def connected(self) -> bool:
        """Whether the nodes are connected, and nothing else has used the rig since."""
        return self._connection is not None and self._connection.live

    def connect(self, held: Sequence[float] | None = None) -> None:
        """Connect the task's nodes, with the clamped twin at rest.

        Args:
            held: If given, the rig is already connected and has the clamped twin at these
                voltages. That connection is taken up, and nothing is written.
        """
        if held is not None:
            self._take_up(self.rig.connection, list(held))
            return
        connection = self.rig.connect(both=self.inputs, clamped=self.outputs)
        self._take_up(connection, [0.0] * len(self.clamped_drives))
        rest_volts = self.rig.limits.rest_volts
        if rest_volts != 0:
            self.hold([rest_volts] * len(self.clamped_drives))

    def hold(self, volts: list[float]) -> None:
        """Drive the clamped twin."""
        self._clamped_twin.write(volts)
        self.held = volts

    def hold_and_tick(self, volts: list[float]) -> None:
        """Drive the clamped twin, and make a learning step."""
        self.held = volts
        self.rig.tick_after(self._clamped_twin, volts)

    def drive_and_tick(self, inputs: list[float], held: list[float]) -> None:
        """Drive both twins in one write, and make a learning step."""
        self.held = held
        self.rig.tick_after(self._both_twins, inputs + held)

    def read(self, inputs: list[float], held: list[float], watching: bool = False) -> list[float]:
        """Drive both twins in one write, and return a reading.

        Args:
            inputs: The voltages for the free twin's inputs.
            held: The voltages for the clamped twin.
            watching: Whether to read all of `watched`.
        """
        self.held = held
        senses = self._watched_senses if watching else self._usual_senses
        return senses.read_after(self._both_twins, inputs + held)

    def read_rows(self, rows: Floats, held_rows: Floats | None = None) -> Floats:
        """Apply each row of inputs. Return those inputs as read back, and then the free outputs.

        Args:
            rows: The voltages for the free twin's inputs.
            held_rows: The clamped twin's voltages for each row. By default it stays as it is.
        """
        sensed = self.free_drives + self._free_outputs
        if held_rows is None:
            return self.rig.connection.probe(self.free_drives, rows, sensed)
        self.held = held_rows[-1].tolist()
        return self.rig.connection.probe(self.drives, np.hstack([rows, held_rows]), sensed)

    def asked(self, inputs: list[float]) -> list[float]:
        """Return what each of `checked` should read, with these inputs applied."""
        volts = inputs + self.held
        if self._one_to_one:
            return volts
        return [volts[source] for source in self.sources]

    def shrunk(self, volts: Floats | Sequence[float], swing: float) -> Floats:
        """Return these voltages at a share of their size, about the allowed voltage nearest 0 V."""
        return self._model.shrunk(volts, swing, about=self.rig.limits.rest_volts)

    def scaled_back(self, outputs: Floats, at_rest: Floats, swing: float) -> Floats:
        """Return what outputs that were read at a small swing would have been at full size.

        Args:
            outputs: The readings at that swing.
            at_rest: The readings at no swing. Their offsets are taken off, and not magnified.
            swing: The share of their size at which the inputs were applied.
        """
        response = self._model.shrunk(outputs - at_rest, 1 / swing, about=0.0)
        return self.rig.limits.rest_volts + response

    def _source_of(self, terminal: Terminal) -> int:
        """Return the place in `drives` of the output that feeds this terminal."""
        if terminal in self.drives:
            return self.drives.index(terminal)
        return self.drives.index(Terminal("free", terminal.node))

    def _take_up(self, connection: Connection, held: list[float]) -> None:
        """Prepare the groups of channels that each step writes and reads."""
        self._connection = connection
        self._clamped_twin = connection.outputs(self.clamped_drives)
        self._both_twins = connection.outputs(self.drives)
        self._usual_senses = connection.inputs(self.checked + self._free_outputs)
        self._watched_senses = connection.inputs(self.watched)
        self.held = held
