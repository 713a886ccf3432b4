"""The `scpi` driver, which serves the ports by sending the commands in an instrument's table.

A "role" is one part of that table, such as its outputs or its supply. A "template" is a list of
commands with placeholders. The "expectations" are settings of the instrument, such as a range,
that twinrig checks before it applies or reads anything, but never changes.
"""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import TypeVar

from drivers.errors import InputError, LinkError
from drivers.ports import Channels
from drivers.scpi.bank import Bank
from drivers.scpi.cautions import cautions
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.expectations import Expectations
from drivers.scpi.inputs import Meter
from drivers.scpi.lines import PortLines, SingleLines
from drivers.scpi.outputs import Source
from drivers.scpi.settings import Role, read_settings
from drivers.scpi.templates import fill
from drivers.scpi.wires import make_wire
from drivers.spec.devices import DeviceSpec

Part = TypeVar("Part")

_log = logging.getLogger("twinrig")


class ScpiDevice:
    """A SCPI instrument. drivers/ports.py says what each public method promises.

    Making one checks its table and its wiring. It has the methods of every port, and those for
    which the table gives no commands refuse to work.
    """

    def __init__(self, spec: DeviceSpec) -> None:
        settings = read_settings(spec)
        self._spec = spec
        self._settings = settings
        self._wire = make_wire(spec, settings)
        self._dialogue = Dialogue(spec.name, self._wire, settings)
        self._expected = Expectations(spec.name, self._dialogue, spec.rig)

        self._outputs = self._make_bank(settings.outputs, "output")
        self._inputs = self._make_bank(settings.inputs, "input")
        self._supply = self._make_bank(settings.supply, "supply channel")
        self._lines = self._make_lines()
        self._source: Source | None = None
        if settings.outputs:
            self._source = Source(spec.name, self._dialogue, self._outputs, settings.outputs)
        self._meter: Meter | None = None
        if settings.inputs:
            self._meter = Meter(self._inputs, settings.inputs, spec.inputs)

        # *CLS clears the power-on bit, so that finding it set later shows a restart.
        self._setup_commands = ["*CLS"] if settings.detect_restart else []
        self._setup_commands += settings.setup
        for role, channels in self._wired_roles():
            self._setup_commands += fill(role.filled_setup(), channels)
            self._expected.add(role.expect, channels)

        self._check_limits()
        self._check_command_lengths()
        for caution in cautions(spec, settings):
            _log.warning("%s: devices.%s.%s", spec.rig.name, spec.name, caution)

    def resources(self) -> Sequence[str]:
        return self._wire.resources()

    def restarts_on_opening(self) -> bool:
        return self._settings.restarts_on_opening

    def open(self) -> str:
        """Connect, send the setup commands, and return the instrument's identity."""
        for part in (self._source, self._meter, self._lines, self._expected):
            if part is not None:
                part.forget()  # The instrument may have changed while it was closed.
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            identity = self._dialogue.open()
            self._set_up()
            on_failure.pop_all()
        return identity

    def close(self) -> None:
        self._dialogue.close()

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set these outputs. They can be zeroed even if the expectations are not met."""
        if any(volts):
            self._expected.check()
        self._require(self._source, "outputs").write(channels, volts)

    def read_volts(self, channels: Channels) -> list[float]:
        self._expected.check()
        return self._require(self._meter, "inputs").read(channels)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        """Set these lines. They can be set low even if the expectations are not met."""
        if any(levels):
            self._expected.check()
        self._require(self._lines, "lines").write(lines, levels)
        if self._must_read_back and self.read_lines(lines) != list(map(bool, levels)):
            raise self._read_back_error("lines")

    def read_lines(self, lines: Channels) -> list[bool]:
        return self._require(self._lines, "lines").read(lines)

    def set_power(self, channels: Channels, on: bool) -> None:
        """Switch the supply. It can be switched off even if the expectations are not met."""
        role = self._require(self._settings.supply, "supply")
        if on:
            self._expected.check()
        template = role.on if on else role.off
        self._dialogue.exchange(fill(template, self._supply.ordered(channels)))

        if self._must_read_back:
            states = self._supply.read(role.read, channels)
            if any(bool(state) != on for state in states):
                raise self._read_back_error("supply channels")

    def powered(self, channels: Channels) -> bool:
        role = self._require(self._settings.supply, "supply")
        return all(self._supply.read(role.read, channels))

    def supply_setting(self, channels: Channels) -> list[float] | None:
        """Return the volts that each channel is set to, or None if there is no query for that."""
        self._expected.check()
        role = self._require(self._settings.supply, "supply")
        if not role.setting:
            return None
        return self._supply.read(role.setting, channels)

    def supply_measurement(self, channels: Channels) -> list[float] | None:
        """Return the volts that each channel gives, or None if there is no query for that."""
        role = self._require(self._settings.supply, "supply")
        if not role.measure:
            return None
        return self._supply.read(role.measure, channels)

    # Making the device.

    def _make_bank(self, role: Role | None, kind: str) -> Bank:
        names = role.channels if role else []
        return Bank(self._dialogue, names, self._lacks(kind))

    def _make_lines(self) -> PortLines | SingleLines | None:
        if self._settings.ports:
            return PortLines(self._dialogue, self._settings.ports, self._lacks("line"))
        if self._settings.lines:
            return SingleLines(self._dialogue, self._settings.lines, self._lacks("line"))
        return None

    def _lacks(self, kind: str) -> str:
        """Return how the message begins that refuses an unknown channel of this kind."""
        return f"{self._spec.rig.name}: wiring: {self._spec.name} has no {kind}"

    def _wired_roles(self) -> Iterator[tuple[Role, list[str]]]:
        """Yield each role that is wired, with its channels. Raises if the instrument lacks one."""
        spec = self._spec
        settings = self._settings
        if spec.outputs:
            yield self._require(settings.outputs, "outputs"), self._outputs.ordered(spec.outputs)
        if spec.inputs:
            yield self._require(settings.inputs, "inputs"), self._inputs.ordered(spec.inputs)
        if spec.lines:
            lines = self._require(self._lines, "lines")
            yield lines.role, lines.channels_of(spec.lines)
        if spec.supply:
            yield self._require(settings.supply, "supply"), self._supply.ordered(spec.supply)

    def _check_limits(self) -> None:
        """Raise if the rig's limits allow a voltage that the wired outputs cannot give."""
        spec = self._spec
        role = self._settings.outputs
        if role is None or not spec.outputs:
            return
        limits = spec.rig.limits
        if limits.min_volts < role.min_volts or limits.max_volts > role.max_volts:
            raise InputError(
                f"{spec.rig.name}: limits: {spec.name} gives only "
                f"{role.min_volts:g} to {role.max_volts:g} V; narrow them"
            )

    def _check_command_lengths(self) -> None:
        """Raise if one command is too long for a message, since a command cannot be split."""
        spec = self._spec
        commands = list(self._setup_commands)
        inputs = self._settings.inputs
        if inputs:
            commands += fill([*inputs.select, *inputs.read], self._inputs.ordered(spec.inputs))

        for command in commands:
            if not self._dialogue.fits([command]):
                raise InputError(
                    f"{spec.rig.name}: devices.{spec.name}.longest_message: has no room for "
                    f"{command[:40]!r}...; raise it, wire fewer channels, "
                    "or write that template with {channel}"
                )

    # Using it.

    def _set_up(self) -> None:
        """Send the setup commands. If that fails, report the instrument's reason or try again."""
        try:
            self._dialogue.exchange(self._setup_commands)
        except LinkError:
            # Silence may be a refusal. Only the error queue can tell, and opening reads that.
            self._dialogue.open()
            errors = self._dialogue.old_errors
            if errors:
                raise self._dialogue.refusal(self._setup_commands, errors) from None
            self._dialogue.exchange(self._setup_commands)

        if isinstance(self._lines, PortLines):
            # Learn the ports' values now, so that no write has to ask for them first.
            self._lines.read(self._spec.lines)

    @property
    def _must_read_back(self) -> bool:
        """Whether to read lines and the supply back after setting them.

        That is needed where each command is a message of its own, because it can then be lost
        while the error query behind it gets through.
        """
        return not self._settings.compound

    def _read_back_error(self, what: str) -> LinkError:
        return LinkError(
            f"{self._spec.name}: its {what} do not read as they were set; "
            "check its cable and commands"
        )

    def _require(self, part: Part | None, role_name: str) -> Part:
        """Return the part that serves a role, and raise if the table has no commands for it."""
        if part is not None:
            return part

        spec = self._spec
        problem = f"{spec.name} ({self._settings.identity}) has no {role_name}"
        wired = getattr(spec, role_name)
        if wired:
            problem = f"{spec.name}:{wired[0]} is wired among the {role_name}, but {problem}"
        raise InputError(
            f"{spec.rig.name}: wiring: {problem}; use another device, "
            f"or give the commands under [devices.{spec.name}.{role_name}]"
        )
