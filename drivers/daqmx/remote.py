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
#: The shortest deadline for connecting and configuring, which take longer than an exchange.
_SETUP_S = 1.0
#: The shortest deadline for resetting a device, which takes far longer still.
_RESET_S = 60.0


class DeadlineChannel:
    """As much of `grpc.Channel` as nidaqmx uses.

    An interceptor could set the deadlines too. But each task makes stubs for hundreds of methods,
    and asks three times for the driver's version. This class does each of those once, on first use,
    which keeps a reconnection short.
    """

    def __init__(self, server: str, timeout_s: float) -> None:
        # The scheme is spelled out so that a host named `unix` stays a host.
        self._channel = grpc.insecure_channel(f"dns:///{server}", options=_OPTIONS)
        self._timeout_s = timeout_s
        #: What nidaqmx has been given for each method.
        self._callers: dict[str, Callable[..., Any]] = {}
        #: gRPC's own stub for each method that has been called.
        self._stubs: dict[str, Callable[..., Any]] = {}
        self._version_replies: dict[int, Any] = {}

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        """Return a function that calls this method of the server. `codecs` are passed to gRPC."""
        if method not in self._callers:
            if method.endswith("/GetSystemInfoAttributeUInt32"):
                self._callers[method] = functools.partial(self._ask_version, method, codecs)
            else:
                self._callers[method] = functools.partial(self._call, method, codecs)
        return self._callers[method]

    def unary_stream(self, method: str, **codecs: Any) -> None:
        """Offer no stream. Streams carry DAQmx events, which have no deadline and are not used."""

    def close(self) -> None:
        self._channel.close()

    def _ask_version(
        self, method: str, codecs: dict[str, Any], request: Any, metadata: Any = None
    ) -> Any:
        """Return one part of the driver's version number, asking the server only the first time."""
        part = request.attribute_raw
        if part not in self._version_replies:
            self._version_replies[part] = self._call(method, codecs, request, metadata)
        return self._version_replies[part]

    def _call(self, method: str, codecs: dict[str, Any], request: Any, metadata: Any = None) -> Any:
        if method not in self._stubs:
            self._stubs[method] = self._channel.unary_unary(method, **codecs)
        deadline_s = self._deadline_s(method, request)
        return self._stubs[method](request, metadata=metadata, timeout=deadline_s)

    def _deadline_s(self, method: str, request: Any) -> float:
        _, _, name = method.rpartition("/")
        if name.startswith(("Read", "Write")):
            return request.timeout  # These requests carry a timeout of their own.
        if name == "ResetDevice":
            return max(self._timeout_s, _RESET_S)
        return max(self._timeout_s, _SETUP_S)
