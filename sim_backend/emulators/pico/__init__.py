"""A Pico with three AD5592R, on a pty. It runs the real firmware in a real MicroPython. POSIX only.

pty -> usb -> server <-> interpreter: the firmware, on stand_ins for the Pico's own modules
                |
              carrier: the chips, the flip-flop and the supply's switch -> the board
"""

from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.pico.pins import layout
from sim_backend.emulators.pico.server import PicoServer

__all__ = ["layout", "serve"]


def serve(device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> PicoServer:
    """Start the Pico on a pty. `Instruments.serve` explains the arguments."""
    return PicoServer(device, live, faults, latency_s)
