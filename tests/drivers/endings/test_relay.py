"""A rig that only another thread has used is still made safe before a signal kills the process."""

import atexit
import faulthandler
import os
import signal
import threading
import time
from pathlib import Path

import pytest

from drivers.endings.signals import handling_signals
from drivers.rig.interrupts import InterruptGuard
from tests.drivers.endings.held_rigs import HeldRig, in_a_thread
from tests.drivers.rig.logged_bench import raised_by

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]


#: Keeps a child's blocks of signal handling from being closed as garbage.
OPEN_BLOCKS = []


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


def opened_in_a_thread(on_ending=lambda: None):
    """Return a rig's open block of signal handling. Ending the rig writes its reason to a file."""
    held = HeldRig().listed()

    def end(stop):
        on_ending()
        Path("ended").write_text(stop.name, encoding="utf-8")

    held.owner.end = end
    handling = handling_signals(held.guard)
    assert in_a_thread(handling.__enter__)
    OPEN_BLOCKS.append(handling)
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
        opened_in_a_thread()
        if earlier == "in the main thread":
            with handling_signals(InterruptGuard()):
                pass
        die_of(number)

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


def test_a_forked_child_with_a_rig_of_its_own_hears_its_own_signal():
    def child_script():
        opened_in_a_thread()
        die_of(signal.SIGTERM)

    def script():
        handling = opened_in_a_thread()
        status = status_of_child(child_script)
        handling.__exit__(None, None, None)
        return -status

    assert status_of_child(script) == signal.SIGTERM


def test_a_second_signal_does_not_kill_the_process_while_its_rigs_are_being_ended():
    def script():
        def close_and_signal_again():
            handling.__exit__(None, None, None)
            signal.raise_signal(signal.SIGTERM)

        handling = opened_in_a_thread(close_and_signal_again)
        die_of(signal.SIGTERM)

    assert status_of_child(script) == -signal.SIGTERM
    assert Path("ended").exists()


def test_the_process_does_not_exit_while_its_rigs_are_being_ended():
    def script():
        at_exit = []
        atexit.register = at_exit.append
        ending = threading.Event()

        def end_slowly():
            ending.set()
            threading.Event().wait(0.05)

        opened_in_a_thread(end_slowly)
        signal.raise_signal(signal.SIGTERM)
        ending.wait()
        for hook in at_exit:
            hook()

    assert status_of_child(script) == -signal.SIGTERM


def test_listening_for_signals_keeps_no_process_alive():
    def script():
        opened_in_a_thread().__exit__(None, None, None)
        return sum(not thread.daemon for thread in threading.enumerate() if thread is not threading.current_thread())

    assert status_of_child(script) == 0


def test_sigterm_is_said_to_be_heard_only_while_the_program_has_no_handler_for_it():
    def script():
        first = opened_in_a_thread()
        signal.signal(signal.SIGTERM, lambda number, frame: None)
        second = handling_signals(InterruptGuard())
        heard = in_a_thread(second.__enter__)
        first.__exit__(None, None, None)
        return int(heard)

    assert status_of_child(script) == 0


def test_a_signal_is_heard_again_after_the_program_has_given_up_its_own_handler():
    def script():
        first = opened_in_a_thread()
        signal.signal(signal.SIGTERM, lambda number, frame: None)
        first.__exit__(None, None, None)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        opened_in_a_thread()
        die_of(signal.SIGTERM)

    assert status_of_child(script) == -signal.SIGTERM
    assert Path("ended").exists()


def test_a_main_thread_that_has_handed_its_rig_on_gets_one_ctrl_c_at_a_time():
    def script():
        held = HeldRig().listed()
        with handling_signals(held.guard):
            held.used_by_another_thread()
            time.sleep(3600)  # This is skipped, and ends any quiet time that an earlier test began.
            raised = [raised_by(signal.raise_signal, signal.SIGINT) for _ in range(2)]
        return sum(isinstance(each, KeyboardInterrupt) for each in raised)

    assert status_of_child(script) == 1
