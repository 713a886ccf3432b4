"""What a bench is and how to talk to it. Knows nothing of learning."""

from drivers.devices import DeviceSpec
from drivers.errors import HardwareError, InputError, LinkError, RigBusyError, TwinrigError
from drivers.patching import Request
from drivers.ports import AnalogIn, AnalogOut, Device, DigitalOut, Scanner, Supply
from drivers.rig import Rig
from drivers.rigfile import RigSpec, load_rig

__all__ = [
    "AnalogIn",
    "AnalogOut",
    "Device",
    "DeviceSpec",
    "DigitalOut",
    "HardwareError",
    "InputError",
    "LinkError",
    "Request",
    "Rig",
    "RigBusyError",
    "RigSpec",
    "Scanner",
    "Supply",
    "TwinrigError",
    "load_rig",
]
