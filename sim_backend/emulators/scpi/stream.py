"""One byte stream into an instrument, with the faults of its link acted out."""

import time
from collections.abc import Callable
from typing import Literal

from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.parser import ScpiError

UNPLUGGED_S = 0.15


class Stream:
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
        self._heard = b""
        #: Sent when the client next speaks, which is after it has given up, whatever its timeout.
        self._late = b""
        self._replied_s = 0.0
        self._unanswered = 0

    def feed(self, data: bytes) -> Literal["drop", "unplug"] | None:
        """Answer the messages that these bytes complete. Return what is to happen to the link, if anything."""
        instrument = self._instrument
        ending = instrument.serial_message_ending if self._serial else "\n"
        *messages, self._heard = (self._heard + data).split(ending.encode())
        self._heard = self._heard[: instrument.input_buffer]
        for message in messages:
            if len(message) >= instrument.input_buffer:
                instrument.report(ScpiError(-363))
            elif (
                message.strip()
                and not self._too_soon()
                and (fate := self._answer(message.decode("latin-1")))
            ):
                return fate
        return None

    def _too_soon(self) -> bool:
        """A busy instrument loses a message. It is timed from the last reply, so a late thread loses none unjustly."""
        self._unanswered += 1
        return (
            time.perf_counter() - self._replied_s < (self._unanswered - 1) * self._instrument.busy_s
        )

    def _answer(self, message: str) -> Literal["drop", "unplug"] | None:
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
        ending = self._instrument.serial_ending if self._serial else "\n"
        reply = b"" if answer is None else (answer + ending).encode()
        on_time = {"stale": 0, "cut": len(reply) // 2}.get(fault or "", len(reply))
        due = self._late + reply[:on_time]
        self._late = reply[on_time:]
        if due:
            self._replied_s = time.perf_counter()
            self._unanswered = 0
            self._send(due)
        return None
