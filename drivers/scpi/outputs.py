"""Analog outputs, which may have to be switched on."""

from collections.abc import Sequence

from drivers.errors import HardwareError
from drivers.ports import Channels
from drivers.scpi.bank import Bank
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.settings import Outputs
from drivers.scpi.templates import decimal, fill


class Source:
    """Sets an instrument's outputs. Each error begins with the device's `name`."""

    def __init__(self, name: str, dialogue: Dialogue, bank: Bank, role: Outputs) -> None:
        self._name = name
        self._dialogue = dialogue
        self._bank = bank
        self._role = role
        self._enabled: set[str] = set()

    def forget(self) -> None:
        """Have each output switched on again after its next write."""
        self._enabled.clear()

    def write(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set the outputs, and then switch on any that have not been switched on since opening."""
        role = self._role
        for channel, value in zip(channels, volts, strict=True):
            if not role.min_volts <= value <= role.max_volts:
                raise HardwareError(
                    f"{self._name}: {value:g} V on output {channel} is outside its "
                    f"{role.min_volts:g} to {role.max_volts:g} V; narrow [limits]"
                )

        names = [self._bank.name(channel) for channel in channels]
        self._dialogue.exchange(fill(role.write, names, volts=[decimal(value) for value in volts]))

        # Switching on takes a message of its own. Otherwise, if the instrument refused our voltage,
        # it would still switch on the voltage that its last user left.
        if role.enable:
            still_off = [name for name in names if name not in self._enabled]
            self._dialogue.exchange(fill(role.enable, still_off))
            self._enabled.update(still_off)
