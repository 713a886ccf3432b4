"""What each channel name of a rig file is attached to."""

from collections.abc import Mapping

import numpy as np

from drivers.errors import HardwareError, InputError, nearest
from drivers.ports import Channels, Indices
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal
from sim_backend.circuit.drives import UNPLUGGED


class ChannelNumbers(dict[Channels, Indices]):
    """Numbers for a tuple of channel names, looked up once."""

    def __init__(self, kind: str, numbers: dict[str, int]) -> None:
        self._kind = kind
        self.numbers = numbers

    def __missing__(self, channels: Channels) -> Indices:
        if len(self) > 256:
            self.clear()
        try:
            self[channels] = np.array(
                [self.numbers[channel] for channel in channels], dtype=np.intp
            )
        except KeyError as error:
            raise HardwareError(f"the bench has no {self._kind} {error}; check [wiring]") from None
        return self[channels]


class ChannelMap:
    """Channels go by their names in the wiring, less `prefix`."""

    def __init__(self, rig: RigSpec, prefix: str) -> None:
        self._network = rig.network
        wiring = rig.wiring

        def numbered(kind: str, channels: Mapping[Terminal, str]) -> ChannelNumbers:
            return ChannelNumbers(
                kind, {c.removeprefix(prefix): self._number(t) for t, c in channels.items()}
            )

        self.trigger = wiring.trigger.removeprefix(prefix)
        self.outputs = ChannelNumbers(
            "output", {c.removeprefix(prefix): i for i, c in enumerate(wiring.outputs)}
        )
        self.inputs = numbered("input", wiring.sense)
        self.switches = numbered("line", wiring.switch)
        #: For each terminal: the output wired to it through a switch.
        self.wired: Indices = np.full(2 * len(rig.network.nodes), UNPLUGGED)
        for channel, terminal in numbered("output", wiring.drive).numbers.items():
            self.wired[terminal] = self.outputs.numbers[channel]
        self._prefix = prefix

    def patched(self, cables: Mapping[str, str]) -> Indices:
        """For each terminal, the output whose cable is in it. A socket is `A`, `free.A` or `clamped.A`."""
        source = np.full(len(self.wired), UNPLUGGED)
        for written, socket in cables.items():
            channel = written.removeprefix(self._prefix)
            if channel not in self.outputs.numbers:
                raise InputError(
                    f"{written} is not an output; {nearest(channel, self.outputs.numbers)}"
                )
            named, _, node = socket.rpartition(".")
            if named not in ("", *TWINS):
                raise InputError(f'{socket!r} is not a socket; write "A", "free.A" or "clamped.A"')
            for twin in TWINS:
                if named in ("", twin):
                    source[self._number(Terminal(twin, self._network.node(node)))] = (
                        self.outputs.numbers[channel]
                    )
        return source

    def _number(self, terminal: Terminal) -> int:
        return (terminal.twin == "clamped") * len(self._network.nodes) + self._network.index[
            terminal.node
        ]
