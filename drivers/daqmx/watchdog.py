"""A chassis's watchdog, which puts the analog outputs at 0 V once this process stops feeding it."""

import contextlib
import threading

from nidaqmx.constants import WatchdogAOExpirState
from nidaqmx.system.watchdog import AOExpirationState

from drivers.daqmx.banks import OutputBank
from drivers.daqmx.faults import NiError

#: The watchdog is fed this often within its timeout, so that a few late feeds do no harm.
_FEEDS_PER_TIMEOUT = 5


def watchdog_label(bank: OutputBank) -> str:
    """Return the label of the watchdog task that guards this bank."""
    return f"{bank.frame}-watchdog"


class Watchdog:
    """Watches over the outputs in `bank`, which are those of one chassis, once it is made.

    A thread of its own "feeds" it, by restarting its countdown, so that a pause or a slow operator
    does not let it expire.
    """

    def __init__(self, bank: OutputBank, timeout_s: float) -> None:
        self._task = bank.host.watchdog(watchdog_label(bank), bank.frame, timeout_s)
        # No digital line is given a state to expire to. Whichever level the trigger was given, that
        # would make a step half of the time.
        zero_volts = [
            AOExpirationState(channel, 0.0, WatchdogAOExpirState.VOLTAGE)
            for channel in bank.channels
        ]
        self._task.cfg_watchdog_ao_expir_states(zero_volts)
        self._task.start()

        self._done = threading.Event()
        self._thread = threading.Thread(
            target=self._feed,
            args=(timeout_s / _FEEDS_PER_TIMEOUT,),
            name=f"watchdog of {bank.frame}",
            daemon=True,
        )
        self._thread.start()

    def stop(self) -> None:
        """Disarm the watchdog. If the link is dead it stays armed, and so zeroes the outputs."""
        self._done.set()
        self._thread.join()
        with contextlib.suppress(NiError):
            self._task.stop()

    def _feed(self, period_s: float) -> None:
        while not self._done.wait(period_s):
            # The rig's own next exchange meets the same fault, and knows what to do about it.
            with contextlib.suppress(NiError):
                self._task.reset_timer()
