"""The simulated board behind NI hardware, served as an NI gRPC device server.

It serves voltages and single lines on demand, and finite inputs and outputs on a sample clock. It
has no counters, triggers, events, continuous sampling, channels of several lines, or programmable
power-up states.

Its error codes are from nidaqmx's list, chosen by their names, and the wording is not NI's. We
assume that a commit drives a line low after a reset, and the rates of the NI 9205 and NI 9264 are
second-hand. It does not limit a module's total current or load a node with a USB-6009's 144 kΩ.
Carry-over between channels follows `sim.convert_hz`, and not the client's convert rate.
"""

from sim_backend.emulators.daqmx.layout import layout
from sim_backend.emulators.daqmx.server import serve

__all__ = ["layout", "serve"]
