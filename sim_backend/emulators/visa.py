"""A QDAC-II, a DAQ970A and an E36312A, each on a loopback socket."""

import contextlib
import socket
from collections.abc import Sequence
from functools import partial
from typing import Any

from sim_backend.emulators.link_faults import UNPLUGGED_S, LinkFaults
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.mainframe import Daq970a
from sim_backend.emulators.scpi.rack import device_table, layout, make_instrument
from sim_backend.emulators.scpi.server import ThreadedServer
from sim_backend.emulators.scpi.stream import Stream

__all__ = ["layout", "serve"]

_HOST = "127.0.0.1"
#: More than a client sends at once.
_READ_BYTES = 65536
#: While the instrument is unplugged, waiting callers are turned away in this many rounds.
_REFUSAL_ROUNDS = 15


def serve(device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> "SocketServer":
    """Start one instrument on a socket."""
    return SocketServer(make_instrument(device, live, Daq970a), faults, latency_s)


class SocketServer(ThreadedServer):
    """Serves one SCPI instrument on a raw TCP socket, to any number of clients."""

    def __init__(self, instrument: Instrument, faults: LinkFaults, latency_s: float) -> None:
        super().__init__(instrument)
        self._new_stream = partial(Stream, instrument, faults, latency_s)
        self._clients: dict[socket.socket, Stream] = {}
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        _, port = self._listener.getsockname()
        self.table = device_table(
            instrument, resource=f"TCPIP::{_HOST}::{port}::SOCKET", visa_library="py"
        )
        self._thread.start()

    def close(self) -> None:
        super().close()
        self._listener.close()

    def _watched(self) -> Sequence[Any]:
        return [self._listener, *self._clients]

    def _attend(self, ready: Sequence[Any]) -> None:
        # The oldest connection is heard first. What a client sent before it gave up and
        # reconnected is thus carried out before what it sends next.
        for client in list(self._clients):
            if client in ready and client in self._clients:
                self._hear(client)

        if self._listener in ready:
            caller = self._accept()
            if caller is not None:
                self._clients[caller] = self._new_stream(partial(_send, caller))

    def _hear(self, client: socket.socket) -> None:
        """Answer what this client has sent, or close its connection if it has hung up."""
        try:
            data = client.recv(_READ_BYTES)
        except OSError:
            data = b""
        if not data:
            self._drop(client)
            return

        link_break = self._clients[client].feed(data)
        if link_break == "drop":
            self._drop(client)
        elif link_break == "unplug":
            self._unplug()

    def _drop(self, client: socket.socket) -> None:
        del self._clients[client]
        client.close()

    def _accept(self) -> socket.socket | None:
        """Return the connection of a caller who is waiting, or None if there is none."""
        try:
            client, _ = self._listener.accept()
        except OSError:
            return None
        client.setblocking(False)
        with contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return client

    def _unplug(self) -> None:
        """Drop every client, and turn callers away for a while.

        The port stays open meanwhile, because another program could take a free one.
        """
        self._disconnect()
        for _ in range(_REFUSAL_ROUNDS):
            self._closing.wait(UNPLUGGED_S / _REFUSAL_ROUNDS)
            while caller := self._accept():
                caller.close()

    def _disconnect(self) -> None:
        while self._clients:
            client, _ = self._clients.popitem()
            client.close()


def _send(client: socket.socket, data: bytes) -> None:
    # A client that is gone, or never reads, loses its reply and holds up nobody.
    with contextlib.suppress(OSError):
        client.sendall(data)
