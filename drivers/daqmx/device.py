"""The ports, on however many NI devices and modules one `[devices]` table names.

A frame is a chassis, or a device that has none. A bank is a frame's channels of one kind, and a leg
is the part of a call's channels that falls in one bank. A task is DAQmx's handle on some channels.
"""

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

#: The hexadecimal digits of the lock's digest in each task's name, which are ample to be unique.
_DIGEST_DIGITS = 12


class DaqmxDevice:
    """NI hardware. drivers/ports.py says what each public method promises.

    Open it only while holding the lock on its `resources`, as a Rig does. Opening clears any tasks
    that have its tasks' names, taking them for a dead run's.
    """

    def __init__(self, spec: DeviceSpec) -> None:
        self._spec = spec
        self._settings = check_settings(spec)
        self._supply_on_level = self._settings.supply_on == "high"
        self._on_close = contextlib.ExitStack()
        self._connection: Connection | None = None

    def resources(self) -> Sequence[str]:
        spec = self._spec
        modules = set(map(module_of, (*spec.outputs, *spec.inputs, *spec.lines, *spec.supply)))
        return [f"NI device {module} on {self._settings.place}" for module in sorted(modules)]

    def open(self) -> str:
        """Reserve the wired channels, and return the devices' identities."""
        self.close()
        reset_frames: set[str] = set()
        try:
            while self._connection is None:  # Each try connects, or else resets one more frame.
                self._connection = self._connect_or_reset(reset_frames)
        except NiError as error:
            raise explain(error, self._spec.name, self._settings.server, "open") from None
        return self._connection.identity

    def close(self) -> None:
        self._connection = None
        self._on_close.close()

    def write_volts(self, channels: Channels, volts: Sequence[float]) -> None:
        """Set these outputs, or none of them if any voltage is out of range."""
        values = np.array(volts, dtype=float)
        with self._exchange("set the outputs") as connection:
            self._check_range(connection, channels, values[None])
            for leg in connection.outputs.legs(channels):
                leg.bank.write(leg.in_bank, values[leg.in_call])

    def read_volts(self, channels: Channels) -> list[float]:
        """Read these inputs, with one DAQmx call for each frame that has any of them."""
        volts = np.empty(len(channels))
        with self._exchange("read the inputs") as connection:
            for leg in connection.inputs.legs(channels):
                volts[leg.in_call] = leg.bank.read(leg.in_bank)
        return volts.tolist()

    def scan_volts(
        self, outputs: Channels, rows: Floats, inputs: Channels, settle_s: float
    ) -> Floats | None:
        """Apply each row and read the inputs, on one hardware clock.

        Args:
            outputs: The channels to set.
            rows: For each probe, a voltage for each of the outputs.
            inputs: The channels to read.
            settle_s: The least time between setting a row and reading it.

        Returns:
            A row of readings for each probe, or None if the caller should go point by point. That
            is so if the rows are few, or if the channels cannot share a clock.
        """
        fewest_rows = self._settings.scan_from_rows
        if fewest_rows == 0 or len(rows) < fewest_rows:
            return None
        rows = np.asarray(rows, dtype=float)
        with self._exchange("scan") as connection:
            self._check_range(connection, outputs, rows)
            if any(map(is_ground, outputs)):  # A ground terminal cannot be in a task.
                return None

            drives = [leg.bank for leg in connection.outputs.legs(outputs)]
            senses = [leg.bank for leg in connection.inputs.legs(inputs)]
            on_one_frame = len(drives) == len(senses) == 1 and drives[0].frame == senses[0].frame
            if not on_one_frame:
                return None

            scan = connection.scan
            if scan is None or scan.outputs != outputs or scan.inputs != inputs:
                scan = Scan(drives[0], senses[0], outputs, inputs)
                connection.scan = scan
            return scan.run(rows, settle_s)

    def write_lines(self, lines: Channels, levels: Sequence[bool]) -> None:
        values = np.array(levels, dtype=np.bool_)
        with self._exchange("set the lines") as connection:
            for leg in connection.lines.legs(lines):
                leg.bank.write(leg.in_bank, values[leg.in_call])

    def read_lines(self, lines: Channels) -> list[bool]:
        """Return the level that each line is at now."""
        levels = np.empty(len(lines), dtype=np.bool_)
        with self._exchange("read the lines") as connection:
            for leg in connection.lines.legs(lines):
                levels[leg.in_call] = leg.bank.read(leg.in_bank)
        return levels.tolist()

    def set_power(self, channels: Channels, on: bool) -> None:
        level = self._supply_on_level
        if not on:
            level = not level
        self.write_lines(channels, [level] * len(channels))

    def powered(self, channels: Channels) -> bool:
        return all(level == self._supply_on_level for level in self.read_lines(channels))

    def _connect_or_reset(self, reset_frames: set[str]) -> Connection | None:
        """Return a started connection, or reset a frame whose watchdog has expired and return None.

        A reset voids all that was made so far, so the caller must then try again. The frame is
        added to `reset_frames`, so that none is reset twice. A "vital" frame, which carries the
        trigger or the supply, is never reset.
        """
        with contextlib.ExitStack() as stack:
            host = Host(self._spec.name, self._settings, self._task_prefix())
            stack.callback(host.close)
            connection = Connection(host, self._spec)
            stack.callback(connection.stop)
            try:
                connection.start()
            except ExpiredError as expired:
                if expired.frame in reset_frames or expired.frame in connection.vital_frames:
                    raise
                reset_frames.add(expired.frame)
                host.device(expired.frame).reset_device()
                return None
            self._on_close = stack.pop_all()
        return connection

    def _task_prefix(self) -> str:
        """Return what our tasks' names begin with, which is a digest of our lock.

        While we hold that lock, a task of such a name that we did not make must be a dead run's.
        """
        lock = [
            socket.gethostname(),
            str(lock_folder()),
            self._spec.name.casefold(),
            *self.resources(),
        ]
        digest = hashlib.sha256(ascii(lock).encode()).hexdigest()
        return f"twinrig-{digest[:_DIGEST_DIGITS]}"

    @contextlib.contextmanager
    def _exchange(self, doing: str) -> Iterator[Connection]:
        """Yield the open connection, and reword the block's errors as "cannot `doing`"."""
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
        """Raise unless each output can give all its voltages. nidaqmx would let even NaN by."""
        name = self._spec.name
        lowest = rows.min(axis=0).tolist()
        highest = rows.max(axis=0).tolist()
        for channel, low_volts, high_volts in zip(channels, lowest, highest, strict=True):
            extremes = (low_volts, high_volts)
            if channel in connection.outputs.grounds:
                if any(extremes):
                    raise HardwareError(
                        f"{name}: {channel} is a ground terminal and cannot give "
                        f"{max(extremes, key=abs):g} V, so nothing was set; "
                        "this needs a rig with an analog output in its place"
                    )
                continue

            span = connection.abilities[channel].span
            for volts in extremes:
                if not span.low <= volts <= span.high:
                    raise HardwareError(
                        f"{name}: {volts:g} V on {channel} is outside the outputs' {span}, "
                        "so nothing was set; check [limits] and [wiring.corrections]"
                    )
