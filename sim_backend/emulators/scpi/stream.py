"""One byte stream into an instrument, with the faults of its link acted out."""

import time
from collections.abc import Callable
from typing import Literal

from sim_backend.emulators.link_faults import LateReplies, LinkFaults
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.parser import Code, ScpiError

#: What a fault can do to the link itself, which the server must then carry out.
LinkBreak = Literal["drop", "unplug"]


class Stream:
    """Cuts one client's bytes into messages, and passes the instrument's replies to `send`.

    Each message is delayed by `latency_s`. A `serial` link has the instrument's own line endings.
    """

    def __init__(
        self,
        instrument: Instrument,
        faults: LinkFaults,
        latency_s: float,
        send: Callable[[bytes], None],
        *,
        serial: bool = False,
    ) -> None:
        self._instrument = instrument
        self._faults = faults
        self._latency_s = latency_s
        self._send = send
        self._serial = serial
        self._unfinished_message = b""
        self._late_replies = LateReplies()
        self._replied_s = 0.0
        self._messages_since_reply = 0

    def feed(self, data: bytes) -> LinkBreak | None:
        """Answer the messages that these bytes complete, and return any break of the link.

        A message that overflows the instrument's buffer, or finds the instrument busy, is lost.
        """
        instrument = self._instrument
        ending = "\n"
        if self._serial:
            ending = instrument.serial_message_ending
        *messages, rest = (self._unfinished_message + data).split(ending.encode())
        self._unfinished_message = rest[: instrument.input_buffer]

        for message in messages:
            if len(message) >= instrument.input_buffer:
                instrument.report(ScpiError(Code.INPUT_OVERRUN))
            elif message.strip() and not self._too_soon():
                link_break = self._answer(message.decode("latin-1"))
                if link_break is not None:
                    return link_break
        return None

    def _too_soon(self) -> bool:
        """Count a message, and say whether it is lost because the instrument is still busy.

        Each message since the last reply keeps the instrument busy for `busy_s`. The time runs
        from that reply. If it ran from the message before, a thread that woke late would find two
        well-spaced messages waiting, and lose one.
        """
        busy_s = self._messages_since_reply * self._instrument.busy_s
        self._messages_since_reply += 1
        return time.perf_counter() - self._replied_s < busy_s

    def _answer(self, message: str) -> LinkBreak | None:
        """Carry out one message as its fault allows, and return any break of the link."""
        fault = self._faults.next()
        if fault == "unplug":
            return "unplug"
        if fault == "timeout":
            return None

        if self._latency_s:
            time.sleep(self._latency_s)
        answer = self._instrument.run(message)
        if fault == "reset":
            self._instrument.restart()
            return "unplug"
        if fault == "drop":
            return "drop"

        due = self._late_replies.due(self._encode(answer), fault)
        if due:
            self._replied_s = time.perf_counter()
            self._messages_since_reply = 0
            self._send(due)
        return None

    def _encode(self, answer: str | None) -> bytes:
        if answer is None:
            return b""
        if self._serial:
            return (answer + self._instrument.serial_ending).encode()
        return (answer + "\n").encode()
