"""A Raspberry Pi Pico with three AD5592R: its driver, its firmware, and the firmware's installer.

`device` serves the ports by sending `messages` over a `line`. `firmware.protocol` defines them.
"""

from drivers.pico.device import PicoDevice

__all__ = ["PicoDevice"]
