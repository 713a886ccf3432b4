"""The `scpi` driver: the ports, made of an instrument's templates."""

import contextlib
import logging
from collections.abc import Sequence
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

R = TypeVar("R")

_log = logging.getLogger("twinrig")


class ScpiDevice:
    def __init__(self, spec: DeviceSpec) -> None:
        self._spec = spec
        self._settings = settings = read_settings(spec)
        self._wire = make_wire(spec, settings)
        self._dialogue = dialogue = Dialogue(spec.name, self._wire, settings)
        absent = f"{spec.rig.name}: wiring: {spec.name} has no"

        def bank(role: Role | None, kind: str) -> Bank:
            return Bank(dialogue, role.channels if role else [], f"{absent} {kind}")

        self._outputs = bank(settings.outputs, "output")
        self._inputs = bank(settings.inputs, "input")
        self._supply = bank(settings.supply, "supply channel")
        self._source = (
            Source(spec.name, dialogue, self._outputs, settings.outputs)
            if settings.outputs
            else None
        )
        self._meter = Meter(self._inputs, settings.inputs, spec.inputs) if settings.inputs else None
        self._lines: PortLines | SingleLines | None = None
        if settings.ports:
            self._lines = PortLines(dialogue, settings.ports, f"{absent} line")
        elif settings.lines:
            self._lines = SingleLines(dialogue, settings.lines, f"{absent} line")
        self._expected = Expectations(spec.name, dialogue, spec.rig)
        self._setup = self._plan_opening()
        self._check_limits()
        self._check_lengths()
        for caution in cautions(spec, settings):
            _log.warning("%s: devices.%s.%s", spec.rig.name, spec.name, caution)

    def resources(self) -> Sequence[str]:
        return self._wire.resources()

    def restarts_on_opening(self) -> bool:
        return self._settings.restarts_on_opening

    def open(self) -> str:
        for part in (self._source, self._meter, self._lines, self._expected):
            if part is not None:
                part.forget()
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            identity = self._dialogue.open()
            self._set_up()
            on_failure.pop_all()
        return identity

    def close(self) -> None:
        self._dialogue.close()

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        if any(volts):
            self._expected.check()
        self._has(self._source, "outputs").write(channels, volts)

    def read_volts(self, channels: Channels) -> list[float]:
        self._expected.check()
        return self._has(self._meter, "inputs").read(channels)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        if any(levels):
            self._expected.check()
        self._has(self._lines, "lines").write(lines, levels)
        # A command on a line of its own can be lost while the error query behind it gets through.
        if not self._settings.compound and self.read_lines(lines) != list(map(bool, levels)):
            raise self._not_as_set("lines")

    def read_lines(self, lines: Channels) -> list[bool]:
        return self._has(self._lines, "lines").read(lines)

    def set_power(self, channels: Channels, on: bool) -> None:
        role = self._has(self._settings.supply, "supply")
        if on:
            self._expected.check()
        self._dialogue.exchange(fill(role.on if on else role.off, self._supply.ordered(channels)))
        if not self._settings.compound and any(
            bool(state) != on for state in self._supply.read(role.read, channels)
        ):
            raise self._not_as_set("supply channels")

    def powered(self, channels: Channels) -> bool:
        return all(self._supply.read(self._has(self._settings.supply, "supply").read, channels))

    def supply_setting(self, channels: Channels) -> list[float] | None:
        self._expected.check()
        template = self._has(self._settings.supply, "supply").setting
        return self._supply.read(template, channels) if template else None

    def supply_measurement(self, channels: Channels) -> list[float] | None:
        template = self._has(self._settings.supply, "supply").measure
        return self._supply.read(template, channels) if template else None

    def _plan_opening(self) -> list[str]:
        """Look up every wired channel, which refuses those that the instrument lacks."""
        spec = self._spec
        settings = self._settings
        wired: list[tuple[Role, list[str]]] = []
        if spec.outputs:
            wired.append(
                (self._has(settings.outputs, "outputs"), self._outputs.ordered(spec.outputs))
            )
        if spec.inputs:
            wired.append((self._has(settings.inputs, "inputs"), self._inputs.ordered(spec.inputs)))
        if spec.lines:
            lines = self._has(self._lines, "lines")
            wired.append((lines.role, lines.channels_of(spec.lines)))
        if spec.supply:
            wired.append((self._has(settings.supply, "supply"), self._supply.ordered(spec.supply)))
        commands = ["*CLS"] * settings.detect_restart + settings.setup
        for role, channels in wired:
            commands += fill(role.filled_setup(), channels)
            self._expected.add(role.expect, channels)
        return commands

    def _check_limits(self) -> None:
        spec = self._spec
        role = self._settings.outputs
        if (
            role
            and spec.outputs
            and (
                spec.rig.limits.min_volts < role.min_volts
                or spec.rig.limits.max_volts > role.max_volts
            )
        ):
            raise InputError(
                f"{spec.rig.name}: limits: {spec.name} gives only {role.min_volts:g} to {role.max_volts:g} V; "
                "narrow them"
            )

    def _check_lengths(self) -> None:
        """A message can be split between commands, but a command with a long channel list cannot."""
        spec = self._spec
        inputs = self._settings.inputs
        scan = (
            fill([*inputs.select, *inputs.read], self._inputs.ordered(spec.inputs))
            if inputs
            else []
        )
        for command in (*self._setup, *scan):
            if not self._dialogue.fits([command]):
                raise InputError(
                    f"{spec.rig.name}: devices.{spec.name}.longest_message: has no room for {command[:40]!r}...; "
                    "raise it, wire fewer channels, or write that template with {channel}"
                )

    def _set_up(self) -> None:
        try:
            self._dialogue.exchange(self._setup)
        except LinkError:
            # Silence may be a refusal, which only the error queue can tell.
            self._dialogue.open()
            if self._dialogue.old_errors:
                raise self._dialogue.refusal(self._setup, self._dialogue.old_errors) from None
            self._dialogue.exchange(self._setup)
        if isinstance(self._lines, PortLines):
            self._lines.read(self._spec.lines)  # So that no write has to ask first.

    def _not_as_set(self, what: str) -> LinkError:
        return LinkError(
            f"{self._spec.name}: its {what} do not read as they were set; check its cable and commands"
        )

    def _has(self, role: R | None, kind: str) -> R:
        if role is None:
            spec = self._spec
            wired = "".join(
                f"{spec.name}:{channel} is wired among the {kind}, but "
                for channel in getattr(spec, kind)[:1]
            )
            raise InputError(
                f"{spec.rig.name}: wiring: {wired}{spec.name} ({self._settings.identity}) has no {kind}; "
                f"use another device, or give the commands under [devices.{spec.name}.{kind}]"
            )
        return role
