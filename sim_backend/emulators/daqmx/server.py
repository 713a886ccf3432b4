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
from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.live import LiveBench

_UNPLUGGED_S = 0.15
# Generous, so that a loaded machine is not taken for a fault.
_CLIENT_TIMEOUT_S = 10.0
_WORKERS = 8


class DeviceServer:
    """Only reads and writes are delayed or spoiled. Opening takes dozens of calls, and would never get through."""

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
            # With it, two emulators could be given one port.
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
        self._server.stop(grace=None).wait()
        self._workers.shutdown()
        with self.hardware.lock:
            for task in self.hardware.tasks.values():
                self.hardware.stop(task)

    def _handler(self, name: str, call: Call) -> Any:
        reply_type = getattr(nidaqmx_pb2, f"{name}Response")
        return grpc.unary_unary_rpc_method_handler(
            functools.partial(self._answer, name, call),
            request_deserializer=getattr(nidaqmx_pb2, f"{name}Request").FromString,
            response_serializer=lambda fields: reply_type(**fields).SerializeToString(),
        )

    def _answer(self, name: str, call: Call, request: Any, context: Any) -> dict[str, Any]:
        is_exchange = name.startswith(("Read", "Write"))
        if is_exchange and self._latency_s:
            time.sleep(self._latency_s)
        try:
            with self.hardware.lock:
                self.requests[name] += 1
                # Checked under the lock, so that a request given up on cannot land after the client's next one.
                if not context.is_active() or context.time_remaining() <= 0:
                    context.abort(grpc.StatusCode.DEADLINE_EXCEEDED, "The client has given up.")
                fault = self._faults.next() if is_exchange else None
                if fault in ("unplug", "reset"):
                    raise self._take_away(request, call, restart=fault == "reset")
                reply = {} if fault == "timeout" else call(request) or {}
        except RefusalError as refusal:
            context.set_trailing_metadata([("ni-error", str(refusal.code))])
            context.abort(grpc.StatusCode.UNKNOWN, str(refusal))
        return reply if fault is None else _spoil(reply, fault, context)

    def _take_away(self, request: Any, call: Call, *, restart: bool) -> RefusalError:
        """Only the device that the request is for goes away."""
        frame = self._service.task(request).frame
        if restart:
            call(request)
            self._live.finish_step()
            self.hardware.reset(frame)
        return self.hardware.unplug(frame, _UNPLUGGED_S)


def _spoil(reply: dict[str, Any], fault: str, context: Any) -> dict[str, Any]:
    if fault == "cut":
        # HTTP/2 delivers no half message. What can reach a client is a whole one with too little in it.
        values = reply.get("read_array")
        return {} if values is None else {**reply, "read_array": values[: len(values) // 2]}
    if fault == "drop":
        context.abort(grpc.StatusCode.UNAVAILABLE, "Socket closed")
    given_up = threading.Event()
    if context.add_callback(given_up.set):
        given_up.wait()
    return reply


def serve(device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> DeviceServer:
    return DeviceServer(device, live, faults, latency_s)
