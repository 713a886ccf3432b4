"""One opening of a `daqmx` table: its banks and watchdogs, from their making to their clearing."""

import contextlib
from collections.abc import Iterator
from typing import TypeVar

from drivers.daqmx.banks import Bank, InputBank, LineBank, OutputBank, Routes
from drivers.daqmx.faults import EXPIRED, NiError, code_of, explain, is_refusal
from drivers.daqmx.host import Host
from drivers.daqmx.scan import Scan
from drivers.daqmx.survey import survey
from drivers.daqmx.watchdog import Watchdog, watchdog_label
from drivers.errors import HardwareError
from drivers.ports import Channels
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import is_ground

B = TypeVar("B", bound=Bank)


class ExpiredError(HardwareError):
    """This frame's watchdog expired, and it will do nothing until it is reset."""

    def __init__(self, name: str, frame: str) -> None:
        super().__init__(
            f"{name}: the watchdog of {frame} has expired, and only a reset clears that; reset it in NI MAX. "
            "That floats its digital lines, which can step the boards or switch them off"
        )
        self.frame = frame


class Connection:
    """Making one only asks questions. Neither `start` nor `stop` writes an output or a line."""

    def __init__(self, host: Host, spec: DeviceSpec) -> None:
        self._host = host
        self._name = spec.name
        found = survey(host, spec)
        self.abilities = host.abilities = found.abilities
        self.identity = "; ".join(found.identities)
        self.vital_frames = found.vital_frames
        self._faults = found.faults
        self._watchdogs: list[Watchdog] = []
        self.scan: Scan | None = None

        def banks(kind: type[B], role: str, channels: Channels) -> list[B]:
            return [
                kind(host, role, frame, members)
                for frame, members in found.by_frame(channels).items()
            ]

        # The trigger and the relay have tasks of their own, so that no write to a switch includes them.
        trigger = tuple(
            line for line in spec.lines if f"{spec.name}:{line}" == spec.rig.wiring.trigger
        )
        switches = tuple(line for line in spec.lines if line not in trigger)
        apart = banks(LineBank, "trigger", trigger) + banks(LineBank, "supply", spec.supply)
        self.outputs = Routes(
            banks(OutputBank, "outputs", spec.outputs), tuple(filter(is_ground, spec.outputs))
        )
        self.inputs = Routes(banks(InputBank, "inputs", spec.inputs))
        self.lines = Routes(banks(LineBank, "switches", switches) + apart)

    def start(self) -> None:
        """Reserve everything, or raise with every fault that there is."""
        banks: list[Bank] = [*self.outputs.banks, *self.inputs.banks, *self.lines.banks]
        labels = [label for bank in banks for label in bank.labels()]
        self._host.clear_leftovers([*labels, *map(watchdog_label, self.outputs.banks)])
        if timeout_s := self._host.settings.watchdog_s:
            # A chassis starts its watchdog only while nothing else runs on it.
            for guarded in self.outputs.banks:
                self._arm(guarded, timeout_s)
        prepared = []
        for bank in banks:
            with self._noting(bank.frame, f"use the {bank.role} on {bank.frame}", bank.cure):
                bank.prepare()
                prepared.append(bank)
        for bank in prepared:
            with self._noting(bank.frame, f"use the {bank.role} on {bank.frame}", bank.cure):
                bank.start()
        if self._faults:
            raise HardwareError("\n".join(self._faults))

    def stop(self) -> None:
        while self._watchdogs:
            self._watchdogs.pop().stop()

    def _arm(self, bank: OutputBank, timeout_s: float) -> None:
        if bank.frame in self.vital_frames:
            self._faults.append(
                f"{self._name}: {bank.frame} carries the trigger or the supply line, which the reset after an "
                "expired watchdog would move; put those lines on another device, or remove watchdog_s"
            )
            return
        cure = "remove watchdog_s unless it is a chassis whose watchdog covers analog outputs"
        with self._noting(bank.frame, f"arm the watchdog of {bank.frame}", cure):
            self._watchdogs.append(Watchdog(bank, timeout_s))

    @contextlib.contextmanager
    def _noting(self, frame: str, doing: str, cure: str) -> Iterator[None]:
        try:
            yield
        except NiError as error:
            if code_of(error) in EXPIRED:
                raise ExpiredError(self._name, frame) from None
            if not is_refusal(error):
                raise
            self._faults.append(
                str(explain(error, self._name, self._host.settings.server, doing, cure))
            )
