"""What each channel name of a rig file is attached to."""

from collections.abc import Mapping

import numpy as np

from drivers.errors import HardwareError, InputError, nearest
from drivers.ports import Channels, Indices
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal
from sim_backend.circuit.drives import UNPLUGGED

#: Remembering more tuples of channels than this starts afresh. A run needs only a few at a time.
_MOST_REMEMBERED = 256


def terminal_number(network: Network, terminal: Terminal) -> int:
    """Return a terminal's number in the circuit, where the free twin's nodes come first."""
    return TWINS.index(terminal.twin) * len(network.nodes) + network.index[terminal.node]


class ChannelNumbers(dict[Channels, Indices]):
    """Gives the `numbers` of a tuple of channel names, and remembers them for the next call.

    `kind` is what an error calls such a channel.
    """

    def __init__(self, kind: str, numbers: dict[str, int]) -> None:
        self._kind = kind
        self.numbers = numbers

    def __missing__(self, channels: Channels) -> Indices:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        try:
            numbers = [self.numbers[channel] for channel in channels]
        except KeyError as error:
            raise HardwareError(f"the bench has no {self._kind} {error}; check [wiring]") from None
        self[channels] = np.array(numbers, dtype=np.intp)
        return self[channels]


class ChannelMap:
    """The rig's wiring as numbers. Channels go by their names in the wiring, less `prefix`.

    An output's number is its place in the wiring's outputs. An input or a switch has the number of
    its terminal.
    """

    def __init__(self, rig: RigSpec, prefix: str) -> None:
        self._network = rig.network
        self._prefix = prefix
        wiring = rig.wiring

        self.trigger = wiring.trigger.removeprefix(prefix)
        outputs = [channel.removeprefix(prefix) for channel in wiring.outputs]
        self.outputs = ChannelNumbers("output", {name: at for at, name in enumerate(outputs)})
        self.inputs = ChannelNumbers("input", self._terminal_numbers(wiring.sense))
        self.switches = ChannelNumbers("line", self._terminal_numbers(wiring.switch))

        #: For each terminal: the output that is wired to it through a switch.
        self.wired: Indices = np.full(2 * len(rig.network.nodes), UNPLUGGED)
        for channel, terminal in self._terminal_numbers(wiring.drive).items():
            self.wired[terminal] = self.outputs.numbers[channel]

    def patched(self, cables: Mapping[str, str]) -> Indices:
        """Return for each terminal the output whose cable is in it.

        `cables` gives each output's socket, which is `A`, `free.A` or `clamped.A`.
        """
        source = np.full(len(self.wired), UNPLUGGED)
        for written, socket in cables.items():
            channel = written.removeprefix(self._prefix)
            if channel not in self.outputs.numbers:
                hint = nearest(channel, self.outputs.numbers)
                raise InputError(f"{written} is not an output; {hint}")
            source[self._socket_terminals(socket)] = self.outputs.numbers[channel]
        return source

    def _socket_terminals(self, socket: str) -> list[int]:
        """Return the terminals that a socket reaches. One that names no twin reaches both."""
        named_twin, _, name = socket.rpartition(".")
        if named_twin not in ("", *TWINS):
            raise InputError(f'{socket!r} is not a socket; write "A", "free.A" or "clamped.A"')
        node = self._network.node(name)
        twins = [twin for twin in TWINS if named_twin in ("", twin)]
        return [terminal_number(self._network, Terminal(twin, node)) for twin in twins]

    def _terminal_numbers(self, channels: Mapping[Terminal, str]) -> dict[str, int]:
        return {
            channel.removeprefix(self._prefix): terminal_number(self._network, terminal)
            for terminal, channel in channels.items()
        }
