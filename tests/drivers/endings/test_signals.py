"""A signal becomes an exception between two exchanges, and reaches the rigs of other threads too."""

import contextlib
import os
import signal
import threading
import time

import pytest

from drivers import Terminated
from drivers.endings.owners import owners
from drivers.endings.signals import call_on_main_thread, handling_signals
from drivers.rig.interrupts import InterruptGuard
from tests.drivers.endings.held_rigs import HeldRig, in_a_thread
from tests.drivers.rig.logged_bench import raised_by

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

NAMES = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"]


def programs_own(number, frame):
    """A handler that does nothing, so that no signal of these tests can end the process."""


@pytest.fixture(autouse=True)
def harmless_handlers():
    earlier = {name: signal.signal(getattr(signal, name), programs_own) for name in NAMES}
    yield
    for name, handler in earlier.items():
        signal.signal(getattr(signal, name), handler)


def send(number):
    """Send this process a signal, and return what that raises at once."""
    return raised_by(signal.raise_signal, number)


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGHUP", 129), ("SIGQUIT", 131)])
def test_a_deadly_signal_is_raised_with_its_name_and_the_shells_status(name, status):
    with handling_signals(InterruptGuard()) as hears_sigterm:
        raised = send(getattr(signal, name))
    assert hears_sigterm
    assert raised.name == name
    assert raised.code == status


@pytest.mark.parametrize(("name", "kind"), [("SIGINT", KeyboardInterrupt), ("SIGTERM", Terminated)])
@pytest.mark.parametrize("in_use", [0, 1])
def test_a_signal_waits_for_whichever_rig_is_in_an_exchange(name, kind, in_use):
    guards = [InterruptGuard(), InterruptGuard()]
    with handling_signals(guards[0]), handling_signals(guards[1]), guards[in_use]:
        at_once = send(getattr(signal, name))
        later = raised_by(guards[in_use].raise_pending)
    assert at_once is None
    assert isinstance(later, kind)


def test_a_second_signal_waits_for_the_clean_up_after_the_first():
    guard = InterruptGuard()
    with handling_signals(guard):
        send(signal.SIGHUP)
        assert send(signal.SIGTERM) is None
    assert raised_by(guard.raise_pending).name == "SIGTERM"


def test_the_programs_handlers_come_back_when_the_last_session_ends_and_not_before():
    guard = InterruptGuard()
    first, second = handling_signals(guard), handling_signals(InterruptGuard())
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert isinstance(send(signal.SIGTERM), Terminated)
    assert {signal.getsignal(getattr(signal, name)) for name in NAMES} == {programs_own}


def test_only_a_hangup_stays_ignored_if_it_was_so_before():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with handling_signals(InterruptGuard()):
        assert send(signal.SIGHUP) is None
        assert isinstance(send(signal.SIGINT), KeyboardInterrupt)
        time.sleep(1)
        assert isinstance(send(signal.SIGQUIT), Terminated)


def test_ctrl_c_waits_even_after_a_notebook_has_put_pythons_handler_back():
    guard = InterruptGuard()
    with handling_signals(guard):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, programs_own)
        with guard:
            at_once = send(signal.SIGINT)
            later = raised_by(guard.raise_pending)
        assert signal.getsignal(signal.SIGTERM) is programs_own
    assert at_once is None
    assert isinstance(later, KeyboardInterrupt)


def test_a_rig_that_another_thread_opened_is_guarded_once_the_main_thread_uses_it():
    guard = InterruptGuard()
    handling = handling_signals(guard)
    in_a_thread(handling.__enter__)
    try:
        with guard:
            at_once = send(signal.SIGTERM)
            later = raised_by(guard.raise_pending)
    finally:
        handling.__exit__(None, None, None)
    assert at_once is None
    assert isinstance(later, Terminated)
    assert signal.getsignal(signal.SIGTERM) is programs_own


def test_sigterm_ends_the_rigs_of_other_threads_and_leaves_this_threads_to_its_own_clean_up():
    mine, theirs = HeldRig().listed(), HeldRig().listed().used_by_another_thread()
    with handling_signals(mine.guard), handling_signals(theirs.guard), mine.guard:
        send(signal.SIGTERM)
        raised = raised_by(mine.guard.raise_pending)
    assert isinstance(raised, Terminated)
    assert mine.stops == []
    assert [stop.name for stop in theirs.stops] == ["SIGTERM"]


def test_a_program_that_holds_a_guard_of_its_own_is_left_to_end_its_threads():
    theirs = HeldRig().listed().used_by_another_thread()
    own = InterruptGuard()
    with handling_signals(own), handling_signals(theirs.guard):
        with own:
            send(signal.SIGTERM)
            raised_by(own.raise_pending)
        assert theirs.stops == []
        send(signal.SIGTERM)
    assert theirs.bench.live == {}


def test_ctrl_c_interrupts_only_the_busy_threads_that_the_main_thread_gave_a_rig():
    busy, foreign, idle = HeldRig().listed(), HeldRig().listed(), HeldRig().listed().used_by_another_thread()
    with (
        handling_signals(InterruptGuard()),
        handling_signals(busy.guard),
        handling_signals(idle.guard),
        busy.kept_busy() as raised_in_busy,
        foreign.kept_busy() as raised_in_foreign,
    ):
        raised_here = send(signal.SIGINT)
    assert isinstance(raised_here, KeyboardInterrupt)
    assert [type(error) for error in raised_in_busy] == [KeyboardInterrupt]
    assert raised_in_foreign == []
    assert raised_by(idle.guard.raise_pending) is None


def test_the_main_thread_is_stopped_too_once_the_last_rig_of_another_thread_has_ended():
    theirs = HeldRig().listed().used_by_another_thread()
    with contextlib.ExitStack() as session:
        session.enter_context(handling_signals(theirs.guard))
        session.callback(owners.remove, theirs.owner)
        theirs.owner.end = lambda stop: session.close()
        assert isinstance(send(signal.SIGTERM), Terminated)


def test_a_signal_that_comes_while_another_is_handled_is_dropped():
    theirs = HeldRig().listed().used_by_another_thread()
    nested = []
    theirs.owner.end = lambda stop: nested.append(send(signal.SIGINT))
    with handling_signals(InterruptGuard()):
        raised = send(signal.SIGTERM)
    assert nested == [None]
    assert isinstance(raised, Terminated)


def test_the_main_thread_makes_a_call_for_another_only_while_it_handles_that_guard():
    guard = InterruptGuard()
    callers = []

    def ask(guard):
        in_a_thread(lambda: call_on_main_thread(guard, lambda: callers.append(threading.current_thread())))

    with handling_signals(guard):
        ask(InterruptGuard())
        assert callers == []
        assert raised_by(ask, guard) is None
        assert callers == [threading.main_thread()]
        assert send(signal.SIGURG) is None


def test_a_session_of_the_main_thread_can_be_closed_from_another():
    handling = handling_signals(InterruptGuard())
    with handling_signals(InterruptGuard()):
        handling.__enter__()
    in_a_thread(lambda: handling.__exit__(None, None, None))
    with handling_signals(InterruptGuard()):
        assert isinstance(send(signal.SIGTERM), Terminated)
    assert signal.getsignal(signal.SIGTERM) is programs_own
