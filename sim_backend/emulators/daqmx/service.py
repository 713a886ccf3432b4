"""The calls of NI's `nidaqmx_grpc.NiDAQmx` service that are served.

Each call takes a request, and returns the fields of its reply, or None if the reply has none.
"""

import itertools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from nidaqmx.constants import (
    AcquisitionType,
    FillMode,
    LineGrouping,
    TaskMode,
    WatchdogAOExpirState,
    WDTTaskAction,
)
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.grpc_session_options import SessionInitializationBehavior as Behavior
from numpy.typing import NDArray

from sim_backend.emulators.daqmx import attributes
from sim_backend.emulators.daqmx.catalog import (
    CHASSIS,
    DEVICES,
    OUTPUT_RANGE_VOLTS,
    RefusalError,
    find_channels,
    find_device,
    frame_of,
)
from sim_backend.emulators.daqmx.hardware import Hardware, WatchdogTask
from sim_backend.emulators.daqmx.task import SampleClock, Task

Reply = dict[str, Any] | None
Call = Callable[[Any], Reply]

#: The longest timeout that the chassis's watchdog takes.
_LONGEST_WATCHDOG_S = 107.0

# NI has a call for each owner and type of property. These are the ones that nidaqmx needs.
_SYSTEM_GETTERS = ("GetSystemInfoAttributeString", "GetSystemInfoAttributeUInt32")
_DEVICE_GETTERS = (
    "GetDeviceAttributeString",
    "GetDeviceAttributeUInt32",
    "GetDeviceAttributeInt32",
    "GetDeviceAttributeBool",
    "GetDeviceAttributeDouble",
    "GetDeviceAttributeDoubleArray",
)
_TASK_GETTERS = (
    "GetTaskAttributeString",
    "GetTaskAttributeUInt32",
    "GetChanAttributeInt32",
    "GetWatchdogAttributeBool",
    "GetReadAttributeString",
    "GetReadAttributeUInt32",
    "GetWriteAttributeUInt32",
    "GetReadAttributeBool",
    "GetTimingAttributeInt32",
    "GetTimingAttributeUInt64",
    "GetTimingAttributeDouble",
)


class Service:
    """Turns NI's requests into calls on the emulated hardware."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._unnamed_numbers = itertools.count()

    def calls(self) -> dict[str, Call]:
        """Return the function that answers each call, by NI's name for the call."""
        return {
            "CreateTask": lambda request: self._create(request, Task("")),
            "ClearTask": self._clear,
            "StartTask": lambda request: self._hardware.start(self.task(request)),
            "StopTask": lambda request: self._hardware.stop(self.task(request)),
            "TaskControl": self._control,
            "WaitUntilTaskDone": self._wait,
            "IsTaskDone": lambda request: {"is_task_done": self.task(request).done},
            "CreateAIVoltageChan": self._add_inputs,
            "CreateAOVoltageChan": self._add_outputs,
            "CreateDOChan": lambda request: self._add_lines(request, "do"),
            "CreateDIChan": lambda request: self._add_lines(request, "di"),
            "SetChanAttributeBool": self._set_channel_flag,
            "CfgSampClkTiming": self._set_clock,
            "SetTimingAttributeDouble": self._set_task_timing,
            "SetTimingAttributeExDouble": self._set_device_timing,
            "ReadAnalogF64": self._read_volts,
            "WriteAnalogF64": self._write_volts,
            "WriteAnalogWaveforms": self._write_waveforms,
            "ReadDigitalLines": self._read_lines,
            "WriteDigitalLines": self._write_lines,
            "CreateWatchdogTimerTaskEx": self._create_watchdog,
            "CfgWatchdogAOExpirStates": self._set_expiry,
            "ControlWatchdogTask": self._control_watchdog,
            "ResetDevice": lambda request: self._hardware.reset(self._device(request)),
            **dict.fromkeys(_SYSTEM_GETTERS, self._system_attribute),
            **dict.fromkeys(_DEVICE_GETTERS, self._device_attribute),
            **dict.fromkeys(_TASK_GETTERS, self._task_attribute),
        }

    def task(self, request: Any, *kinds: str) -> Task:
        """Return the task that a request names. If `kinds` are given, it must be of one of them."""
        name = request.task.name
        task = self._hardware.tasks.get(name)
        if task is None or (kinds and task.kind not in kinds):
            wanted = " or ".join(kinds) if kinds else "such"
            raise RefusalError(Code.INVALID_TASK, f"There is no {wanted} task {name}.")
        return task

    def _device(self, request: Any) -> str:
        """Return the device that a request names, which must be plugged in."""
        device = find_device(request.device_name)
        self._hardware.check_present(device)
        return device

    def _create(self, request: Any, task: Task) -> Reply:
        """Keep a new task, or attach to the one of that name, unless the request rules that out."""
        task.name = request.session_name
        if not task.name:
            task.name = f"_unnamedTask<{next(self._unnamed_numbers)}>"

        is_new = task.name not in self._hardware.tasks
        if is_new and request.initialization_behavior == Behavior.ATTACH_TO_SERVER_SESSION:
            raise RefusalError(Code.INVALID_TASK, f"There is no task {task.name} to attach to.")
        if not is_new and request.initialization_behavior == Behavior.INITIALIZE_SERVER_SESSION:
            raise RefusalError(Code.DUPLICATE_TASK, f"There is a task {task.name} already.")

        self._hardware.tasks.setdefault(task.name, task)
        return {"task": {"name": task.name}, "new_session_initialized": is_new}

    def _clear(self, request: Any) -> None:
        self._hardware.stop(self.task(request))
        del self._hardware.tasks[request.task.name]

    def _control(self, request: Any) -> None:
        task = self.task(request)
        action = TaskMode(request.action_raw)
        if action == TaskMode.TASK_RESERVE:
            self._hardware.reserve(task)
        elif action == TaskMode.TASK_COMMIT:
            self._hardware.commit(task)
        elif action == TaskMode.TASK_START:
            self._hardware.start(task)
        elif action == TaskMode.TASK_VERIFY:
            task.verify()
        elif action == TaskMode.TASK_STOP:
            self._hardware.stop(task)
        else:  # The task is aborted or unreserved.
            self._hardware.stop(task)
            task.reserved = False

    def _wait(self, request: Any) -> None:
        """Refuse at once if the task is not done, because waiting would not finish it."""
        if not self.task(request).done:
            raise RefusalError(Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE, "The task is not done.")

    def _add_inputs(self, request: Any) -> None:
        self.task(request).add_inputs(
            request.physical_channel, request.terminal_config_raw, request.min_val, request.max_val
        )

    def _add_outputs(self, request: Any) -> None:
        self.task(request).add_outputs(request.physical_channel, request.min_val, request.max_val)

    def _add_lines(self, request: Any, kind: str) -> None:
        is_one_channel = request.line_grouping_raw != LineGrouping.CHAN_PER_LINE.value
        if is_one_channel and len(find_channels(request.lines, "do")) > 1:
            raise RefusalError(
                Code.ATTR_NOT_SUPPORTED, "The emulator serves only one line to a channel."
            )
        self.task(request).add_lines(kind, request.lines)

    def _set_channel_flag(self, request: Any) -> None:
        """Set whether an input task stops its lines being driven. Refuse any other property."""
        setters = {attributes.INPUT_TRISTATE: Task.set_tristate}
        setter = attributes.look_up(setters, request.attribute_raw)
        setter(self.task(request), request.value)

    def _set_clock(self, request: Any) -> None:
        if request.sample_mode_raw != AcquisitionType.FINITE.value:
            raise RefusalError(Code.ATTR_NOT_SUPPORTED, "The emulator serves only finite sampling.")
        clock = SampleClock(request.rate, request.source, request.samps_per_chan)
        self.task(request).set_clock(clock)

    def _set_task_timing(self, request: Any) -> None:
        self._set_timing(request, self.task(request).devices)

    def _set_device_timing(self, request: Any) -> None:
        self._set_timing(request, {find_device(request.device_names)})

    def _set_timing(self, request: Any, devices: set[str]) -> None:
        """Set these devices' rate from channel to channel. Refuse any other property."""
        setters = {attributes.CONVERT_RATE: Task.set_convert_rate}
        setter = attributes.look_up(setters, request.attribute_raw)
        setter(self.task(request), devices, request.value)

    def _read_volts(self, request: Any) -> Reply:
        task = self.task(request, "ai")
        samples = request.num_samps_per_chan
        if not 0 < samples * len(task.channels) <= request.array_size_in_samps:
            raise RefusalError(Code.READ_BUFFER_TOO_SMALL, "The buffer does not fit the samples.")
        rows = self._hardware.read_volts(task, samples)
        order = _array_order(request.fill_mode_raw)
        return {"read_array": rows.ravel(order).tolist(), "samps_per_chan_read": samples}

    def _write_volts(self, request: Any) -> Reply:
        task = self.task(request, "ao")
        rows = _rows(np.array(request.write_array, dtype=float), request, task)
        self._hardware.write_volts(task, rows, request.auto_start)
        return {"samps_per_chan_written": len(rows)}

    def _write_waveforms(self, request: Any) -> Reply:
        task = self.task(request, "ao")
        if len(request.waveforms) != len(task.channels):
            raise RefusalError(Code.WRITE_NUM_CHANS_MISMATCH, "Give one waveform for each channel.")
        rows = np.column_stack([waveform.y_data for waveform in request.waveforms])
        self._hardware.write_volts(task, rows, request.auto_start)
        return {"samps_per_chan_written": len(rows)}

    def _read_lines(self, request: Any) -> Reply:
        task = self.task(request, "di", "do")
        if request.num_samps_per_chan != 1 or request.array_size_in_bytes < len(task.channels):
            raise RefusalError(
                Code.READ_BUFFER_TOO_SMALL, "Read one sample, into a byte for each line."
            )
        return {
            "read_array": bytes(self._hardware.read_lines(task)),
            "samps_per_chan_read": 1,
            "num_bytes_per_samp": 1,
        }

    def _write_lines(self, request: Any) -> Reply:
        task = self.task(request, "do")
        rows = _rows(np.frombuffer(request.write_array, dtype=np.uint8) != 0, request, task)
        self._hardware.write_lines(task, rows.tolist(), request.auto_start)
        return {"samps_per_chan_written": len(rows)}

    def _create_watchdog(self, request: Any) -> Reply:
        device = self._device(request)
        if device != CHASSIS:
            raise RefusalError(
                Code.WATCHDOG_TIMER_NOT_SUPPORTED, f"{device} has no watchdog for analog outputs."
            )
        if not 0 < request.timeout <= _LONGEST_WATCHDOG_S:
            raise RefusalError(
                Code.WATCHDOG_TIMEOUT_OUT_OF_RANGE_AND_NOT_SPECIAL_VAL,
                "The timeout is out of range.",
            )
        task = WatchdogTask(name="", kind="watchdog", frame=CHASSIS, timeout_s=request.timeout)
        return self._create(request, task)

    def _watchdog(self, request: Any) -> WatchdogTask:
        task = self.task(request)
        if not isinstance(task, WatchdogTask):
            raise RefusalError(
                Code.ACTION_NOT_SUPPORTED_TASK_NOT_WATCHDOG, "The task is not a watchdog."
            )
        return task

    def _set_expiry(self, request: Any) -> None:
        """Set the voltages that outputs take when the watchdog expires."""
        task = self._watchdog(request)
        expiry_volts = request.expir_state_array

        # A scratch task checks the channels and the voltages as any output task would.
        guarded = Task("")
        guarded.add_outputs(request.channel_names, -OUTPUT_RANGE_VOLTS, OUTPUT_RANGE_VOLTS)
        if guarded.frame != task.frame or len(guarded.channels) != len(expiry_volts):
            raise RefusalError(
                Code.INVALID_ATTRIBUTE_VALUE, "Give one state for each output, all in the chassis."
            )
        guarded.check_volts(np.array(expiry_volts))

        states = zip(guarded.channels, expiry_volts, request.output_type_array, strict=False)
        for channel, volts, output_type in states:
            if output_type == WatchdogAOExpirState.VOLTAGE.value:
                task.expiry_volts[channel] = volts

    def _control_watchdog(self, request: Any) -> None:
        """Restart the watchdog's countdown, if that is asked. Refuse any action after an expiry."""
        task = self._watchdog(request)
        # The chassis's manual says that only a reset clears an expiry. So a request to clear one
        # also goes to `feed`, which refuses it.
        if request.action_raw == WDTTaskAction.RESET_TIMER.value or self._hardware.expired:
            self._hardware.feed(task)

    def _system_attribute(self, request: Any) -> Reply:
        # NI MAX goes on listing a network device that does not answer.
        listed = [
            name for name in DEVICES if frame_of(name) == CHASSIS or self._hardware.plugged_in(name)
        ]
        return {"value": attributes.look_up(attributes.of_system(listed), request.attribute_raw)}

    def _device_attribute(self, request: Any) -> Reply:
        values = attributes.of_device(self._device(request))
        return _attribute_reply(values, request)

    def _task_attribute(self, request: Any) -> Reply:
        values = attributes.of_task(self.task(request), self._hardware.expired)
        return _attribute_reply(values, request)


def _attribute_reply(values: dict[int, Any], request: Any) -> Reply:
    """Return the reply that gives the property which the request asks for."""
    value = attributes.look_up(values, request.attribute_raw)
    if type(request).__name__.endswith("AttributeInt32Request"):
        # A signed property may be an enumeration, so its plain number has a field of its own.
        return {"value_raw": value}
    return {"value": value}


def _rows(values: NDArray[Any], request: Any, task: Task) -> NDArray[Any]:
    """Return the flat values of a write as a row for each sample and a column for each channel."""
    samples = request.num_samps_per_chan
    channels = len(task.channels)
    if len(values) == 0 or len(values) != samples * channels:
        raise RefusalError(
            Code.WRITE_NUM_CHANS_MISMATCH, f"The task has {channels} channels; the data do not fit."
        )
    return values.reshape((samples, channels), order=_array_order(request.data_layout_raw))


def _array_order(fill_mode: int) -> Literal["C", "F"]:
    """Return NumPy's name for the order in which DAQmx flattens rows of samples."""
    if fill_mode == FillMode.GROUP_BY_CHANNEL.value:
        return "F"
    return "C"
