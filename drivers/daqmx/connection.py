"""One opening of a `daqmx` table: its banks and watchdogs, from their making to their clearing.

A frame is an NI chassis, or a device that has none. A bank is a frame's channels of one role, such
as its outputs. A "vital" frame carries the trigger or the supply, which a reset would move.
"""

import contextlib
from collections.abc import Iterator

from drivers.daqmx.banks import Bank, InputBank, LineBank, OutputBank
from drivers.daqmx.faults import WATCHDOG_EXPIRED, NiError, code_of, explain, is_refusal
from drivers.daqmx.host import Host
from drivers.daqmx.routes import AnyBank, Routes
from drivers.daqmx.scan import Scan
from drivers.daqmx.survey import Survey
from drivers.daqmx.watchdog import Watchdog, watchdog_label
from drivers.errors import HardwareError
from drivers.ports import Channels
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import is_ground


class ExpiredError(HardwareError):
    """An NI chassis's watchdog has expired, and the chassis will do nothing until it is reset.

    Args:
        name: The name of the `[devices]` table in the rig file.
        frame: The name of the chassis in NI-DAQmx.
    """

    def __init__(self, name: str, frame: str) -> None:
        super().__init__(
            f"{name}: the watchdog of {frame} has expired, and only a reset clears that; "
            "reset it in NI MAX. That floats its digital lines, which can step the boards or "
            "switch them off"
        )
        self.frame = frame


class Connection:
    """The banks and watchdogs of one opening.

    Making a connection only asks questions. Neither `start` nor `stop` writes an output or a line.
    """

    def __init__(self, host: Host, spec: DeviceSpec) -> None:
        self._host = host
        self._name = spec.name
        self._survey = Survey(host, spec)
        self._faults = self._survey.faults
        self._watchdogs: list[Watchdog] = []
        self.identity = "; ".join(self._survey.identities)
        self.vital_frames = self._survey.vital_frames
        self.abilities = self._survey.abilities
        host.abilities = self.abilities
        #: The last scan, which is kept in case the next is on the same channels.
        self.scan: Scan | None = None

        grounds = tuple(filter(is_ground, spec.outputs))
        self.outputs = Routes(self._make_banks(OutputBank, "outputs", spec.outputs), grounds)
        self.inputs = Routes(self._make_banks(InputBank, "inputs", spec.inputs))
        self.lines = Routes(self._make_line_banks(spec))

    def start(self) -> None:
        """Reserve everything, or raise with every fault that there is."""
        banks: list[Bank] = [*self.outputs.banks, *self.inputs.banks, *self.lines.banks]
        labels = []
        for bank in banks:
            labels += bank.labels()
        labels += [watchdog_label(bank) for bank in self.outputs.banks]
        self._host.clear_leftovers(labels)

        # The watchdogs come first, because a chassis starts one only while nothing else runs on it.
        watchdog_s = self._host.settings.watchdog_s
        if watchdog_s is not None:
            for output_bank in self.outputs.banks:
                self._arm_watchdog(output_bank, watchdog_s)

        prepared = []
        for bank in banks:
            with self._collecting_refusal(bank, f"use the {bank.role} on {bank.frame}", bank.cure):
                bank.prepare()
                prepared.append(bank)
        for bank in prepared:
            with self._collecting_refusal(bank, f"use the {bank.role} on {bank.frame}", bank.cure):
                bank.start()
        if self._faults:
            raise HardwareError("\n".join(self._faults))

    def stop(self) -> None:
        """Disarm the watchdogs. The tasks are left for the host to clear."""
        while self._watchdogs:
            self._watchdogs.pop().stop()

    def _make_banks(self, kind: type[AnyBank], role: str, channels: Channels) -> list[AnyBank]:
        by_frame = self._survey.by_frame(channels)
        return [kind(self._host, role, frame, members) for frame, members in by_frame.items()]

    def _make_line_banks(self, spec: DeviceSpec) -> list[LineBank]:
        """Give the trigger and the supply banks of their own, which setting a switch leaves be."""
        wired_trigger = spec.rig.wiring.trigger
        trigger = tuple(line for line in spec.lines if f"{spec.name}:{line}" == wired_trigger)
        switches = tuple(line for line in spec.lines if line not in trigger)
        return [
            *self._make_banks(LineBank, "switches", switches),
            *self._make_banks(LineBank, "trigger", trigger),
            *self._make_banks(LineBank, "supply", spec.supply),
        ]

    def _arm_watchdog(self, bank: OutputBank, timeout_s: float) -> None:
        """Start the watchdog of this bank's frame, or add to the faults why it cannot have one."""
        if bank.frame in self.vital_frames:
            self._faults.append(
                f"{self._name}: {bank.frame} carries the trigger or the supply line, which the "
                "reset after an expired watchdog would move; put those lines on another device, "
                "or remove watchdog_s"
            )
            return
        cure = "remove watchdog_s unless it is a chassis whose watchdog covers analog outputs"
        with self._collecting_refusal(bank, f"arm the watchdog of {bank.frame}", cure):
            self._watchdogs.append(Watchdog(bank, timeout_s))

    @contextlib.contextmanager
    def _collecting_refusal(self, bank: Bank, doing: str, cure: str) -> Iterator[None]:
        """Add a refusal in the block to the faults, and go on. Any other error is raised."""
        try:
            yield
        except NiError as error:
            if code_of(error) in WATCHDOG_EXPIRED:
                raise ExpiredError(self._name, bank.frame) from None
            if not is_refusal(error):
                raise
            fault = explain(error, self._name, self._host.settings.server, doing, cure)
            self._faults.append(str(fault))
