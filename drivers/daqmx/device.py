"""The ports, on however many NI devices and modules one `[devices]` table names."""

import contextlib
import hashlib
import socket
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.daqmx.connection import Connection, ExpiredError
from drivers.daqmx.faults import NiError, explain
from drivers.daqmx.host import Host
from drivers.daqmx.scan import Scan
from drivers.daqmx.settings import check_settings, module_of
from drivers.errors import HardwareError, LinkError
from drivers.lock import lock_folder
from drivers.ports import Channels, Floats
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import is_ground


class DaqmxDevice:
    """Open it only under the lock on `resources`, as a Rig does: it takes over its own tasks from a dead run."""

    def __init__(self, spec: DeviceSpec) -> None:
        self._spec = spec
        self._settings = check_settings(spec)
        self._closing = contextlib.ExitStack()
        self._connection: Connection | None = None

    def resources(self) -> Sequence[str]:
        spec = self._spec
        modules = set(map(module_of, (*spec.outputs, *spec.inputs, *spec.lines, *spec.supply)))
        return [f"NI device {module} on {self._settings.place}" for module in sorted(modules)]

    def open(self) -> str:
        self.close()
        reset: set[str] = set()
        try:
            while (connection := self._connect(reset)) is None:
                pass
        except NiError as error:
            raise explain(error, self._spec.name, self._settings.server, "open") from None
        self._connection = connection
        return connection.identity

    def close(self) -> None:
        self._connection = None
        self._closing.close()

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        values = np.array(volts, dtype=float)
        with self._exchange("set the outputs") as connection:
            self._check_range(connection, channels, values[None])
            for bank, places, asked in connection.outputs[channels]:
                bank.write(places, values[asked])

    def read_volts(self, channels: Channels) -> list[float]:
        volts = np.empty(len(channels))
        with self._exchange("read the inputs") as connection:
            for bank, places, asked in connection.inputs[channels]:
                volts[asked] = bank.read(places)
        return volts.tolist()

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        if not 0 < self._settings.scan_from_rows <= len(rows):
            return None
        rows = np.asarray(rows, dtype=float)
        with self._exchange("scan") as connection:
            self._check_range(connection, outputs, rows)
            if any(map(is_ground, outputs)):
                return None
            drives = [bank for bank, _, _ in connection.outputs[outputs]]
            senses = [bank for bank, _, _ in connection.inputs[inputs]]
            if len(drives) != 1 or len(senses) != 1 or drives[0].frame != senses[0].frame:
                return None
            if connection.scan is None or connection.scan.channels != (outputs, inputs):
                connection.scan = Scan(drives[0], senses[0], outputs, inputs)
            return connection.scan.run(rows, settle_s)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        values = np.array(levels, dtype=np.bool_)
        with self._exchange("set the lines") as connection:
            for bank, places, asked in connection.lines[lines]:
                bank.write(places, values[asked])

    def read_lines(self, lines: Channels) -> list[bool]:
        levels = np.empty(len(lines), dtype=np.bool_)
        with self._exchange("read the lines") as connection:
            for bank, places, asked in connection.lines[lines]:
                levels[asked] = bank.read(places)
        return levels.tolist()

    def set_power(self, channels: Channels, on: bool) -> None:
        self.write_lines(channels, [on == (self._settings.supply_on == "high")] * len(channels))

    def powered(self, channels: Channels) -> bool:
        return all(
            level == (self._settings.supply_on == "high") for level in self.read_lines(channels)
        )

    def _connect(self, reset: set[str]) -> Connection | None:
        """None if a frame had to be reset first, which voids all that was made so far."""
        with contextlib.ExitStack() as stack:
            host = Host(self._spec.name, self._settings, self._owner())
            stack.callback(host.close)
            connection = Connection(host, self._spec)
            stack.callback(connection.stop)
            try:
                connection.start()
            except ExpiredError as expired:
                if expired.frame in reset | connection.vital_frames:
                    raise
                reset.add(expired.frame)
                host.device(expired.frame).reset_device()
                return None
            self._closing = stack.pop_all()
        return connection

    def _owner(self) -> str:
        """Names our tasks after our lock: a task of that name which we did not make is a dead run's."""
        lock = [
            socket.gethostname(),
            str(lock_folder()),
            self._spec.name.casefold(),
            *self.resources(),
        ]
        return f"twinrig-{hashlib.sha256(ascii(lock).encode()).hexdigest()[:12]}"

    @contextlib.contextmanager
    def _exchange(self, doing: str) -> Iterator[Connection]:
        name = self._spec.name
        if self._connection is None:
            raise LinkError(f"{name}: cannot {doing}: it is not open; open it first")
        try:
            yield self._connection
        except NiError as error:
            raise explain(error, name, self._settings.server, doing) from None
        except KeyError as error:
            raise HardwareError(
                f"{name}: cannot {doing}: {error} is not wired for that; check [wiring]"
            ) from None

    def _check_range(self, connection: Connection, channels: Channels, rows: Floats) -> None:
        """Before any of them is sent. nidaqmx would pass NaN on to the device."""
        name = self._spec.name
        for channel, *extremes in zip(
            channels, rows.min(axis=0).tolist(), rows.max(axis=0).tolist(), strict=True
        ):
            if channel in connection.outputs.grounds:
                if any(extremes):
                    raise HardwareError(
                        f"{name}: {channel} is a ground terminal and cannot give {max(extremes, key=abs):g} V, so "
                        "nothing was set; this needs a rig with an analog output in its place"
                    )
                continue
            span = connection.abilities[channel].span
            for volts in extremes:
                if not span.low <= volts <= span.high:
                    raise HardwareError(
                        f"{name}: {volts:g} V on {channel} is outside the outputs' {span}, so nothing was set; "
                        "check [limits] and [wiring.corrections]"
                    )
