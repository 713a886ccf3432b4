"""The `daqmx` driver: NI devices, through the local NI-DAQmx driver or an NI gRPC device server."""

from drivers.daqmx.device import DaqmxDevice

__all__ = ["DaqmxDevice"]
