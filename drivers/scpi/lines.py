"""Digital lines, on instruments that set them one by one and on those that set whole ports.

Each class takes `role`, the instrument's commands for its lines, and `lacks`, the words with which
the error for an unknown line begins.
"""

from collections.abc import Sequence

from drivers.ports import Channels
from drivers.scpi.bank import Bank
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.settings import Lines, Ports
from drivers.scpi.templates import fill


class SingleLines:
    """Lines that are set one by one."""

    def __init__(self, dialogue: Dialogue, role: Lines, lacks: str) -> None:
        self.role = role
        self._dialogue = dialogue
        self._bank = Bank(dialogue, role.channels, lacks)

    def channels_of(self, lines: Channels) -> list[str]:
        """Return the channels by which the templates name these lines."""
        return self._bank.ordered(lines)

    def forget(self) -> None:
        """Do nothing, since nothing is remembered about these lines."""

    def write(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set the lines, the low ones first, so that two drives never meet on the way."""
        wanted = list(zip(lines, levels, strict=True))
        low = self._bank.ordered(line for line, level in wanted if not level)
        high = self._bank.ordered(line for line, level in wanted if level)
        self._dialogue.exchange(fill(self.role.low, low) + fill(self.role.high, high))

    def read(self, lines: Channels) -> list[bool]:
        values = self._bank.read(self.role.read, lines)
        return [value > self.role.threshold for value in values]


class PortLines:
    """Lines that are set a whole port at a time. A line is named `port.bit`.

    The bits that a write does not ask for are written as the instrument last had them.
    """

    def __init__(self, dialogue: Dialogue, role: Ports, lacks: str) -> None:
        self.role = role
        self._dialogue = dialogue
        names = [f"{port}.{bit}" for port in role.channels for bit in range(role.bits)]
        self._bank = Bank(dialogue, names, lacks)
        #: The value of each port for which that is known.
        self._values: dict[str, int] = {}

    def channels_of(self, lines: Channels) -> list[str]:
        """Return the channels by which the templates name these lines, which are their ports."""
        ports = [line.partition(".")[0] for line in self._bank.ordered(lines)]
        return list(dict.fromkeys(ports))

    def forget(self) -> None:
        """Forget the ports' values, so that each is read before it is next written."""
        self._values.clear()

    def write(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set the lines, and leave the other bits of their ports as they are."""
        ports = self.channels_of(lines)
        self._read_ports([port for port in ports if port not in self._values])

        # Forget the values until the instrument confirms. After a failure, old or new may stand.
        values = {port: self._values.pop(port) for port in ports}
        for line, level in zip(lines, levels, strict=True):
            port, mask = self._port_and_mask(line)
            if level:
                values[port] |= mask
            else:
                values[port] &= ~mask

        written = [str(values[port]) for port in ports]
        self._dialogue.exchange(fill(self.role.write, ports, value=written))
        self._values.update(values)

    def read(self, lines: Channels) -> list[bool]:
        self._read_ports(self.channels_of(lines))
        return [bool(self._values[port] & mask) for port, mask in map(self._port_and_mask, lines)]

    def _read_ports(self, ports: Sequence[str]) -> None:
        """Ask the instrument for these ports' values, and remember them."""
        count = len(ports)
        commands = fill(self.role.read, ports)
        if self.role.driven:  # Ask too whether each port is an output yet.
            numbers = self._dialogue.exchange(commands + fill(self.role.driven, ports), 2 * count)
            values = numbers[:count]
            are_driven = [bool(number) for number in numbers[count:]]
        else:
            values = self._dialogue.exchange(commands, count)
            are_driven = [True] * count

        for port, value, is_driven in zip(ports, values, are_driven, strict=True):
            if is_driven:
                self._values[port] = int(value)
            else:
                self._values[port] = self._undriven_value(port)

    def _undriven_value(self, port: str) -> int:
        """Return the levels of a port that is still an input, and so follows its pull resistors.

        The first write drives all its pins, so a wrong guess at the trigger would step the edges.
        """
        if not self.role.pins:
            # There is no query for the pins. Take them to float, which the boards read as high.
            return (1 << self.role.bits) - 1
        (value,) = self._dialogue.exchange(fill(self.role.pins, [port]), count=1)
        return int(value)

    def _port_and_mask(self, line: str) -> tuple[str, int]:
        """Return a line's port, and the value of that port with only this line high."""
        port, _, bit = self._bank.name(line).partition(".")
        return port, 1 << int(bit)
