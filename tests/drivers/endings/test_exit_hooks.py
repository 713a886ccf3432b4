"""What happens to open rigs when Python says that a script, a thread or a cell has ended."""

import atexit
import contextlib
import importlib.util
import signal
import sys
import threading
from types import SimpleNamespace

import pytest

from drivers import Terminated
from drivers.endings.owners import owners
from tests.drivers.endings.held_rigs import HeldRig, in_a_thread


@pytest.fixture
def python(monkeypatch):
    """Stands in for Python and a notebook, and keeps the hooks that twinrig gives them."""
    python = SimpleNamespace(at_exit=[], at_script_end=[], after_cell=[], reported=[], threads=[])
    shell = SimpleNamespace(events=SimpleNamespace(register=lambda event, hook: python.after_cell.append(hook)))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(atexit, "register", python.at_exit.append)
    monkeypatch.setattr(threading, "_register_atexit", python.at_script_end.append)
    monkeypatch.setattr(threading, "excepthook", python.reported.append)
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.main_thread(), *python.threads])
    monkeypatch.delattr(sys, "last_value", raising=False)

    # The hooks are given once in a module's life, so each test takes a new copy of the module.
    spec = importlib.util.find_spec("drivers.endings.exit_hooks")
    exit_hooks = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(exit_hooks)
    python.watching_over = exit_hooks.watching_over

    with contextlib.ExitStack() as stack:

        def watched():
            held = HeldRig()
            stack.enter_context(exit_hooks.watching_over(held.owner))
            return held

        python.watched = watched
        yield python


def test_an_owner_is_watched_only_during_its_block(python, caplog):
    held = HeldRig()
    held.bench.resources = ["an instrument"]
    with python.watching_over(held.owner):
        assert owners == [held.owner]
    assert owners == []
    assert caplog.text == ""


def test_a_thread_that_cannot_hear_sigterm_is_warned_if_its_rig_outlives_the_process(python, caplog):
    held = HeldRig()

    def open_and_close():
        with python.watching_over(held.owner):
            return "outputs may stay live" in caplog.text

    earlier = signal.signal(signal.SIGTERM, lambda number, frame: None)
    try:
        assert not in_a_thread(open_and_close)
        held.bench.resources = ["an instrument"]
        assert in_a_thread(open_and_close)
    finally:
        signal.signal(signal.SIGTERM, earlier)


def test_the_end_of_the_process_closes_this_threads_rigs_and_ends_the_others(python):
    mine, theirs, broken = python.watched(), python.watched().used_by_another_thread(), python.watched()
    broken.bench.dac.fail("write_volts", times=99)
    (hook,) = python.at_exit
    hook()
    assert mine.stops == ["close"]
    assert [stop.name for stop in theirs.stops] == ["the end of the script"]


def test_an_uncaught_error_ends_every_rig_and_is_given_as_the_reason(python, monkeypatch):
    mine, theirs, broken = python.watched(), python.watched().used_by_another_thread(), python.watched()
    broken.bench.dac.fail("write_volts", times=99)
    error = ValueError()
    monkeypatch.setattr(sys, "last_value", error, raising=False)
    python.at_script_end[0]()
    assert mine.stops == [error]
    assert [stop.name for stop in theirs.stops] == ["ValueError in the main thread"]


def test_an_old_error_at_an_interactive_prompt_is_not_given_as_a_reason(python, monkeypatch):
    held = python.watched()
    monkeypatch.setattr(sys, "last_value", ValueError(), raising=False)
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    python.at_script_end[0]()
    assert held.stops == []


@pytest.mark.parametrize(("daemons", "stops"), [([True, False], ["rest"]), ([True], [])])
def test_a_scripts_outputs_do_not_wait_for_a_thread_that_keeps_the_process_alive(python, daemons, stops):
    mine, theirs = python.watched(), python.watched().used_by_another_thread()
    python.threads = [SimpleNamespace(daemon=daemon) for daemon in daemons]
    python.at_script_end[0]()
    assert mine.stops == stops
    assert theirs.stops == []


def test_a_thread_that_fails_has_its_own_outputs_put_at_zero_and_its_error_reported(python, caplog):
    its_own, another = python.watched(), python.watched()
    failure = SimpleNamespace(exc_type=ValueError)

    def fail():
        its_own.rig.read()
        threading.excepthook(failure)

    in_a_thread(fail)
    assert its_own.stops == ["rest"]
    assert another.stops == []
    assert python.reported == [failure]
    assert "ended with ValueError" in caplog.text


@pytest.mark.parametrize(
    ("error", "stops"), [(KeyboardInterrupt(), ["rest"]), (Terminated(15), ["rest"]), (ValueError(), []), (None, [])]
)
def test_only_an_interrupted_cell_has_its_live_outputs_put_at_zero(python, error, stops):
    live, broken, at_zero = python.watched(), python.watched(), python.watched()
    broken.bench.dac.fail("write_volts", times=99)
    at_zero.rig.make_safe()
    python.after_cell[0](SimpleNamespace(error_in_exec=error))
    assert live.stops == stops
    assert at_zero.stops == []


@pytest.mark.parametrize("ipython", [None, SimpleNamespace(get_ipython=lambda: None)], ids=["absent", "not running"])
def test_no_notebook_is_needed(python, monkeypatch, ipython):
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    python.watched()
    assert python.after_cell == []
