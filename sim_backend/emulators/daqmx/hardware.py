"""What tasks do to the devices: reserve, start, read, write, and let the watchdog expire."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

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

#: For each bus: the error of the exchange that loses the link, and that of each call until it is back.
_LOST = {
    BusType.TCPIP: (Code.NETWORK_STATUS_CONNECTION_LOST, Code.NETWORK_TARGET_UNREACHABLE),
    BusType.USB: (Code.PAL_USB_TRANSACTION_ERROR, Code.DEVICE_REMOVED),
    BusType.PCIE: (Code.PAL_TRANSFER_ABORTED, Code.DEV_CANNOT_BE_ACCESSED),
}
_NOT_OURS = {
    "another host": Code.NETWORK_DEVICE_RESERVED_BY_ANOTHER_HOST,
    "nobody": Code.NETWORK_DEVICE_NOT_RESERVED_BY_HOST,
}


@dataclass(eq=False)
class WatchdogTask(Task):
    timeout_s: float = 0.0
    expiry_volts: dict[str, float] = field(default_factory=dict)
    timer: threading.Timer | None = None


class Hardware:
    """Hold `lock` for every call. Tasks outlive their clients, and outputs outlive their tasks."""

    def __init__(self, pins: Pins) -> None:
        self.lock = threading.RLock()
        self.tasks: dict[str, Task] = {}
        #: For tests: reads and writes that had to start and stop their task, by its kind.
        self.implicit_starts: Counter[str] = Counter()
        #: The chassis's watchdog has expired, so it does nothing until it is reset.
        self.expired = False
        #: Which computer has reserved the Ethernet chassis.
        self.reserved_for: Literal["this host", "another host", "nobody"] = "this host"
        self.lines = pins.lines
        self._pins = pins
        self._back_at_s: dict[str, float] = {}

    def plugged_in(self, device: str) -> bool:
        return time.monotonic() >= self._back_at_s.get(frame_of(device), 0.0)

    def check_present(self, device: str) -> None:
        if not self.plugged_in(device):
            raise RefusalError(_LOST[DEVICES[frame_of(device)].bus][1], f"{device} is not present.")

    def unplug(self, frame: str, seconds: float) -> RefusalError:
        """Pull its cable for this long. Return what the exchange in progress is told."""
        self._back_at_s[frame] = time.monotonic() + seconds
        if DEVICES[frame].bus_powered:
            self.reset(frame)
        for task in self.tasks.values():
            # A watchdog runs in the chassis, and goes on counting.
            task.aborted |= task.frame == frame and task.kind != "watchdog"
        return RefusalError(_LOST[DEVICES[frame].bus][0], f"The link to {frame} was lost.")

    def reset(self, device: str) -> None:
        devices = {name for name in DEVICES if device in (name, frame_of(name))}
        for task in self.tasks.values():
            if task.frame == device or task.devices & devices:
                self.stop(task)
                task.reserved = False
                task.aborted = True
        for name in devices:
            if DEVICES[name].category != ProductCategory.AO_SERIES:  # Those keep their voltages.
                outputs = channels_of(name, "ao")
                self._pins.write_volts(outputs, np.zeros(len(outputs)))
            self.lines.release(channels_of(name, "do"))
        self.expired &= device != CHASSIS

    def commit(self, task: Task) -> None:
        self.reserve(task)
        self._set_directions(task)

    def reserve(self, task: Task) -> None:
        self._check_free(task)
        task.reserved = True

    def start(self, task: Task) -> None:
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
        task.running = False
        task.buffer = None
        if isinstance(task, WatchdogTask) and task.timer is not None:
            task.timer.cancel()
            task.timer = None

    def feed(self, task: WatchdogTask) -> None:
        self._check_usable(task)
        if task.running:
            if task.timer is not None:
                task.timer.cancel()
            task.timer = threading.Timer(task.timeout_s, self._expire, [task])
            task.timer.daemon = True
            task.timer.start()

    def write_volts(self, task: Task, rows: Floats, auto_start: bool) -> None:
        task.check_volts(rows)
        rows = task.quantise(rows)
        if task.clock:
            self._check_free(task)
            task.buffer = rows
            if auto_start:
                self.start(task)
            else:
                # Writing commits the task, and a stop goes back only to the state before the start.
                task.reserved |= not task.running
            return
        with self._running(task, auto_start):
            for row in rows:
                self._pins.write_volts(task.channels, row)

    def read_volts(self, task: Task, samples: int) -> Floats:
        with self._running(task, auto_start=True):
            if task.clock and task.samples_read + samples > task.clock.ticks:
                raise RefusalError(
                    Code.SAMPLES_WILL_NEVER_BE_AVAILABLE, "The acquisition ends before that sample."
                )
            if task.clock is None or not task.clock.source:
                task.samples_read += samples
                return task.saturate(
                    np.array([self._pins.read_volts(task.channels) for _ in range(samples)])
                )
            if task.buffer is None or len(task.buffer) < samples:
                raise RefusalError(
                    Code.SAMPLES_NOT_YET_AVAILABLE, "The sample clock has not given these samples."
                )
            rows = task.buffer[:samples]
            task.buffer = task.buffer[samples:]
            task.samples_read += samples
            return task.saturate(rows)

    def write_lines(self, task: Task, rows: list[list[bool]], auto_start: bool) -> None:
        with self._running(task, auto_start):
            for levels in rows:
                self.lines.write(task.channels, levels)

    def read_lines(self, task: Task) -> list[bool]:
        with self._running(task, auto_start=True):
            return self.lines.read(task.channels)

    @contextlib.contextmanager
    def _running(self, task: Task, auto_start: bool) -> Iterator[None]:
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
        """Run a finite generation to its end at once, with the input task that waits on its clock."""
        if task.buffer is None or task.clock is None:
            raise RefusalError(Code.OUTPUT_BUFFER_EMPTY, "Write samples before starting the task.")
        # A buffer that is shorter than the generation is played over again.
        rows = np.resize(task.buffer, (task.clock.ticks, len(task.channels)))
        followers = [
            other
            for other in self.tasks.values()
            if other.running and other.frame == task.frame and other.clock and other.clock.source
        ]
        inputs = [channel for follower in followers for channel in follower.channels]
        readings = self._pins.play(task.channels, rows, inputs, period_s)
        for follower in followers:
            own, readings = np.hsplit(readings, [len(follower.channels)])
            follower.buffer = follower.repeat_slow_samples(own, task.clock.rate_hz)

    def _set_directions(self, task: Task) -> None:
        if task.kind == "do":
            self.lines.enable(task.channels)
        elif task.kind == "di" and task.tristate:
            self.lines.release(task.channels)

    def _expire(self, task: WatchdogTask) -> None:
        with self.lock:
            if task.timer is threading.current_thread():
                self.expired = True
                self._pins.write_volts(
                    list(task.expiry_volts), np.array([*task.expiry_volts.values()])
                )

    def _check_usable(self, task: Task) -> None:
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
        task.verify()
        self._check_usable(task)
        claims = task.claims()
        for other in self.tasks.values():
            if other is not task and (other.running or other.reserved):
                if claims & other.claims():
                    raise RefusalError(
                        Code.PAL_RESOURCE_RESERVED,
                        f"The resource is reserved by task {other.name}.",
                    )
                if task.kind == "watchdog" and other.frame == task.frame:
                    raise RefusalError(
                        Code.CANT_RESERVE_WATCHDOG_TASK_WHILE_OTHER_TASKS_RESERVED,
                        "Other tasks hold the chassis.",
                    )
