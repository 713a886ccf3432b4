"""Digital lines, on instruments that set them one by one and on those that set whole ports."""

from collections.abc import Sequence

from drivers.ports import Channels
from drivers.scpi.bank import Bank
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.settings import Lines, Ports
from drivers.scpi.templates import fill


class SingleLines:
    def __init__(self, dialogue: Dialogue, role: Lines, where: str) -> None:
        self.bank = Bank(dialogue, role.channels, where)
        self._dialogue = dialogue
        self.role = role

    def channels_of(self, lines: Channels) -> list[str]:
        return self.bank.ordered(lines)

    def forget(self) -> None:
        """Nothing is remembered."""

    def write(self, lines: Channels, levels: Sequence[bool]) -> None:
        commands = []
        # Switches open before others close, so that two drives never meet on the way.
        for wanted, template in ((False, self.role.low), (True, self.role.high)):
            if chosen := [
                line for line, level in zip(lines, levels, strict=True) if bool(level) == wanted
            ]:
                commands += fill(template, self.bank.ordered(chosen))
        self._dialogue.exchange(commands)

    def read(self, lines: Channels) -> list[bool]:
        return [value > self.role.threshold for value in self.bank.read(self.role.read, lines)]


class PortLines:
    """A write sets a whole port, so the bits not asked for are written as the instrument last had them."""

    def __init__(self, dialogue: Dialogue, role: Ports, where: str) -> None:
        self.bank = Bank(
            dialogue, [f"{port}.{bit}" for port in role.channels for bit in range(role.bits)], where
        )
        self._dialogue = dialogue
        self.role = role
        self._values: dict[str, int] = {}

    def channels_of(self, lines: Channels) -> list[str]:
        """Their ports."""
        return list(dict.fromkeys(line.partition(".")[0] for line in self.bank.ordered(lines)))

    def forget(self) -> None:
        self._values.clear()

    def write(self, lines: Channels, levels: Sequence[bool]) -> None:
        ports = self.channels_of(lines)
        self._fetch([port for port in ports if port not in self._values])
        # Taken out until the instrument confirms: after a failure, either value may stand.
        values = {port: self._values.pop(port) for port in ports}
        for (port, bit), level in zip(map(self._place, lines), levels, strict=True):
            values[port] = values[port] & ~(1 << bit) | bool(level) << bit
        self._dialogue.exchange(
            fill(self.role.write, ports, value=[str(values[port]) for port in ports])
        )
        self._values.update(values)

    def read(self, lines: Channels) -> list[bool]:
        self._fetch(self.channels_of(lines))
        return [bool(self._values[port] >> bit & 1) for port, bit in map(self._place, lines)]

    def _fetch(self, ports: Sequence[str]) -> None:
        if not ports:
            return
        templates = [self.role.read, *([self.role.driven] if self.role.driven else [])]
        commands = [command for template in templates for command in fill(template, ports)]
        numbers = self._dialogue.exchange(commands, len(templates) * len(ports))
        driven = numbers[len(ports) :] or [True] * len(ports)
        for port, value, is_driven in zip(ports, numbers, driven, strict=False):
            self._values[port] = int(value) if is_driven else self._pins(port)

    def _pins(self, port: str) -> int:
        """The pins of a port that is still an input follow their pull resistors.

        The first write drives all of them, so a wrong guess at the trigger's level would be a learning step.
        """
        if not self.role.pins:
            return (
                1 << self.role.bits
            ) - 1  # With no resistor a line floats, which the debouncer takes as high.
        return int(self._dialogue.exchange(fill(self.role.pins, [port]), 1)[0])

    def _place(self, line: str) -> tuple[str, int]:
        port, _, bit = self.bank.name(line).partition(".")
        return port, int(bit)
