"""Run the firmware, and carry out what it does to its hardware, by the Pico's own clock.

That clock moves on with each SPI frame and each wait, and catches up with the wall clock only while
the firmware waits for the host, which is twinrig's driver. So a slow computer gives the network no
more time to settle. A reply is held back until the wall clock has caught up in turn, so that a wait
costs the host what it would cost on a bench.
"""

import hashlib
import math
import select
import socket
import tempfile
import threading
import time
from array import array
from pathlib import Path
from typing import Any

from drivers.errors import HardwareError
from drivers.pico.flash import copy_firmware
from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.pico.carrier import FRAME_S, Carrier
from sim_backend.emulators.pico.interpreter import Interpreter, Request
from sim_backend.emulators.pico.stand_ins import messages
from sim_backend.emulators.pico.usb import ResetError, Usb
from sim_backend.emulators.pty import Pty

#: The least that a call in MicroPython takes on a Pico.
_CALL_S = 3e-6
#: The longest wait for MicroPython to start. It is generous, for the sake of a loaded machine.
_START_S = 60.0
#: The length of a Pico's unique ID.
_BOARD_ID_BYTES = 8


class PicoServer:
    """Serves an emulated Pico on a pty, from a thread of its own, and restarts it after a reset."""

    def __init__(self, device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> None:
        self._live = live
        self._faults = faults
        self._latency_s = latency_s
        with live as bench:
            seed = bench.state().seed
            self.carrier = Carrier(bench, seed)
        self._board_id = hashlib.sha256(str(seed).encode()).digest()[:_BOARD_ID_BYTES]

        self._flash = tempfile.TemporaryDirectory(prefix="twinrig-pico-")
        #: The Pico's file system.
        self.flash = Path(self._flash.name)
        copy_firmware(self.flash)
        self._pty = Pty(device)
        self.table: dict[str, Any] = {"driver": "pico", "port": str(self._pty.link)}

        #: How many times the Pico has started.
        self.boots = 0
        #: The Pico's clock, on the scale of `time.perf_counter`.
        self._now_s = 0.0
        self._watchdog_timeout_s = 0.0
        self._watchdog_fed_s = 0.0

        self._closing = threading.Event()
        self._resetting = threading.Event()
        self._running = threading.Event()
        # A byte sent to `_bell_push` wakes the thread while it waits for the host.
        self._bell, self._bell_push = socket.socketpair()
        self._interpreter = Interpreter(self.flash, self._board_id)
        self._thread = threading.Thread(target=self._run, name="Pico emulator", daemon=True)
        self._thread.start()
        if not self._running.wait(_START_S):
            self.close()
            raise HardwareError(
                "the emulated Pico's MicroPython did not start; "
                "reinstall twinrig's `emulators` extra"
            )

    @property
    def violations(self) -> list[str]:
        """Each thing that the firmware has done against a data sheet or the wiring."""
        return self.carrier.violations

    def reset(self) -> None:
        """Press the reset button, wherever the firmware is, and wait until the Pico is back."""
        self._running.clear()
        self._resetting.set()
        self._bell_push.send(b"!")
        self._running.wait(_START_S)

    def close(self) -> None:
        """Stop the firmware, and remove its port and its files. A second call does nothing."""
        if not self._closing.is_set():
            self._closing.set()
            self._resetting.set()
            self._bell_push.send(b"!")
            self._interpreter.stop()
            self._thread.join()
            for owned in (self._bell, self._bell_push, self._pty):
                owned.close()
            self._flash.cleanup()

    def _run(self) -> None:
        """Run the firmware, and start it again after each reset until the server is closed."""
        while True:
            try:
                self._serve()
            except ResetError:
                with self._live.lock:
                    self._advance()
                    self.carrier.release()
                self._pty.disconnect()
            finally:
                self._interpreter.close()
            self._resetting.clear()
            if self._closing.is_set():
                return
            self._interpreter = Interpreter(self.flash, self._board_id)

    @property
    def _watchdog_due_s(self) -> float:
        return self._watchdog_fed_s + self._watchdog_timeout_s

    def _serve(self) -> None:
        """Carry out the firmware's requests from its start until a reset raises `ResetError`."""
        usb = Usb(self._pty, self._faults)
        interpreter = self._interpreter
        self._watchdog_timeout_s = math.inf
        request = interpreter.next_request()

        # A reset may have switched the boards on. A real Pico takes longer to start and appear on
        # USB than the flip-flop then takes to clear.
        time.sleep(self.carrier.clearing_s)
        self._now_s = time.perf_counter()
        self._pty.connect()
        self.boots += 1
        self._running.set()

        while not self._resetting.is_set():
            data = self._carry_out(usb, request)
            if data is not None:
                interpreter.answer(round(1e6 * self._now_s), self.carrier.trigger, data)
            if self._now_s >= self._watchdog_due_s:
                break  # The firmware did not feed its watchdog in time.
            request = interpreter.next_request()
        raise ResetError

    def _carry_out(self, usb: Usb, request: Request) -> bytes | None:
        """Carry out one request. Return the data of its answer, or None if it needs no answer."""
        kind, value, data = request
        if kind == messages.FRAMES:
            return self._transfer(data)
        if kind == messages.RECEIVE:
            self.carrier.check_at_rest()
            return self._receive(usb, wait_ms=value)
        if kind == messages.LOOK:
            return b""  # Every answer carries the time and the trigger, which is all that it asks.

        if kind == messages.SLEEP:
            self._now_s += value / 1e6
        elif kind == messages.GPIO:
            gpio, level = divmod(value, 2)
            with self._live.lock:
                self._advance(_CALL_S)
                self.carrier.set_gpio(gpio, bool(level))
        elif kind == messages.SEND:
            _sleep_until(self._now_s + self._latency_s)
            usb.send(data)
        elif kind == messages.FEED:
            self._watchdog_fed_s = self._now_s
            self._watchdog_timeout_s = value / 1e3
        elif kind == messages.RESET:
            _sleep_until(self._now_s)
            raise ResetError
        return None

    def _advance(self, seconds: float = 0.0) -> None:
        """Let this much of the Pico's time pass, and bring the board up to the Pico's clock."""
        self._now_s += seconds
        self._live.advance(self._now_s)
        self.carrier.follow()

    def _transfer(self, packed_frames: bytes) -> bytes:
        """Send SPI frames to the converters, and return their answers, packed in the same way."""
        frames = array("I", packed_frames)
        with self._live.lock:
            self._advance()
            answers = self.carrier.transfer(frames)
            self._advance(FRAME_S * len(frames))
        return array("I", answers).tobytes()

    def _receive(self, usb: Usb, wait_ms: int) -> bytes:
        """Wait for bytes from the host and return them. A reset or the watchdog ends the wait."""
        asked_s = math.inf if wait_ms == messages.FOR_EVER else wait_ms / 1e3
        wait_s = max(min(asked_s, self._watchdog_due_s - self._now_s), 0.0)
        bell = self._bell.fileno()
        port = self._pty.our_end
        timeout_s = None if wait_s == math.inf else wait_s
        ready, _, _ = select.select([bell, port], [], [], timeout_s)

        due_s = self._now_s + wait_s
        self._now_s = max(self._now_s, time.perf_counter())
        # If the computer overslept, that is not the firmware's fault, so the watchdog is put off.
        overslept_s = max(self._now_s - due_s - _CALL_S, 0.0)
        self._watchdog_fed_s += overslept_s

        if bell in ready:
            self._bell.recv(64)  # Empty the bell, or the next wait would end at once.
        if port in ready:
            return usb.receive()
        return b""


def _sleep_until(moment_s: float) -> None:
    """Wait until `time.perf_counter` has reached this moment."""
    ahead_s = moment_s - time.perf_counter()
    if ahead_s > 0:
        time.sleep(ahead_s)
