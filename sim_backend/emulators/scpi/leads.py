"""The leads from one instrument's terminals to the board. A terminal with no lead still works."""

import math
from collections.abc import Mapping, Sequence

from drivers.spec.wiring import split_channel
from sim_backend.bench.channel_map import ChannelMap
from sim_backend.emulators.live import LiveBench


class Leads:
    """Carries an instrument's voltages and levels to and from the board.

    Use it inside `with leads:`, which holds the bench. Voltages that are set there are kept back
    until the end of the block, or until a reading or a line needs them, so that the outputs of one
    message reach the board together. Channels go by the instrument's own names.
    """

    def __init__(self, device: str, live: LiveBench) -> None:
        self._live = live
        with live as bench:
            self._bench = bench
        #: The simulated bench takes no voltage that is further than this from 0 V.
        self.limit_volts = bench.settings.range_volts
        #: For each role, the bench's name for each wired channel, by the instrument's name for it.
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
        self._terminal_numbers = ChannelMap(bench.rig, "").inputs.numbers
        #: The voltages of the outputs that have no lead.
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
        """Set an output's voltage, which reaches the board with the others of this message."""
        if output in self.wired["outputs"]:
            self._unsent[self.wired["outputs"][output]] = volts
        else:
            self._loose_volts[output] = volts

    def within_limit(self, volts: float) -> float:
        """Return this voltage, clipped to the range that the simulated bench takes."""
        return min(max(volts, -self.limit_volts), self.limit_volts)

    def volts(self, output: str) -> float:
        """Return the voltage that an output is set to."""
        if output not in self.wired["outputs"]:
            return self._loose_volts.get(output, 0.0)
        self._send()
        place = self._bench.rig.wiring.outputs.index(self.wired["outputs"][output])
        return float(self._bench.board.drives.volts[place])

    def measure(self, inputs: Sequence[str], input_ohms: Sequence[float]) -> list[float]:
        """Return what a meter with these input resistances reads. An input with no lead reads 0."""
        self._send()
        bench_names = self.wired["inputs"]
        wired = [name for name in inputs if name in bench_names]
        unloaded_volts = {}
        if wired:
            scanned = self._bench.read_volts(tuple(bench_names[name] for name in wired))
            unloaded_volts = dict(zip(wired, scanned, strict=True))

        readings = []
        for name, ohms in zip(inputs, input_ohms, strict=True):
            if name in unloaded_volts:
                readings.append(unloaded_volts[name] * self._loaded_share(name, ohms))
            else:
                readings.append(0.0)
        return readings

    def set_levels(self, levels: Mapping[str, bool]) -> None:
        """Set digital lines, after sending the voltages that were set before them."""
        self._send()
        bench_names = self.wired["lines"]
        wired = {bench_names[line]: high for line, high in levels.items() if line in bench_names}
        if wired:
            self._bench.write_lines(tuple(wired), list(wired.values()))

    def level(self, line: str) -> bool | None:
        """Return the level that the board has on a line, or None if the line has no lead."""
        if line not in self.wired["lines"]:
            return None
        (high,) = self._bench.read_lines((self.wired["lines"][line],))
        return high

    def set_power(self, on: bool) -> None:
        self._bench.set_power(tuple(self.wired["supply"].values()), on)

    def powered(self) -> bool:
        return self._bench.powered(tuple(self.wired["supply"].values()))

    def _loaded_share(self, name: str, input_ohms: float) -> float:
        """Return the share of a node's voltage that is left when a meter loads the node.

        The node's neighbours are assumed to keep their voltages.
        """
        if input_ohms == math.inf:
            return 1.0
        board = self._bench.board
        meant_terminal = self._terminal_numbers[self.wired["inputs"][name]]
        terminal = board.sensed[meant_terminal]  # They differ if two sense cables are swapped.
        siemens = float(board.circuit.node_siemens()[terminal])
        return siemens / (siemens + 1 / input_ohms)

    def _send(self) -> None:
        """Put the voltages that were kept back on the board, all at once."""
        unsent = self._unsent
        self._unsent = {}
        if unsent:
            self._bench.write_volts(tuple(unsent), list(unsent.values()))
