"""A QDAC-II, a DAQ970A and an E36312A, each on a loopback socket."""

import contextlib
import socket
from collections.abc import Sequence
from functools import partial
from typing import Any

from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.mainframe import Daq970a
from sim_backend.emulators.scpi.rack import device_table, layout, make_instrument
from sim_backend.emulators.scpi.server import ThreadedServer
from sim_backend.emulators.scpi.stream import UNPLUGGED_S, Stream

__all__ = ["layout", "serve"]

_HOST = "127.0.0.1"


def serve(device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> "SocketServer":
    return SocketServer(make_instrument(device, live, Daq970a), faults, latency_s)


class SocketServer(ThreadedServer):
    def __init__(self, instrument: Instrument, faults: LinkFaults, latency_s: float) -> None:
        super().__init__(instrument)
        self._new_stream = partial(Stream, instrument, faults, latency_s)
        self._clients: dict[socket.socket, Stream] = {}
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        port = self._listener.getsockname()[1]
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
        # Oldest first, so that what a client sent before it gave up comes before what it sends next.
        for client in list(self._clients):
            if client in ready and client in self._clients:
                self._hear(client)
        if self._listener in ready and (caller := self._accept()):
            self._clients[caller] = self._new_stream(partial(_send, caller))

    def _hear(self, client: socket.socket) -> None:
        try:
            data = client.recv(65536)
        except OSError:
            data = b""
        fate = self._clients[client].feed(data) if data else "drop"
        if fate == "drop":
            del self._clients[client]
            client.close()
        elif fate == "unplug":
            self._unplug()

    def _accept(self) -> socket.socket | None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return None
        client.setblocking(False)
        with contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return client

    def _unplug(self) -> None:
        """Callers are turned away, but the port stays ours: another program could take a free one."""
        self._disconnect()
        for _ in range(15):
            self._closing.wait(UNPLUGGED_S / 15)
            while client := self._accept():
                client.close()

    def _disconnect(self) -> None:
        while self._clients:
            self._clients.popitem()[0].close()


def _send(client: socket.socket, data: bytes) -> None:
    # A client that is gone, or never reads, loses its reply and holds up nobody.
    with contextlib.suppress(OSError):
        client.sendall(data)
