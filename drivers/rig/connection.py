"""One set of driven nodes, for as long as it lasts: write to it, read it and probe it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.channels import Inputs, Instruments, Outputs
from drivers.spec.wiring import Terminal

#: The longest scan asked of an instrument at once.
_MOST_ROWS = 2000


class Connection:
    """Made by `Rig.connect`. Work that keeps one between calls checks `live`, and connects again if it is not."""

    def __init__(self, drives: Mapping[Terminal, str], instruments: Instruments) -> None:
        #: The output channel on each driven terminal.
        self.drives = drives
        #: False once anything else has connected, driven or made safe the rig.
        self.live = True
        self.instruments = instruments
        self._outputs: dict[tuple[Terminal, ...], Outputs] = {}
        self._inputs: dict[tuple[Terminal, ...], Inputs] = {}

    def write(self, terminals: Iterable[Terminal], volts: Sequence[float]) -> None:
        """Set these driven terminals, and wait for the network to settle."""
        self.outputs(terminals).write(volts)

    def read(self, terminals: Iterable[Terminal]) -> list[float]:
        return self.inputs(terminals).read()

    def probe(
        self,
        driven: Iterable[Terminal],
        rows: Floats,
        sensed: Iterable[Terminal],
        repeats: int = 1,
        times_s: list[float] | None = None,
    ) -> Floats:
        """Apply each row of voltages in turn, and give `repeats` rows of readings for each. No clock is sent.

        The rows run as a hardware-timed scan where the instrument has one, and otherwise point by point.
        The time of each row of readings is appended to `times_s`, if that is given.
        """
        outputs = self.outputs(driven)
        inputs = self.inputs(sensed)
        outputs.check(rows)
        at_once = max(_MOST_ROWS // repeats, 1)
        batches = (rows[start : start + at_once] for start in range(0, len(rows), at_once))
        readings = [self._probe(outputs, batch, inputs, repeats, times_s) for batch in batches]
        return readings[0] if len(readings) == 1 else np.vstack(readings)

    def outputs(self, terminals: Iterable[Terminal]) -> Outputs:
        """Driven terminals, prepared for repeated writes."""
        if not self.live:
            raise InputError(
                "this connection has ended, because the rig was used or made safe since; connect again"
            )
        key = tuple(terminals)
        if key not in self._outputs:
            self._outputs[key] = self.instruments.outputs(
                {terminal: self.channel(terminal) for terminal in key}
            )
        return self._outputs[key]

    def inputs(self, terminals: Iterable[Terminal]) -> Inputs:
        """Sensed terminals, prepared for repeated reads."""
        key = tuple(terminals)
        if key not in self._inputs:
            self._inputs[key] = self.instruments.inputs(key)
        return self._inputs[key]

    def channel(self, terminal: Terminal) -> str:
        if terminal not in self.drives:
            raise InputError(
                f"{terminal} is not connected to an output; name it in connect() first"
            )
        return self.drives[terminal]

    def _probe(
        self,
        outputs: Outputs,
        rows: Floats,
        inputs: Inputs,
        repeats: int,
        times_s: list[float] | None,
    ) -> Floats:
        now = self.instruments.clock.now
        count = len(rows) * repeats
        began_s = now()
        scanned = (
            inputs.scan(outputs, rows if repeats == 1 else rows.repeat(repeats, axis=0))
            if count > 1
            else None
        )
        if scanned is not None:
            if times_s is not None and (ages_s := inputs.scan_ages_s()) is not None:
                times_s += (now() - ages_s).tolist()
            elif times_s is not None:
                # The rows are evenly spaced, and take all of the scan's time but that of the call itself.
                scanning_s = max(
                    now() - began_s - self.instruments.spec.timing.call_s, count * outputs.settle_s
                )
                times_s += (now() - scanning_s / count * np.arange(count)[::-1]).tolist()
            return scanned
        readings: list[list[float]] = []
        for row in rows.tolist():
            if readings:
                self.instruments.guard.raise_pending()
            for repeat in range(repeats):
                readings.append(inputs.read() if repeat else inputs.read_after(outputs, row))
                if times_s is not None:
                    times_s.append(now())
        return np.array(readings)
