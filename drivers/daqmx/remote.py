"""A gRPC channel on which every call has a deadline. nidaqmx itself sets none."""

import functools
from collections.abc import Callable
from typing import Any

import grpc

_OPTIONS = [
    # `http_proxy` would otherwise capture even loopback.
    ("grpc.enable_http_proxy", 0),
    # A shared connection would hand its back-off after a failure on to the next attempt.
    ("grpc.use_local_subchannel_pool", 1),
    # Only the caller knows what is safe to send again.
    ("grpc.enable_retries", 0),
]
# Connecting and configuring take longer than an exchange, however short `timeout_s` is made.
_SETUP_S = 1.0
_RESET_S = 60.0


class DeadlineChannel:
    """As much of `grpc.Channel` as nidaqmx uses.

    An interceptor would do, but each task makes stubs for hundreds of methods and asks three times
    for the driver's version. Doing each once, on first use, keeps a reconnection short.
    """

    def __init__(self, server: str, timeout_s: float) -> None:
        # The scheme is spelled out so that a host named `unix` stays a host.
        self._channel = grpc.insecure_channel(f"dns:///{server}", options=_OPTIONS)
        self._timeout_s = timeout_s
        self._methods: dict[str, Callable[..., Any]] = {}
        self._stubs: dict[str, Callable[..., Any]] = {}
        self._version: dict[int, Any] = {}

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        if method not in self._methods:
            call = (
                self._ask_version
                if method.endswith("/GetSystemInfoAttributeUInt32")
                else self._call
            )
            self._methods[method] = functools.partial(call, method, codecs)
        return self._methods[method]

    def unary_stream(self, method: str, **codecs: Any) -> None:
        """Streams carry DAQmx events, which have no deadline and are not used."""

    def close(self) -> None:
        self._channel.close()

    def _ask_version(
        self, method: str, codecs: dict[str, Any], request: Any, metadata: Any = None
    ) -> Any:
        if request.attribute_raw not in self._version:
            self._version[request.attribute_raw] = self._call(method, codecs, request, metadata)
        return self._version[request.attribute_raw]

    def _call(self, method: str, codecs: dict[str, Any], request: Any, metadata: Any = None) -> Any:
        if method not in self._stubs:
            self._stubs[method] = self._channel.unary_unary(method, **codecs)
        return self._stubs[method](
            request, metadata=metadata, timeout=self._deadline_s(method, request)
        )

    def _deadline_s(self, method: str, request: Any) -> float:
        name = method.rpartition("/")[2]
        if name.startswith(("Read", "Write")):
            return request.timeout
        return max(self._timeout_s, _RESET_S if name == "ResetDevice" else _SETUP_S)
