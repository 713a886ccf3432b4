"""The simulated board behind NI hardware, served as an NI gRPC device server."""

from sim_backend.emulators.daqmx.layout import layout
from sim_backend.emulators.daqmx.server import serve

__all__ = ["layout", "serve"]
