"""A rig that only another thread has used is still made safe before a signal kills the process."""

import faulthandler
import os
import signal
import threading
from pathlib import Path

import pytest

from drivers.endings.signals import handling_signals
from drivers.rig.interrupts import InterruptGuard
from tests.drivers.endings.held_rigs import HeldRig, in_a_thread

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]


def status_of_child(script):
    """Run a function in a forked child, and return its exit status, or minus the signal that killed it."""
    child = os.fork()
    if child == 0:
        try:
            faulthandler.disable()
            for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
                signal.signal(number, signal.SIG_DFL)
            signal.alarm(60)
            os._exit(script() or 0)
        finally:
            os._exit(99)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def opened_in_a_thread():
    """Return a rig's open block of signal handling. Ending the rig writes its reason to a file."""
    held = HeldRig().listed()
    held.owner.end = lambda stop: Path("ended").write_text(stop.name, encoding="utf-8")
    handling = handling_signals(held.guard)
    assert in_a_thread(handling.__enter__)
    return handling


def die_of(number):
    signal.raise_signal(number)
    threading.Event().wait()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
@pytest.mark.parametrize("earlier", ["none", "in a thread", "in the main thread"])
def test_the_rig_is_ended_and_then_the_signal_kills_the_process(name, earlier):
    number = getattr(signal, name)

    def script():
        if earlier == "in a thread":
            opened_in_a_thread().__exit__(None, None, None)
        handling = opened_in_a_thread()
        if earlier == "in the main thread":
            with handling_signals(InterruptGuard()):
                pass
        die_of(number)
        return handling

    assert status_of_child(script) == -number
    assert Path("ended").read_text(encoding="utf-8") == name


def test_a_signal_after_the_session_has_closed_just_kills():
    def script():
        opened_in_a_thread().__exit__(None, None, None)
        die_of(signal.SIGTERM)

    assert status_of_child(script) == -signal.SIGTERM
    assert not Path("ended").exists()


@pytest.mark.parametrize("installed", ["before", "meanwhile"])
def test_a_handler_of_the_programs_own_is_left_in_place(installed):
    def script():
        heard = []
        if installed == "before":
            signal.signal(signal.SIGHUP, lambda number, frame: heard.append(number))
        handling = opened_in_a_thread()
        if installed == "meanwhile":
            signal.signal(signal.SIGHUP, lambda number, frame: heard.append(number))
        signal.raise_signal(signal.SIGHUP)
        handling.__exit__(None, None, None)
        signal.raise_signal(signal.SIGHUP)
        return len(heard)

    assert status_of_child(script) == 2


def test_a_signal_to_a_forked_child_kills_it_and_ends_no_rig_of_its_parent():
    def script():
        handling = opened_in_a_thread()
        child = os.fork()
        if child == 0:
            signal.raise_signal(signal.SIGTERM)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        handling.__exit__(None, None, None)
        return -status

    assert status_of_child(script) == signal.SIGTERM
    assert not Path("ended").exists()
