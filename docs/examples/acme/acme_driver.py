from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import acme

from twinrig import DeviceSpec, HardwareError, InputError, LinkError


@contextmanager
def translate_errors() -> Iterator[None]:
    """Raise the library's errors as twinrig's. Only a LinkError is worth reconnecting for."""
    try:
        yield
    except OSError as error:
        raise LinkError(f"Acme: {error}") from error
    except acme.Refused as error:
        raise HardwareError(f"Acme: {error}") from error


class AcmeBox:
    """A driver with analog outputs, analog inputs and digital lines."""

    def __init__(self, spec: DeviceSpec) -> None:
        if set(spec.settings) != {"serial"}:
            raise InputError(f"devices.{spec.name}: give serial, and no other key")
        self.serial = str(spec.settings["serial"]).upper()
        self.box = acme.Box(self.serial, timeout_s=2)

    def resources(self) -> list[str]:
        return [f"acme:{self.serial}"]

    @translate_errors()
    def open(self) -> str:
        return self.box.connect()

    def close(self) -> None:
        self.box.disconnect()

    @translate_errors()
    def write_volts(self, channels: Sequence[str], volts: Sequence[float]) -> None:
        self.box.set_analog(channels, volts)

    @translate_errors()
    def read_volts(self, channels: Sequence[str]) -> list[float]:
        return self.box.get_analog(channels)

    @translate_errors()
    def write_lines(self, lines: Sequence[str], levels: Sequence[bool]) -> None:
        self.box.set_digital(lines, levels)

    @translate_errors()
    def read_lines(self, lines: Sequence[str]) -> list[bool]:
        return self.box.get_digital(lines)
