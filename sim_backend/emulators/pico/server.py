"""Run the firmware, and carry out what it does to its hardware, in its own time.

The Pico's clock runs on by each frame and each wait, and catches up with the wall clock only while the firmware waits
for the host. So a slow computer gives the network no more time to settle. A reply is held back until the wall clock has
caught up in turn, so that a wait costs the host what it would cost on a bench.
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
from sim_backend.emulators.pico.interpreter import Interpreter
from sim_backend.emulators.pico.stand_ins import messages
from sim_backend.emulators.pico.usb import ResetError, Usb
from sim_backend.emulators.pty import Pty

#: The least that a call in MicroPython takes on a Pico.
_CALL_S = 3e-6
_START_S = 60.0


class PicoServer:
    def __init__(self, device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> None:
        self._live = live
        self._faults = faults
        self._latency_s = latency_s
        with live as bench:
            seed = bench.state().seed
            self.carrier = Carrier(bench, seed)
        self._board_id = hashlib.sha256(str(seed).encode()).digest()[:8]
        self._flash = tempfile.TemporaryDirectory(prefix="twinrig-pico-")
        #: The Pico's file system.
        self.flash = Path(self._flash.name)
        copy_firmware(self.flash)
        self._pty = Pty(device)
        self.table: dict[str, Any] = {"driver": "pico", "port": str(self._pty.link)}
        #: How many times it has started.
        self.boots = 0
        self._now_s = self._watchdog_s = self._fed_s = 0.0
        self._closing, self._resetting, self._running = (
            threading.Event(),
            threading.Event(),
            threading.Event(),
        )
        self._bell, self._bell_push = socket.socketpair()
        self._interpreter = Interpreter(self.flash, self._board_id)
        self._thread = threading.Thread(target=self._run, name="Pico emulator", daemon=True)
        self._thread.start()
        if not self._running.wait(_START_S):
            self.close()
            raise HardwareError(
                "the emulated Pico's MicroPython did not start; reinstall twinrig's `emulators` extra"
            )

    @property
    def violations(self) -> list[str]:
        return self.carrier.violations

    def reset(self) -> None:
        """Press the reset button, wherever the firmware is. Returns once the Pico is back on the bus."""
        self._running.clear()
        self._resetting.set()
        self._bell_push.send(b"!")
        self._running.wait(_START_S)

    def close(self) -> None:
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
        while True:
            try:
                self._serve()
            except ResetError:
                with self._live.lock:
                    self._pass(0.0)
                    self.carrier.release()
                self._pty.disconnect()
            finally:
                self._interpreter.close()
            self._resetting.clear()
            if self._closing.is_set():
                return
            self._interpreter = Interpreter(self.flash, self._board_id)

    def _serve(self) -> None:
        usb = Usb(self._pty, self._faults)
        interpreter = self._interpreter
        self._watchdog_s = math.inf
        request = interpreter.next_request()
        # If the reset has switched the boards on. A Pico takes longer than this to start and be found on the bus.
        time.sleep(self.carrier.clearing_s)
        self._now_s = time.perf_counter()
        self._pty.connect()
        self.boots += 1
        self._running.set()
        while not self._resetting.is_set():
            if (data := self._carry_out(usb, *request)) is not None:
                interpreter.answer(round(1e6 * self._now_s), self.carrier.trigger, data)
            if self._now_s >= self._fed_s + self._watchdog_s:
                break
            request = interpreter.next_request()
        raise ResetError

    def _carry_out(self, usb: Usb, kind: int, value: int, data: bytes) -> bytes | None:
        """Returns the data for the answer, if the firmware is waiting for one."""
        if kind == messages.FRAMES:
            frames = array("I", data)
            with self._live.lock:
                self._pass(0.0)
                answers = self.carrier.transfer(frames)
                self._pass(FRAME_S * len(frames))
            return array("I", answers).tobytes()
        if kind == messages.RECEIVE:
            self.carrier.check_at_rest()
            return self._receive(usb, math.inf if value == messages.FOR_EVER else value / 1e3)
        if kind == messages.LOOK:
            return b""
        if kind == messages.SLEEP:
            self._now_s += value / 1e6
        elif kind == messages.GPIO:
            with self._live.lock:
                self._pass(_CALL_S)
                self.carrier.set_gpio(value >> 1, bool(value & 1))
        elif kind == messages.SEND:
            if (ahead_s := self._now_s + self._latency_s - time.perf_counter()) > 0:
                time.sleep(ahead_s)
            usb.send(data)
        elif kind == messages.FEED:
            self._fed_s = self._now_s
            self._watchdog_s = value / 1e3
        elif kind == messages.RESET:
            time.sleep(max(self._now_s - time.perf_counter(), 0.0))
            raise ResetError
        return None

    def _pass(self, seconds: float) -> None:
        """Let this much of the Pico's time pass, and bring the board up to it."""
        self._now_s += seconds
        self._live.advance(self._now_s)
        self.carrier.follow()

    def _receive(self, usb: Usb, wait_s: float) -> bytes:
        wait_s = max(min(wait_s, self._fed_s + self._watchdog_s - self._now_s), 0.0)
        bell = self._bell.fileno()
        port = self._pty.ends[0]
        ready = select.select([bell, port], [], [], None if wait_s == math.inf else wait_s)[0]
        due_s = self._now_s + wait_s
        self._now_s = max(self._now_s, time.perf_counter())
        # Time that the computer lost is not the firmware's fault, and must not set off its watchdog.
        self._fed_s += max(self._now_s - due_s - _CALL_S, 0.0)
        if bell in ready:
            self._bell.recv(64)
        return usb.receive() if port in ready else b""
