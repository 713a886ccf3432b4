"""A GPIB instrument behind a Prologix adapter, which is itself on a serial port or a socket.

The commands are from the Prologix GPIB-USB Controller User Manual. That `++savecfg 0` spares the adapter's EEPROM
is not confirmed, and nor is anything about the Ethernet model.
"""

import math
from collections.abc import Sequence

from drivers.scpi.wire import Wire

_LONGEST_WAIT_MS = 3000


class PrologixWire:
    def __init__(self, wire: Wire, gpib_address: int, timeout_s: float) -> None:
        self.address = f"GPIB address {gpib_address} behind {wire.address}"
        self.cure = (
            "check that it is switched on, its GPIB cable and address, and the adapter's cable"
        )
        self._wire = wire
        wait_ms = min(math.ceil(timeout_s * 1000), _LONGEST_WAIT_MS)
        # The adapter keeps its last user's settings. Unless told not to, it also writes each change to its EEPROM.
        self._settings = ["savecfg 0", "mode 1", "auto 0", "eoi 1", "eos 2", "eot_enable 0"]
        self._settings += [f"read_tmo_ms {wait_ms}", f"addr {gpib_address}"]

    def resources(self) -> Sequence[str]:
        return self._wire.resources()

    def open(self) -> None:
        self._wire.open()
        self._wire.send("".join(["\n", *(f"++{setting}\n" for setting in self._settings)]).encode())

    def close(self) -> None:
        self._wire.close()

    def send(self, data: bytes) -> None:
        """The adapter drops a plus sign that is not escaped, and fetches a reply only when told to."""
        self._wire.send(data.replace(b"+", b"\x1b+") + b"++read eoi\n" * (b"?" in data))

    def receive(self, wait_s: float) -> bytes:
        return self._wire.receive(wait_s)
