"""One thread ends the sessions of others, and leaves no output live."""

import time

import pytest

from drivers.endings.owners import comes_to_rest, end_owners
from tests.drivers.endings.held_rigs import HeldRig

STOP = SystemExit(143)


def test_this_threads_rig_is_ended_with_no_wait(waits_s):
    held = HeldRig()
    end_owners(iter([held.owner]), STOP)
    assert held.stops == [STOP]
    assert waits_s == []


@pytest.mark.parametrize("live", [False, True])
def test_an_idle_threads_rig_is_ended_once_and_can_apply_nothing_more(live):
    held = HeldRig()
    if not live:
        held.rig.make_safe()
    end_owners([held.used_by_another_thread().owner], STOP)
    assert held.stops == [STOP]
    with pytest.raises(SystemExit):
        held.rig.tick()


@pytest.mark.parametrize(("live", "stops"), [(True, [STOP]), (False, [])])
def test_a_thread_that_does_not_give_way_in_ten_seconds_is_overruled_if_its_outputs_are_live(live, stops):
    held = HeldRig()
    if not live:
        held.rig.make_safe()
    began_s = time.monotonic()
    with held.kept_busy() as raised:
        end_owners([held.owner], STOP)
    assert time.monotonic() - began_s == pytest.approx(10, abs=0.2)
    assert held.stops == stops
    assert raised == [STOP]


def test_a_rig_that_cannot_be_made_safe_is_reported_and_holds_up_no_other(caplog):
    broken, sound = HeldRig(), HeldRig()
    broken.bench.dac.fail("write_volts", times=99)
    end_owners([broken.owner, sound.owner], STOP)
    assert sound.bench.live == {}
    assert "may be live" in caplog.text


def test_a_rig_that_is_used_between_two_looks_is_not_at_rest(monkeypatch):
    held = HeldRig()
    monkeypatch.setattr(time, "sleep", lambda seconds: held.rig.read())
    assert not comes_to_rest(held.owner, 0.0)
