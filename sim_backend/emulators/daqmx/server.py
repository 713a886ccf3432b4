"""The service on a loopback port, with the link's faults acted out."""

import functools
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from nidaqmx._stubs import nidaqmx_pb2
from nidaqmx.grpc_session_options import GRPC_SERVICE_INTERFACE_NAME

from sim_backend.emulators.daqmx.catalog import RefusalError
from sim_backend.emulators.daqmx.hardware import Hardware
from sim_backend.emulators.daqmx.pins import Pins
from sim_backend.emulators.daqmx.service import Call, Service
from sim_backend.emulators.link_faults import UNPLUGGED_S, LinkFaults
from sim_backend.emulators.live import LiveBench

#: The timeout in the client's rig file. It is long, so that a loaded machine does not seem a fault.
_CLIENT_TIMEOUT_S = 10.0
#: The threads that answer requests. A request with a late reply keeps its thread waiting.
_WORKERS = 8


class DeviceServer:
    """Serves all the emulated NI devices as one gRPC device server.

    Only reads and writes are delayed or spoiled. Opening a rig takes dozens of other calls, and
    would never get through if those were spoiled too.
    """

    def __init__(self, device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> None:
        self.hardware = Hardware(Pins(device, live))
        self._live = live
        #: Requests received, by the name of the call.
        self.requests: Counter[str] = Counter()
        self._faults = faults
        self._latency_s = latency_s
        self._workers = ThreadPoolExecutor(_WORKERS, thread_name_prefix="daqmx emulator")
        self._service = Service(self.hardware)
        handlers = {name: self._handler(name, call) for name, call in self._service.calls().items()}
        self._server = grpc.server(
            self._workers,
            handlers=[grpc.method_handlers_generic_handler(GRPC_SERVICE_INTERFACE_NAME, handlers)],
            # If ports could be reused, two emulators might be given the same one.
            options=[("grpc.so_reuseport", 0)],
        )
        port = self._server.add_insecure_port("127.0.0.1:0")
        self._server.start()
        self.table: dict[str, Any] = {
            "driver": "daqmx",
            "server": f"127.0.0.1:{port}",
            "timeout_s": _CLIENT_TIMEOUT_S,
        }

    def close(self) -> None:
        """Stop serving, and stop every task so that no watchdog's timer is left running."""
        self._server.stop(grace=None).wait()
        self._workers.shutdown()
        with self.hardware.lock:
            for task in self.hardware.tasks.values():
                self.hardware.stop(task)

    def _handler(self, name: str, call: Call) -> Any:
        """Return gRPC's handler for one call, which decodes its request and encodes its reply."""
        reply_type = getattr(nidaqmx_pb2, f"{name}Response")
        return grpc.unary_unary_rpc_method_handler(
            functools.partial(self._answer, name, call),
            request_deserializer=getattr(nidaqmx_pb2, f"{name}Request").FromString,
            response_serializer=lambda fields: reply_type(**fields).SerializeToString(),
        )

    def _answer(self, name: str, call: Call, request: Any, context: Any) -> dict[str, Any]:
        """Carry out one request, with any delay and fault, and return the fields of its reply."""
        is_exchange = name.startswith(("Read", "Write"))
        if is_exchange and self._latency_s:
            time.sleep(self._latency_s)

        try:
            with self.hardware.lock:
                self.requests[name] += 1
                # This is checked under the lock, so that a request which the client has given up
                # on cannot take effect after the client's next one.
                if not context.is_active() or context.time_remaining() <= 0:
                    context.abort(grpc.StatusCode.DEADLINE_EXCEEDED, "The client has given up.")
                fault = self._faults.next() if is_exchange else None
                reply = self._carry_out(call, request, fault)
        except RefusalError as refusal:
            context.set_trailing_metadata([("ni-error", str(refusal.code))])
            context.abort(grpc.StatusCode.UNKNOWN, str(refusal))

        if fault is None:
            return reply
        return _spoil(reply, fault, context)

    def _carry_out(self, call: Call, request: Any, fault: str | None) -> dict[str, Any]:
        """Do to the hardware what a request with this fault does, and return its reply."""
        if fault in ("unplug", "reset"):
            # Only the device that the request is for goes away.
            frame = self._service.task(request).frame
            if fault == "reset":
                call(request)
                self._live.finish_step()
                self.hardware.reset(frame)
            raise self.hardware.unplug(frame, UNPLUGGED_S)

        if fault == "timeout":
            return {}  # The request is lost. `_spoil` then holds this reply back.
        reply = call(request)
        return {} if reply is None else reply


def _spoil(reply: dict[str, Any], fault: str, context: Any) -> dict[str, Any]:
    """Cut a reply short, drop its connection, or hold it back until the client has given up."""
    if fault == "cut":
        # HTTP/2 delivers no half message, so the client gets a whole one with too little in it.
        values = reply.get("read_array")
        if values is None:
            return {}
        return {**reply, "read_array": values[: len(values) // 2]}

    if fault == "drop":
        context.abort(grpc.StatusCode.UNAVAILABLE, "Socket closed")

    given_up = threading.Event()
    if context.add_callback(given_up.set):
        given_up.wait()
    return reply


def serve(device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> DeviceServer:
    """Start the device server."""
    return DeviceServer(device, live, faults, latency_s)
