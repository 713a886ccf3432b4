"""A Prologix GPIB adapter, with a 34970A on its bus."""

import re

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.mainframe import Hp34970a
from sim_backend.emulators.scpi.parser import Code, ScpiError

#: The 34970A's address on the bus.
GPIB_ADDRESS = 9


class Prologix(Hp34970a):
    """The adapter and its instrument as one. Lines that start with `++` are for the adapter.

    The adapter starts with the wrong settings, as another user might have left it.
    """

    serial_ending = "\n"

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._adapter = {"savecfg": "1", "mode": "0", "auto": "1", "addr": "5"}
        self._adapter |= dict.fromkeys(("eoi", "eos", "eot_enable", "read_tmo_ms"), "0")
        #: How many settings have been written to the adapter's EEPROM.
        self.saved = 0
        #: The last message that reached the instrument.
        self.passed_on = ""
        self._unread: str | None = None

    def run(self, message: str) -> str | None:
        """Obey a line or pass it on to the instrument, and return any reply that is fetched."""
        if message.startswith("++"):
            name, _, value = message.removeprefix("++").strip().partition(" ")
            return self._obey(name, value)

        if self._reaches_instrument():
            if self._unread is not None:
                self.report(ScpiError(Code.QUERY_INTERRUPTED))
            # The adapter drops each plus sign, and passes on whatever follows an escape character.
            self.passed_on = re.sub(r"\x1b(.)|\+", r"\1", message)
            self._unread = super().run(self.passed_on)

        if self._adapter["auto"] == "1":
            return self._fetch_reply()
        return None

    def _obey(self, name: str, value: str) -> str | None:
        """Carry out one of the adapter's own commands. A setting with no value is a query."""
        if name == "read":
            return self._fetch_reply()
        if name not in self._adapter:
            return "Unrecognized command"
        if not value:
            return self._adapter[name]
        self._adapter[name] = value
        if self._adapter["savecfg"] == "1":
            self.saved += 1
        return None

    def _reaches_instrument(self) -> bool:
        """Say whether the adapter is the bus's controller, and has the instrument's address."""
        return self._adapter["mode"] == "1" and self._adapter["addr"] == str(GPIB_ADDRESS)

    def _fetch_reply(self) -> str | None:
        """Make the instrument talk, and return its reply. With none to give, it queues an error."""
        if not self._reaches_instrument():
            return None
        reply = self._unread
        self._unread = None
        if reply is None:
            self.report(ScpiError(Code.QUERY_UNTERMINATED))
        return reply
