"""What tasks do to the devices: reserve, start, read, write, and let the watchdog expire."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from nidaqmx.constants import BusType, ProductCategory
from nidaqmx.error_codes import DAQmxErrors as Code

from drivers.ports import Floats
from sim_backend.emulators.daqmx.catalog import (
    CHASSIS,
    DEVICES,
    RefusalError,
    channels_of,
    frame_of,
)
from sim_backend.emulators.daqmx.pins import Pins
from sim_backend.emulators.daqmx.task import Task


class _LinkErrors(NamedTuple):
    #: The error of the exchange during which the link is lost.
    on_loss: int
    #: The error of each later call, until the link is back.
    while_away: int


_LINK_ERRORS = {
    BusType.TCPIP: _LinkErrors(
        Code.NETWORK_STATUS_CONNECTION_LOST, Code.NETWORK_TARGET_UNREACHABLE
    ),
    BusType.USB: _LinkErrors(Code.PAL_USB_TRANSACTION_ERROR, Code.DEVICE_REMOVED),
    BusType.PCIE: _LinkErrors(Code.PAL_TRANSFER_ABORTED, Code.DEV_CANNOT_BE_ACCESSED),
}
#: The error for using the Ethernet chassis, by who has reserved it in this host's place.
_NOT_OURS = {
    "another host": Code.NETWORK_DEVICE_RESERVED_BY_ANOTHER_HOST,
    "nobody": Code.NETWORK_DEVICE_NOT_RESERVED_BY_HOST,
}


@dataclass(eq=False)
class WatchdogTask(Task):
    """A task that puts outputs at `expiry_volts` unless it is fed every `timeout_s`."""

    timeout_s: float = 0.0
    expiry_volts: dict[str, float] = field(default_factory=dict)
    timer: threading.Timer | None = None


class Hardware:
    """The state of all the emulated NI devices, and of the tasks that use them.

    Callers must hold `lock` for every call. As on a real server, tasks outlive their clients, and
    outputs outlive their tasks.
    """

    def __init__(self, pins: Pins) -> None:
        self.lock = threading.RLock()
        self.tasks: dict[str, Task] = {}
        #: For tests: how many reads and writes had to start and stop their task, by kind of task.
        self.implicit_starts: Counter[str] = Counter()
        #: Whether the watchdog has expired. The chassis then does nothing until it is reset.
        self.expired = False
        #: Which computer has reserved the Ethernet chassis.
        self.reserved_for: Literal["this host", "another host", "nobody"] = "this host"
        self.lines = pins.lines
        self._pins = pins
        self._back_at_s: dict[str, float] = {}

    def plugged_in(self, device: str) -> bool:
        """Say whether the cable is in, of this device or of the chassis that holds it."""
        return time.monotonic() >= self._back_at_s.get(frame_of(device), 0.0)

    def check_present(self, device: str) -> None:
        """Refuse if the device is unplugged."""
        if not self.plugged_in(device):
            bus = DEVICES[frame_of(device)].bus
            raise RefusalError(_LINK_ERRORS[bus].while_away, f"{device} is not present.")

    def unplug(self, frame: str, seconds: float) -> RefusalError:
        """Unplug a chassis or a lone device for a while. Return the error for the present call."""
        product = DEVICES[frame]
        self._back_at_s[frame] = time.monotonic() + seconds
        if product.bus_powered:
            self.reset(frame)
        for task in self.tasks.values():
            # A watchdog runs in the chassis, and goes on counting.
            if task.frame == frame and task.kind != "watchdog":
                task.aborted = True
        return RefusalError(_LINK_ERRORS[product.bus].on_loss, f"The link to {frame} was lost.")

    def reset(self, device: str) -> None:
        """Reset a device, or a chassis with its modules: abort its tasks and clear its outputs."""
        devices = {name for name in DEVICES if device in (name, frame_of(name))}
        for task in self.tasks.values():
            if task.frame == device or task.devices & devices:
                self.stop(task)
                task.reserved = False
                task.aborted = True

        for name in devices:
            keeps_its_voltages = DEVICES[name].category == ProductCategory.AO_SERIES
            if not keeps_its_voltages:
                outputs = channels_of(name, "ao")
                self._pins.write_volts(outputs, np.zeros(len(outputs)))
            self.lines.release(channels_of(name, "do"))

        if device == CHASSIS:
            self.expired = False

    def commit(self, task: Task) -> None:
        """Reserve the task's channels, and make its lines inputs or outputs."""
        self.reserve(task)
        self._set_directions(task)

    def reserve(self, task: Task) -> None:
        """Keep the task's channels from other tasks, even while it is stopped."""
        self._check_free(task)
        task.reserved = True

    def start(self, task: Task) -> None:
        """Start a task. An output task with a sample clock plays its whole buffer at once."""
        if task.running:
            raise RefusalError(
                Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING, "The task is running already."
            )
        self._check_free(task)
        self._set_directions(task)
        task.samples_read = 0
        if task.kind == "ao" and task.clock:
            self._play(task, 1 / task.clock.rate_hz)
        task.running = True
        if isinstance(task, WatchdogTask):
            self.feed(task)

    def stop(self, task: Task) -> None:
        """Stop a task and forget its samples. Its outputs stay where they are."""
        task.running = False
        task.buffer = None
        if isinstance(task, WatchdogTask) and task.timer is not None:
            task.timer.cancel()
            task.timer = None

    def feed(self, task: WatchdogTask) -> None:
        """Start a running watchdog's countdown afresh."""
        self._check_usable(task)
        if task.running:
            if task.timer is not None:
                task.timer.cancel()
            task.timer = threading.Timer(task.timeout_s, self._expire, [task])
            task.timer.daemon = True
            task.timer.start()

    def write_volts(self, task: Task, rows: Floats, auto_start: bool) -> None:
        """Apply rows of voltages now, or buffer them if the task has a sample clock.

        There is a column for each channel. With `auto_start`, the write may start a stopped task.
        """
        task.check_volts(rows)
        rows = task.quantise(rows)
        if task.clock is None:
            with self._running(task, auto_start):
                for row in rows:
                    self._pins.write_volts(task.channels, row)
            return

        self._check_free(task)
        task.buffer = rows
        if auto_start:
            self.start(task)
        elif not task.running:
            # As in DAQmx, writing reserves the channels, and a later stop does not free them.
            task.reserved = True

    def read_volts(self, task: Task, samples: int) -> Floats:
        """Return a row of readings for each sample: buffered by an output's clock, or read now."""
        with self._running(task, auto_start=True):
            if task.clock and task.samples_read + samples > task.clock.ticks:
                raise RefusalError(
                    Code.SAMPLES_WILL_NEVER_BE_AVAILABLE, "The acquisition ends before that sample."
                )
            if task.follows_output_clock:
                return task.saturate(task.take_buffered(samples))

            task.samples_read += samples
            rows = np.array([self._pins.read_volts(task.channels) for _ in range(samples)])
            return task.saturate(rows)

    def write_lines(self, task: Task, rows: list[list[bool]], auto_start: bool) -> None:
        """Set the task's lines to each row of levels in turn."""
        with self._running(task, auto_start):
            for levels in rows:
                self.lines.write(task.channels, levels)

    def read_lines(self, task: Task) -> list[bool]:
        with self._running(task, auto_start=True):
            return self.lines.read(task.channels)

    @contextlib.contextmanager
    def _running(self, task: Task, auto_start: bool) -> Iterator[None]:
        """Have the task running for one read or write, and stop it again if it was stopped."""
        self._check_usable(task)
        with contextlib.ExitStack() as stack:
            if not task.running:
                if not auto_start:
                    raise RefusalError(
                        Code.CANNOT_WRITE_WHEN_AUTO_START_FALSE_AND_TASK_NOT_RUNNING,
                        "The task is not running.",
                    )
                self.start(task)
                stack.callback(self.stop, task)
                self.implicit_starts[task.kind] += 1
            yield

    def _play(self, task: Task, period_s: float) -> None:
        """Play an output task to its end at once, and fill the input tasks that share its clock."""
        if task.buffer is None or task.clock is None:
            raise RefusalError(Code.OUTPUT_BUFFER_EMPTY, "Write samples before starting the task.")

        followers = []
        inputs = []
        for other in self.tasks.values():
            if other.running and other.frame == task.frame and other.follows_output_clock:
                followers.append(other)
                inputs += other.channels

        # A buffer that is shorter than the generation is played over again.
        rows = np.resize(task.buffer, (task.clock.ticks, len(task.channels)))
        readings = self._pins.play(task.channels, rows, inputs, period_s)
        for follower in followers:
            own_readings, readings = np.hsplit(readings, [len(follower.channels)])
            follower.buffer = follower.repeat_slow_samples(own_readings, task.clock.rate_hz)

    def _set_directions(self, task: Task) -> None:
        """Drive an output task's lines, and release those of an input task that is `tristate`."""
        if task.kind == "do":
            self.lines.enable(task.channels)
        elif task.kind == "di" and task.tristate:
            self.lines.release(task.channels)

    def _expire(self, task: WatchdogTask) -> None:
        """Put the watchdog's outputs at their expiry voltages. This runs in its timer's thread."""
        with self.lock:
            # A feed or a stop may have replaced this timer while it waited for the lock.
            if task.timer is threading.current_thread():
                self.expired = True
                volts = np.array(list(task.expiry_volts.values()))
                self._pins.write_volts(list(task.expiry_volts), volts)

    def _check_usable(self, task: Task) -> None:
        """Refuse if the task's device is away, is not ours, was reset, or has expired."""
        self.check_present(task.frame)
        if task.frame == CHASSIS and self.reserved_for in _NOT_OURS:
            raise RefusalError(
                _NOT_OURS[self.reserved_for], f"{CHASSIS} is reserved for {self.reserved_for}."
            )
        if task.aborted:
            raise RefusalError(
                Code.RUNTIME_ABORTED_ROUTING, "The task's device was removed or reset."
            )
        if self.expired and task.frame == CHASSIS:
            raise RefusalError(
                Code.CHASSIS_WATCHDOG_TIMER_EXPIRED, "The watchdog expired. Reset the chassis."
            )

    def _check_free(self, task: Task) -> None:
        """Refuse unless the task is valid and usable, and no other task holds what it needs."""
        task.verify()
        self._check_usable(task)
        claims = task.claims()
        for other in self.tasks.values():
            holds_its_claims = other.running or other.reserved
            if other is task or not holds_its_claims:
                continue
            if claims & other.claims():
                raise RefusalError(
                    Code.PAL_RESOURCE_RESERVED, f"The resource is reserved by task {other.name}."
                )
            if task.kind == "watchdog" and other.frame == task.frame:
                raise RefusalError(
                    Code.CANT_RESERVE_WATCHDOG_TASK_WHILE_OTHER_TASKS_RESERVED,
                    "Other tasks hold the chassis.",
                )
