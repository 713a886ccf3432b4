"""The leads from one instrument's terminals to the board. A terminal with no lead still works."""

import math
from collections.abc import Mapping, Sequence

from drivers.spec.wiring import split_channel
from sim_backend.bench.channel_map import ChannelMap
from sim_backend.emulators.live import LiveBench


class Leads:
    """Use inside `with leads:`. The outputs that one message sets reach the board together."""

    def __init__(self, device: str, live: LiveBench) -> None:
        self._live = live
        with live as bench:
            self._bench = bench
        self.limit_volts = bench.settings.range_volts
        #: For each role: the instrument's name of each wired channel, and the bench's.
        self.wired: dict[str, dict[str, str]] = {
            "outputs": {},
            "inputs": {},
            "lines": {},
            "supply": {},
        }
        for role, channel in bench.rig.wiring.channels():
            owner, local = split_channel(channel)
            if owner == device:
                self.wired[role][local] = channel
        self._terminals = ChannelMap(bench.rig, "").inputs.numbers
        self._loose_volts: dict[str, float] = {}
        self._unsent: dict[str, float] = {}

    def __enter__(self) -> None:
        self._live.__enter__()

    def __exit__(self, *exception: object) -> None:
        try:
            self._send()
        finally:
            self._live.__exit__()

    def set_volts(self, output: str, volts: float) -> None:
        if output in self.wired["outputs"]:
            self._unsent[self.wired["outputs"][output]] = volts
        else:
            self._loose_volts[output] = volts

    def volts(self, output: str) -> float:
        if output not in self.wired["outputs"]:
            return self._loose_volts.get(output, 0.0)
        self._send()
        return float(
            self._bench.board.drives.volts[
                self._bench.rig.wiring.outputs.index(self.wired["outputs"][output])
            ]
        )

    def measure(self, inputs: Sequence[str], input_ohms: Sequence[float]) -> list[float]:
        """Each as a meter of that resistance reads it. The node's neighbours are taken not to give way."""
        self._send()
        wired = [name for name in inputs if name in self.wired["inputs"]]
        readings = (
            self._bench.read_volts(tuple(self.wired["inputs"][name] for name in wired))
            if wired
            else []
        )
        by_name = dict(zip(wired, readings, strict=True))
        return [
            by_name[name] * self._loading(name, ohms) if name in by_name else 0.0
            for name, ohms in zip(inputs, input_ohms, strict=True)
        ]

    def set_levels(self, levels: Mapping[str, bool]) -> None:
        self._send()
        if wired := {
            self.wired["lines"][line]: high
            for line, high in levels.items()
            if line in self.wired["lines"]
        }:
            self._bench.write_lines(tuple(wired), list(wired.values()))

    def level(self, line: str) -> bool | None:
        """As the board has it; None for a line with no lead."""
        return (
            self._bench.read_lines((self.wired["lines"][line],))[0]
            if line in self.wired["lines"]
            else None
        )

    def set_power(self, on: bool) -> None:
        self._bench.set_power(tuple(self.wired["supply"].values()), on)

    def powered(self) -> bool:
        return self._bench.powered(tuple(self.wired["supply"].values()))

    def _loading(self, name: str, input_ohms: float) -> float:
        if input_ohms == math.inf:
            return 1.0
        board = self._bench.board
        siemens = float(
            board.circuit.node_siemens()[board.sensed[self._terminals[self.wired["inputs"][name]]]]
        )
        return siemens / (siemens + 1 / input_ohms)

    def _send(self) -> None:
        unsent = self._unsent
        self._unsent = {}
        if unsent:
            self._bench.write_volts(tuple(unsent), list(unsent.values()))
