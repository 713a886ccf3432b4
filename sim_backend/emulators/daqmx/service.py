"""The calls of NI's `nidaqmx_grpc.NiDAQmx` service that are served. Each returns its reply's fields."""

import itertools
from collections.abc import Callable
from typing import Any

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
    RefusalError,
    find_channels,
    find_device,
    frame_of,
)
from sim_backend.emulators.daqmx.hardware import Hardware, WatchdogTask
from sim_backend.emulators.daqmx.task import SampleClock, Task

Reply = dict[str, Any] | None
Call = Callable[[Any], Reply]

_LONGEST_WATCHDOG_S = 107.0


class Service:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._numbers = itertools.count()

    def calls(self) -> dict[str, Call]:
        hardware = self._hardware
        task = self.task
        of_task = (
            "TaskAttributeString",
            "TaskAttributeUInt32",
            "ChanAttributeInt32",
            "WatchdogAttributeBool",
        )
        of_stream = (
            "ReadAttributeString",
            "ReadAttributeUInt32",
            "WriteAttributeUInt32",
            "ReadAttributeBool",
        )
        of_timing = ("TimingAttributeInt32", "TimingAttributeUInt64", "TimingAttributeDouble")
        of_device = ("String", "UInt32", "Int32", "Bool", "Double", "DoubleArray")
        return {
            "CreateTask": lambda r: self._create(r, Task("")),
            "ClearTask": self._clear,
            "StartTask": lambda r: hardware.start(task(r)),
            "StopTask": lambda r: hardware.stop(task(r)),
            "TaskControl": self._control,
            "WaitUntilTaskDone": self._wait,
            "IsTaskDone": lambda r: {"is_task_done": task(r).done},
            "CreateAIVoltageChan": lambda r: task(r).add_inputs(
                r.physical_channel, r.terminal_config_raw, r.min_val, r.max_val
            ),
            "CreateAOVoltageChan": lambda r: task(r).add_outputs(
                r.physical_channel, r.min_val, r.max_val
            ),
            "CreateDOChan": lambda r: self._add_lines(r, "do"),
            "CreateDIChan": lambda r: self._add_lines(r, "di"),
            "SetChanAttributeBool": self._set_channel_flag,
            "CfgSampClkTiming": self._set_clock,
            "SetTimingAttributeDouble": lambda r: self._set_timing(r, task(r).devices),
            "SetTimingAttributeExDouble": lambda r: self._set_timing(
                r, {find_device(r.device_names)}
            ),
            "ReadAnalogF64": self._read_volts,
            "WriteAnalogF64": self._write_volts,
            "WriteAnalogWaveforms": self._write_waveforms,
            "ReadDigitalLines": self._read_lines,
            "WriteDigitalLines": self._write_lines,
            "CreateWatchdogTimerTaskEx": self._create_watchdog,
            "CfgWatchdogAOExpirStates": self._set_expiry,
            "ControlWatchdogTask": self._control_watchdog,
            "ResetDevice": lambda r: hardware.reset(self._device(r)),
            **{
                f"GetSystemInfoAttribute{kind}": self._system_attribute
                for kind in ("String", "UInt32")
            },
            **{f"GetDeviceAttribute{kind}": self._device_attribute for kind in of_device},
            **{f"Get{kind}": self._task_attribute for kind in (*of_task, *of_stream, *of_timing)},
        }

    def task(self, request: Any, *kinds: str) -> Task:
        task = self._hardware.tasks.get(request.task.name)
        if task is None or (kinds and task.kind not in kinds):
            raise RefusalError(
                Code.INVALID_TASK,
                f"There is no {' or '.join(kinds) or 'such'} task {request.task.name}.",
            )
        return task

    def _device(self, request: Any) -> str:
        self._hardware.check_present(device := find_device(request.device_name))
        return device

    def _create(self, request: Any, task: Task) -> Reply:
        """A name that is taken attaches the client to that task, whoever made it."""
        task.name = request.session_name or f"_unnamedTask<{next(self._numbers)}>"
        new = task.name not in self._hardware.tasks
        if new and request.initialization_behavior == Behavior.ATTACH_TO_SERVER_SESSION:
            raise RefusalError(Code.INVALID_TASK, f"There is no task {task.name} to attach to.")
        if not new and request.initialization_behavior == Behavior.INITIALIZE_SERVER_SESSION:
            raise RefusalError(Code.DUPLICATE_TASK, f"There is a task {task.name} already.")
        self._hardware.tasks.setdefault(task.name, task)
        return {"task": {"name": task.name}, "new_session_initialized": new}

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
        else:
            self._hardware.stop(task)
            task.reserved &= action == TaskMode.TASK_STOP

    def _wait(self, request: Any) -> None:
        if not self.task(request).done:
            raise RefusalError(Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE, "The task is not done.")

    def _set_channel_flag(self, request: Any) -> None:
        setter = attributes.look_up(
            {attributes.INPUT_TRISTATE: Task.set_tristate}, request.attribute_raw
        )
        setter(self.task(request), request.value)

    def _add_lines(self, request: Any, kind: str) -> None:
        if (
            request.line_grouping_raw != LineGrouping.CHAN_PER_LINE.value
            and find_channels(request.lines, "do")[1:]
        ):
            raise RefusalError(
                Code.ATTR_NOT_SUPPORTED, "The emulator serves only one line to a channel."
            )
        self.task(request).add_lines(kind, request.lines)

    def _set_clock(self, request: Any) -> None:
        if request.sample_mode_raw != AcquisitionType.FINITE.value:
            raise RefusalError(Code.ATTR_NOT_SUPPORTED, "The emulator serves only finite sampling.")
        self.task(request).set_clock(
            SampleClock(request.rate, request.source, request.samps_per_chan)
        )

    def _set_timing(self, request: Any, devices: set[str]) -> None:
        setter = attributes.look_up(
            {attributes.CONVERT_RATE: Task.set_convert_rate}, request.attribute_raw
        )
        setter(self.task(request), devices, request.value)

    def _read_volts(self, request: Any) -> Reply:
        task = self.task(request, "ai")
        samples = request.num_samps_per_chan
        if not 0 < samples * len(task.channels) <= request.array_size_in_samps:
            raise RefusalError(Code.READ_BUFFER_TOO_SMALL, "The buffer does not fit the samples.")
        rows = self._hardware.read_volts(task, samples)
        order: Any = "F" if request.fill_mode_raw == FillMode.GROUP_BY_CHANNEL.value else "C"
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
        if (device := self._device(request)) != CHASSIS:
            raise RefusalError(
                Code.WATCHDOG_TIMER_NOT_SUPPORTED, f"{device} has no watchdog for analog outputs."
            )
        if not 0 < request.timeout <= _LONGEST_WATCHDOG_S:
            raise RefusalError(
                Code.WATCHDOG_TIMEOUT_OUT_OF_RANGE_AND_NOT_SPECIAL_VAL,
                "The timeout is out of range.",
            )
        return self._create(
            request, WatchdogTask("", "watchdog", CHASSIS, timeout_s=request.timeout)
        )

    def _watchdog(self, request: Any) -> WatchdogTask:
        if not isinstance(task := self.task(request), WatchdogTask):
            raise RefusalError(
                Code.ACTION_NOT_SUPPORTED_TASK_NOT_WATCHDOG, "The task is not a watchdog."
            )
        return task

    def _set_expiry(self, request: Any) -> None:
        task = self._watchdog(request)
        guarded = Task("")
        guarded.add_outputs(request.channel_names, -10.0, 10.0)
        if guarded.frame != task.frame or len(guarded.channels) != len(request.expir_state_array):
            raise RefusalError(
                Code.INVALID_ATTRIBUTE_VALUE, "Give one state for each output, all in the chassis."
            )
        guarded.check_volts(np.array(request.expir_state_array))
        states = zip(
            guarded.channels, request.expir_state_array, request.output_type_array, strict=False
        )
        task.expiry_volts |= {
            name: volts
            for name, volts, kind in states
            if kind == WatchdogAOExpirState.VOLTAGE.value
        }

    def _control_watchdog(self, request: Any) -> None:
        task = self._watchdog(request)
        # As the chassis's manual has it, clearing an expiry takes a reset, so that too is refused then.
        if request.action_raw == WDTTaskAction.RESET_TIMER.value or self._hardware.expired:
            self._hardware.feed(task)

    def _system_attribute(self, request: Any) -> Reply:
        # NI MAX goes on listing a network device that does not answer.
        listed = [
            name for name in DEVICES if frame_of(name) == CHASSIS or self._hardware.plugged_in(name)
        ]
        return {"value": attributes.look_up(attributes.of_system(listed), request.attribute_raw)}

    def _device_attribute(self, request: Any) -> Reply:
        return _value(attributes.of_device(self._device(request)), request)

    def _task_attribute(self, request: Any) -> Reply:
        return _value(attributes.of_task(self.task(request), self._hardware.expired), request)


def _value(values: dict[int, Any], request: Any) -> Reply:
    # Only a signed property can be an enumeration, whose reply holds the plain number in a field of its own.
    field = "value_raw" if type(request).__name__.endswith("AttributeInt32Request") else "value"
    return {field: attributes.look_up(values, request.attribute_raw)}


def _rows(values: NDArray[Any], request: Any, task: Task) -> NDArray[Any]:
    """A row for each sample."""
    shape = request.num_samps_per_chan, len(task.channels)
    if not 0 < len(values) == shape[0] * shape[1]:
        raise RefusalError(
            Code.WRITE_NUM_CHANS_MISMATCH, f"The task has {shape[1]} channels; the data do not fit."
        )
    return values.reshape(
        shape, order="F" if request.data_layout_raw == FillMode.GROUP_BY_CHANNEL.value else "C"
    )
