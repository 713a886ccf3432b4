"""An interruption waits for guarded work, is never lost, and lets no second thread in."""

import os
import signal
import threading
import time

import pytest

from drivers.rig.interrupts import InterruptGuard
from tests.drivers.rig.logged_bench import raised_by


@pytest.fixture
def now_s(monkeypatch):
    """A list whose one entry is the time, which passes only when a test says so."""
    now_s = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    return now_s


def test_an_interruption_waits_for_the_outermost_block_and_is_raised_once():
    guard = InterruptGuard()
    guard.__enter__()
    with guard:
        guard.interrupt(SystemExit())
    assert guard.held
    assert isinstance(raised_by(guard.__exit__, None, None, None), SystemExit)
    assert not guard.busy
    assert raised_by(guard.raise_pending) is None


@pytest.mark.parametrize("first_waited", [False, True])
@pytest.mark.parametrize(("later_s", "at_once"), [(0.4, False), (0.6, True)])
def test_the_clean_up_after_an_interruption_is_left_alone_for_half_a_second(now_s, first_waited, later_s, at_once):
    guard = InterruptGuard()
    first, second = SystemExit(1), SystemExit(2)
    if first_waited:
        guard.post(first)
        assert raised_by(guard.raise_pending) is first
    else:
        assert raised_by(guard.interrupt, first) is first
    now_s[0] += later_s
    assert (raised_by(guard.interrupt, second) is second) == at_once
    assert (raised_by(guard.raise_pending) is second) != at_once


def test_ordinary_work_holds_back_no_later_interruption(now_s):
    guard = InterruptGuard()
    with guard:
        guard.raise_pending()
    assert raised_by(guard.interrupt, SystemExit()) is not None


@pytest.mark.parametrize("first", [KeyboardInterrupt, SystemExit])
@pytest.mark.parametrize("second", [KeyboardInterrupt, SystemExit])
def test_the_first_interruption_is_kept_and_only_a_second_ctrl_c_halts_the_work(first, second):
    guard = InterruptGuard()
    pending = first()
    with guard:
        guard.interrupt(pending)
        guard.interrupt(second())
        halt = guard.halt
        raised = raised_by(guard.raise_pending)
    assert (halt is pending) == (first is second is KeyboardInterrupt)
    assert raised is pending
    assert guard.halt is None


@pytest.mark.parametrize(("halt", "pending"), [(SystemExit(), None), (KeyboardInterrupt(), KeyboardInterrupt())])
def test_a_halt_from_another_thread_outlasts_the_interruption(halt, pending):
    guard = InterruptGuard()
    guard.halt = halt
    guard.post(pending or halt)
    raised_by(guard.raise_pending)
    assert guard.halt is halt


def test_a_second_thread_waits_for_its_turn():
    guard = InterruptGuard()
    order = []
    coming = threading.Event()

    def work():
        guard.arm = coming.set
        with guard:
            order.append("second thread")

    thread = threading.Thread(target=work, daemon=True)
    with guard, guard:
        thread.start()
        coming.wait(10)
        thread.join(0.02)
        order.append("first thread")
    thread.join(10)
    assert order == ["first thread", "second thread"]
    assert guard.used_elsewhere
    with guard:
        assert guard.turns == 3
    assert not guard.used_elsewhere


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_thread_that_is_interrupted_as_it_waits_for_its_turn_stays_outside():
    guard = InterruptGuard()
    inside, done = threading.Event(), threading.Event()

    def interrupt_the_wait(number, frame):
        if guard.held and frame.f_code.co_name == "__enter__":
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            raise SystemExit

    def work():
        with guard:
            inside.set()
            while not done.wait(0.01):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    earlier = signal.signal(signal.SIGUSR1, interrupt_the_wait)
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        inside.wait(10)
        raised = raised_by(guard.__enter__)
    finally:
        done.set()
        thread.join(10)
        signal.signal(signal.SIGUSR1, earlier)
    assert isinstance(raised, SystemExit)
    assert not guard.held
