"""SCPI instruments over VISA or a serial port, described by command templates."""

from drivers.scpi.device import ScpiDevice

__all__ = ["ScpiDevice"]
