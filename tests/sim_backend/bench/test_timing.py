"""Waits that are too short have their real consequences, and the Rig's own waits have none."""

import math

import numpy as np
import pytest

from drivers import Rig
from drivers.spec.wiring import Terminal
from tests.support import bench_of, sim_rig

PERIOD_S = 1 / 15e3
DIVIDER = ["A-B", "B-C"]


@pytest.fixture
def rig():
    """A divider whose clamp is above its free output, so that a step takes A-B down and B-C up."""
    with Rig(sim_rig(DIVIDER, ideal=True, latency_s=0, tables={"timing": {"settle_s": 0}})) as rig:
        rig.connect(both="AC", clamped="B")
        rig.drive(free={"A": 5, "C": 0}, clamped={"A": 5, "B": 4, "C": 0})
        rig.clock.sleep(1e-3)
        yield rig


def codes(rig):
    rig.clock.sleep(0.01)
    return bench_of(rig).state().free_codes


def test_either_trigger_edge_makes_a_step(rig):
    rig.tick()
    assert rig.trigger.level is True
    assert codes(rig) == [63, 65]
    rig.tick()
    assert rig.trigger.level is False
    assert codes(rig) == [62, 66]


def test_writing_a_level_twice_makes_one_step(rig):
    for _ in range(2):
        bench_of(rig).write_lines(("trigger",), [True])
        rig.clock.sleep(0.01)
    assert codes(rig) == [63, 65]


def test_steps_are_the_same_whether_a_cascade_passes_in_one_wait_or_in_many():
    def state_after(waits):
        with Rig(sim_rig(latency_s=0, hum_volts=0.1)) as rig:
            rig.connect(both="AC")
            rig.drive(free={"A": 1, "C": 0}, clamped={"A": 1, "C": 0})
            bench = bench_of(rig)
            # Start on a whole period. Midway between two, round-off in the time would pick the trigger's period.
            bench.sleep(1 - bench.now())
            for step in range(20):
                bench.write_lines(("trigger",), [step % 2 == 0])
                for _ in range(waits):
                    bench.sleep(16 * PERIOD_S / waits)
            return bench.state()

    whole = state_after(waits=1)
    assert whole.steps == 20
    assert whole.free_codes == state_after(waits=16).free_codes


def test_a_short_pulse_is_lost(rig):
    rig.tick(hold_s=3 * PERIOD_S)
    rig.tick()
    assert codes(rig) == [64, 64]


def test_triggers_that_come_too_soon_lose_steps(rig):
    for _ in range(40):
        rig.tick(hold_s=3.7 * PERIOD_S)
    assert 0 < bench_of(rig).state().steps < 40


@pytest.mark.parametrize(("periods", "expected"), [(3, [65, 63]), (5, [63, 65])])
def test_voltages_changed_before_the_latch_change_the_decision(rig, periods, expected):
    rig.tick(hold_s=periods * PERIOD_S)
    rig.drive(clamped={"B": 1})
    assert codes(rig) == expected


@pytest.mark.parametrize(("ahead_s", "expected"), [(1e-6, [63, 65]), (30e-6, [65, 63])])
def test_the_comparators_miss_a_change_inside_their_response_time(rig, ahead_s, expected):
    rig.tick(hold_s=0)
    rig.clock.sleep(bench_of(rig).board.debouncer.next_s - rig.clock.now() - ahead_s)
    rig.drive(clamped={"B": 1})
    assert codes(rig) == expected


def test_a_reading_before_the_step_sees_the_old_network(rig):
    rig.tick(hold_s=6 * PERIOD_S)
    assert rig.read("free", "B")["B"] == pytest.approx(2.5)
    rig.clock.sleep(6 * PERIOD_S)
    assert rig.read("free", "B")["B"] == pytest.approx(5 * (45 + 65 * 781.25) / 100_090)


def test_the_network_settles_with_its_rc_time(rig):
    rig.drive(free={"A": 1})
    rig.clock.sleep(50e3 * 100e-12)
    assert rig.read("free", "B")["B"] == pytest.approx(0.5 + 2 * math.exp(-1))


def test_each_call_takes_its_latency():
    with Rig(sim_rig(DIVIDER, latency_s=0.25)) as rig:
        before = rig.clock.now()
        rig.read("free", "AB")
        assert rig.clock.now() - before == pytest.approx(0.25 + 2 / 25e3)


@pytest.mark.slow
@pytest.mark.parametrize(("stated_hz", "true_hz"), [(150, 120), (15e3, 15e3), (1e6, 1.3e6)])
def test_the_rigs_own_waits_lose_and_spoil_no_step_in_ten_thousand(stated_hz, true_hz):
    spec = sim_rig(
        DIVIDER, ideal=True, latency_s=0, oscillator_hz=true_hz, tables={"timing": {"debouncer_hz": stated_hz}}
    )
    with Rig(spec) as rig:
        rig.connect(both="AC", clamped="B")
        rig.drive(free={"A": 5, "C": 0}, clamped={"A": 5, "C": 0})
        clamp = rig.connection.outputs([Terminal("clamped", "B")])
        board, expected = bench_of(rig).board, 64
        for coin in np.random.default_rng(0).random(10_000):
            raise_b = coin < 0.5 + (64 - expected) / 40
            clamp.write([4.9 if raise_b else 0.1])
            rig.tick()
            expected += 1 if raise_b else -1
            assert board.digipots.codes[0, 1] == expected
        assert board.steps == rig.ticks == 10_000
