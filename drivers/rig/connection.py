"""One set of driven nodes, for as long as it lasts: write to it, read it and probe it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.channels import Inputs, Instruments, Outputs
from drivers.spec.wiring import Terminal

#: The most rows in one scan. Ctrl-C has to wait for a scan, so a long probe is split up.
_MOST_ROWS = 2000


class Connection:
    """The terminals that have an output attached. `Rig.connect` makes a connection.

    Work that keeps a connection between calls must check `live`, and connect again if it is False.

    Args:
        drives: The output channel on each driven terminal.
        instruments: The rig's devices and their description.
        earlier: The connection before this one. Its prepared groups of channels are used again.
    """

    def __init__(
        self,
        drives: Mapping[Terminal, str],
        instruments: Instruments,
        earlier: "Connection | None" = None,
    ) -> None:
        self.drives = drives
        self.instruments = instruments
        #: Becomes False once anything else has connected the rig, driven it or made it safe.
        self.live = True
        #: The groups prepared so far: outputs by terminal and channel, and inputs by terminal.
        self._outputs: dict[tuple[tuple[Terminal, str], ...], Outputs] = {}
        self._inputs: dict[tuple[Terminal, ...], Inputs] = {}
        if earlier is not None and earlier.instruments is instruments:
            self._outputs = earlier._outputs
            self._inputs = earlier._inputs

    def write(self, terminals: Iterable[Terminal], volts: Sequence[float]) -> None:
        """Set driven terminals, and wait for the network to settle.

        Args:
            terminals: The terminals to set.
            volts: The voltage for each.
        """
        self.outputs(terminals).write(volts)

    def read(self, terminals: Iterable[Terminal]) -> list[float]:
        """Return the voltages of some terminals.

        Args:
            terminals: The terminals to read. Each needs a sense channel.
        """
        return self.inputs(terminals).read()

    def probe(
        self,
        driven: Iterable[Terminal],
        rows: Floats,
        sensed: Iterable[Terminal],
        repeats: int = 1,
        times_s: list[float] | None = None,
    ) -> Floats:
        """Apply each row of voltages in turn, and read the network's answer. No step is made.

        The rows run as a hardware-timed scan if the instrument can, and otherwise one by one.

        Args:
            driven: The terminals to set.
            rows: The voltages, with a column for each driven terminal.
            sensed: The terminals to read.
            repeats: How many times to read each row.
            times_s: If this list is given, the time of each row of readings is appended to it.

        Returns:
            `repeats` rows of readings for each row of voltages, with a column for each of `sensed`.
        """
        outputs = self.outputs(driven)
        inputs = self.inputs(sensed)
        outputs.check(rows)

        rows_at_once = max(_MOST_ROWS // repeats, 1)
        batches = []
        for start in range(0, len(rows), rows_at_once):
            batch = rows[start : start + rows_at_once]
            readings = self._scan(outputs, batch, inputs, repeats, times_s)
            if readings is None:
                readings = self._read_row_by_row(outputs, batch, inputs, repeats, times_s)
            batches.append(readings)
        if len(batches) == 1:
            return batches[0]
        return np.vstack(batches)

    def outputs(self, terminals: Iterable[Terminal]) -> Outputs:
        """Return a group of outputs that is prepared for repeated writes.

        Args:
            terminals: The driven terminals, in the order in which their voltages will be given.
        """
        if not self.live:
            raise InputError(
                "this connection has ended, because the rig was used or made safe since; "
                "connect again"
            )
        key = tuple((terminal, self.channel(terminal)) for terminal in terminals)
        if key not in self._outputs:
            self._outputs[key] = self.instruments.outputs(dict(key))
        return self._outputs[key]

    def inputs(self, terminals: Iterable[Terminal]) -> Inputs:
        """Return a group of inputs that is prepared for repeated readings.

        Args:
            terminals: The sensed terminals, in the order in which they are to be read.
        """
        key = tuple(terminals)
        if key not in self._inputs:
            self._inputs[key] = self.instruments.inputs(key)
        return self._inputs[key]

    def channel(self, terminal: Terminal) -> str:
        """Return the output channel that drives a terminal.

        Args:
            terminal: One of the connected terminals.
        """
        if terminal not in self.drives:
            raise InputError(
                f"{terminal} is not connected to an output; name it in connect() first"
            )
        return self.drives[terminal]

    def _scan(
        self,
        outputs: Outputs,
        rows: Floats,
        inputs: Inputs,
        repeats: int,
        times_s: list[float] | None,
    ) -> Floats | None:
        """Probe in one hardware-timed scan. Return None if the rig cannot, or for one reading."""
        if len(rows) * repeats <= 1:
            return None
        if repeats != 1:
            rows = rows.repeat(repeats, axis=0)
        began_s = self.instruments.clock.now()
        readings = inputs.scan(outputs, rows)
        if readings is not None and times_s is not None:
            times_s += self._scan_times_s(outputs, inputs, len(rows), began_s).tolist()
        return readings

    def _scan_times_s(self, outputs: Outputs, inputs: Inputs, count: int, began_s: float) -> Floats:
        """Return when each of the `count` rows was read, in the scan that has just ended."""
        clock = self.instruments.clock
        ages_s = inputs.scan_ages_s()
        if ages_s is not None:
            return clock.now() - ages_s
        # The instrument gives no times. Space the rows evenly over the call, less its overhead.
        scanning_s = clock.now() - began_s - self.instruments.spec.timing.call_s
        row_s = max(scanning_s, count * outputs.settle_s) / count
        return clock.now() - row_s * np.arange(count, dtype=np.float64)[::-1]

    def _read_row_by_row(
        self,
        outputs: Outputs,
        rows: Floats,
        inputs: Inputs,
        repeats: int,
        times_s: list[float] | None,
    ) -> Floats:
        """Probe with a call for each reading, and let an interruption in between the rows."""
        readings: list[list[float]] = []
        for row in rows.tolist():
            if readings:
                self.instruments.guard.raise_pending()
            for repeat in range(repeats):
                if repeat == 0:
                    readings.append(inputs.read_after(outputs, row))
                else:
                    readings.append(inputs.read())
                if times_s is not None:
                    times_s.append(self.instruments.clock.now())
        return np.array(readings)
