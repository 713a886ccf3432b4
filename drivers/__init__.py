"""What a bench is and how to talk to it. This package knows nothing of learning.

Begin with `ports`, which says what an instrument must do, and then `rig`, which uses the ports.
"""

from typing import TYPE_CHECKING

from drivers.endings.signals import Terminated
from drivers.errors import (
    HardwareError,
    InputError,
    LinkError,
    OverloadError,
    PowerLossError,
    RigBusyError,
    TwinrigError,
    UnreachableError,
)
from drivers.ports import (
    AnalogIn,
    AnalogOut,
    Clock,
    Device,
    DigitalOut,
    Scanner,
    Sequencer,
    Supply,
    SupplyVoltage,
)
from drivers.rig.connection import Connection
from drivers.rig.rig import Rig
from drivers.spec.devices import DeviceSpec
from drivers.spec.network import Network
from drivers.spec.patching import Cable, Operator, Request
from drivers.spec.rig_file import Limits, RigSpec, Timing, load_rig
from drivers.spec.tuning import Tuning

if TYPE_CHECKING:
    from drivers.daqmx.connection import ExpiredError
else:

    def __getattr__(name: str) -> object:
        # Imported on first use, so that a rig with no NI device does not wait for nidaqmx.
        if name == "ExpiredError":
            from drivers.daqmx.connection import ExpiredError

            return ExpiredError
        raise AttributeError(f"module 'drivers' has no attribute {name!r}")


__all__ = [
    "AnalogIn",
    "AnalogOut",
    "Cable",
    "Clock",
    "Connection",
    "Device",
    "DeviceSpec",
    "DigitalOut",
    "ExpiredError",
    "HardwareError",
    "InputError",
    "Limits",
    "LinkError",
    "Network",
    "Operator",
    "OverloadError",
    "PowerLossError",
    "Request",
    "Rig",
    "RigBusyError",
    "RigSpec",
    "Scanner",
    "Sequencer",
    "Supply",
    "SupplyVoltage",
    "Terminated",
    "Timing",
    "Tuning",
    "TwinrigError",
    "UnreachableError",
    "load_rig",
]
