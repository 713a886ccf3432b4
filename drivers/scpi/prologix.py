"""A GPIB instrument behind a Prologix adapter, which is itself on a serial port or a socket.

The commands are from the Prologix GPIB-USB Controller User Manual. That `++savecfg 0` spares the
adapter's EEPROM is not confirmed, and nor is anything about the Ethernet model.
"""

import math
from collections.abc import Sequence

from drivers.scpi.wire import Wire

#: The longest read timeout that the adapter takes.
_LONGEST_WAIT_MS = 3000
#: Has the adapter pass the next character on to the instrument.
_ESCAPE = b"\x1b"


class PrologixWire:
    """A wire to the instrument at `gpib_address`, made of the `wire` to its adapter."""

    def __init__(self, wire: Wire, gpib_address: int, timeout_s: float) -> None:
        self.address = f"GPIB address {gpib_address} behind {wire.address}"
        self.cure = (
            "check that it is switched on, its GPIB cable and address, and the adapter's cable"
        )
        self._wire = wire
        wait_ms = min(math.ceil(timeout_s * 1000), _LONGEST_WAIT_MS)
        # The adapter keeps its last user's settings, so each one that matters is sent.
        self._adapter_settings = [
            "savecfg 0",  # Do not write each change to the EEPROM.
            "mode 1",  # Be the controller of the bus.
            "auto 0",  # Fetch a reply only when told to.
            "eoi 1",  # Signal the end of each message on the bus.
            "eos 2",  # End each message in a line feed.
            "eot_enable 0",  # Add nothing to a reply.
            f"read_tmo_ms {wait_ms}",
            f"addr {gpib_address}",
        ]

    def resources(self) -> Sequence[str]:
        return self._wire.resources()

    def open(self) -> None:
        self._wire.open()
        commands = "".join(f"++{setting}\n" for setting in self._adapter_settings)
        self._wire.send(f"\n{commands}".encode())

    def close(self) -> None:
        self._wire.close()

    def send(self, data: bytes) -> None:
        """Send a message, and have the adapter fetch the reply if the message holds a query."""
        message = data.replace(b"+", _ESCAPE + b"+")  # The adapter would drop a bare plus sign.
        if b"?" in data:
            message += b"++read eoi\n"
        self._wire.send(message)

    def receive(self, wait_s: float) -> bytes:
        return self._wire.receive(wait_s)
