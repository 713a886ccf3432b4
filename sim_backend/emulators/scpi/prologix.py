"""A Prologix GPIB adapter, with a 34970A on its bus."""

import re

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.mainframe import Hp34970a
from sim_backend.emulators.scpi.parser import ScpiError

GPIB_ADDRESS = 9


class Prologix(Hp34970a):
    """Lines that start with `++` are for the adapter. It is found as another user might have left it."""

    serial_ending = "\n"

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._adapter = {"savecfg": "1", "mode": "0", "auto": "1", "addr": "5"}
        self._adapter |= dict.fromkeys(("eoi", "eos", "eot_enable", "read_tmo_ms"), "0")
        #: Settings that were written to the adapter's EEPROM.
        self.saved = 0
        #: The last message that reached the instrument.
        self.passed_on = ""
        self._unread: str | None = None

    def run(self, message: str) -> str | None:
        if message.startswith("++"):
            return self._obey(*message[2:].strip().partition(" ")[::2])
        if self._reaches_instrument():
            if self._unread is not None:
                self.report(ScpiError(-410))
            self.passed_on = re.sub(r"\x1b(.)|\+", r"\1", message)
            self._unread = super().run(self.passed_on)
        return self._fetch_reply() if self._adapter["auto"] == "1" else None

    def _obey(self, name: str, value: str) -> str | None:
        if name == "read":
            return self._fetch_reply()
        if name not in self._adapter:
            return "Unrecognized command"
        if not value:
            return self._adapter[name]
        self._adapter[name] = value
        self.saved += self._adapter["savecfg"] == "1"
        return None

    def _reaches_instrument(self) -> bool:
        return self._adapter["mode"] == "1" and self._adapter["addr"] == str(GPIB_ADDRESS)

    def _fetch_reply(self) -> str | None:
        if not self._reaches_instrument():
            return None
        reply = self._unread
        self._unread = None
        if reply is None:
            self.report(ScpiError(-420))
        return reply
