"""Where DAQmx runs, on this computer or behind a server, and the tasks that we hold there.

A task is DAQmx's handle on a set of channels. It can reserve them until it is cleared.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import nidaqmx
from nidaqmx.errors import RpcError
from nidaqmx.system import Device, System
from nidaqmx.system.watchdog import WatchdogTask

from drivers.daqmx.abilities import Abilities
from drivers.daqmx.faults import NiError
from drivers.daqmx.settings import Settings
from drivers.errors import HardwareError

if TYPE_CHECKING:
    from drivers.daqmx.remote import DeadlineChannel


class Host:
    """Makes DAQmx tasks, and holds each under a label until it is discarded.

    Args:
        name: The name of the `[devices]` table, for messages.
        settings: That table, which says whether there is a server.
        task_prefix: What goes before a label in a task's name. Only the holder of the rig's lock
            may use this prefix.
    """

    def __init__(self, name: str, settings: Settings, task_prefix: str) -> None:
        self.settings = settings
        #: What each wired analog channel can do. Empty until the devices have been surveyed.
        self.abilities: dict[str, Abilities] = {}
        self._task_prefix = task_prefix
        self._tasks: dict[str, Any] = {}
        self._grpc_channel = None
        if settings.server is not None:
            self._grpc_channel = _channel_to(settings.server, settings.timeout_s, name)

    def system(self) -> System:
        return System(self._grpc_options())

    def device(self, name: str) -> Device:
        return Device(name, grpc_options=self._grpc_options())

    def task(self, label: str) -> nidaqmx.Task:
        """Return a new task, in place of any that had this label."""
        self.discard(label)
        name = f"{self._task_prefix}-{label}"
        self._tasks[label] = nidaqmx.Task(name, grpc_options=self._grpc_options(name))
        return self._tasks[label]

    def watchdog(self, label: str, device: str, timeout_s: float) -> WatchdogTask:
        """Return a new watchdog task for the device, not yet started."""
        name = f"{self._task_prefix}-{label}"
        task = WatchdogTask(device, name, timeout_s, self._grpc_options(name))
        # Without this, a task that a dead link kept from closing warns when it is collected.
        task._close_on_exit = False
        self._tasks[label] = task
        return task

    def discard(self, label: str) -> None:
        """Clear the task that has this label, if there is one."""
        if label in self._tasks:
            self._tasks.pop(label).close()

    def clear_leftovers(self, labels: Iterable[str]) -> None:
        """Clear the tasks with these labels that a dead client has left on the server.

        A server keeps such tasks, reservations and all. Making a task of the same name attaches to
        the old one, which can then be cleared.
        """
        if self._grpc_channel is not None:
            for label in labels:
                self.task(label)
                self.discard(label)

    def close(self) -> None:
        """Clear the tasks, the newest first. Outputs and lines keep their values."""
        for label in reversed(list(self._tasks)):
            try:
                self.discard(label)
            except RpcError:
                # A silent server would cost a deadline for each further task. The next opening
                # clears those.
                break
            except NiError:
                continue  # One task's fault must not keep the others from being cleared.
        self._tasks.clear()
        if self._grpc_channel is not None:
            self._grpc_channel.close()

    def _grpc_options(self, session_name: str = "") -> nidaqmx.GrpcSessionOptions | None:
        if self._grpc_channel is None:
            return None
        return nidaqmx.GrpcSessionOptions(self._grpc_channel, session_name)


def _channel_to(server: str, timeout_s: float, name: str) -> "DeadlineChannel":
    """Return a gRPC channel to the server. gRPC is optional, and so is imported only here."""
    try:
        # Left to itself, nidaqmx would find that gRPC is missing only in the middle of a call.
        import nidaqmx._grpc_interpreter  # noqa: F401

        from drivers.daqmx.remote import DeadlineChannel
    except ImportError as error:
        raise HardwareError(
            f'{name}: a server needs gRPC ({error}); install it with `pip install "nidaqmx[grpc]"`'
        ) from None
    return DeadlineChannel(server, timeout_s)
