"""Each test of the bench contract passes a healthy bench, and fails one that is broken in its way."""

import inspect
import itertools

import numpy as np
import pytest

from controller.testing import test_contract as contract
from controller.testing.divider import find_divider
from drivers import Rig
from drivers.rig.channels import Outputs
from sim_backend import SimulatedBench as Bench
from sim_backend.bench.bench import SequencingBench
from tests.support import bench_of, manual_tables, sim_rig

TESTS = {name: test for name, test in vars(contract).items() if name.startswith("test_")}


def run(test, rig):
    divider = find_divider(rig)
    divider.connect()
    fixtures = {"rig": rig, "divider": divider, "may_erase": True}
    test(*(fixtures[name] for name in inspect.signature(test).parameters))


def keeps_its_voltage_when_asked_for_zero(write, bench, channels, volts):
    if any(volts):
        write(bench, channels, volts)


def zeroes_the_other_outputs(write, bench, channels, volts):
    bench.board.drives.rest(np.zeros_like(bench.board.drives.volts))
    write(bench, channels, volts)


def never_opens_a_switch(write, bench, lines, levels):
    write(bench, lines, np.logical_or(levels, bench.read_lines(lines)).tolist())


def reads_in_its_own_order(read, bench, channels):
    return read(bench, tuple(sorted(channels)))


def clips_to_the_limits(write, outputs, volts):
    write(outputs, np.clip(np.nan_to_num(volts), 0, 5).tolist())


def scans_one_row_late(scan, *arguments):
    return np.roll(scan(*arguments), 1, axis=0)


def lets_the_clamped_twin_leak_into_readings(read, bench, channels):
    clamped = bench.board.drives.volts[len(bench.rig.network.nodes) :].sum()
    return [volts + 0.01 * clamped for volts in read(bench, channels)]


def steps_on_rising_edges_only(write, bench, lines, levels):
    write(bench, lines, levels)
    if not bench.trigger:
        bench.board.debouncer.rest(False)


def pulses_the_trigger_on_opening(open_, bench):
    for level in (not bench.trigger, bench.trigger):
        bench.write_lines(("trigger",), [level])
    return open_(bench)


def keeps_its_edges_while_off(switch, bench, channels, on):
    codes = bench.board.digipots.codes
    switch(bench, channels, on)
    bench.board.set_state(codes, 0)


def does_not_hold(trigger, bench, *arguments):
    trigger(bench, *arguments[:-1], 0.0)


def reads_before_it_writes(_, bench, outputs, volts, settle_s, inputs):
    read = bench.read_volts(inputs)
    bench.write_volts(outputs, volts)
    return read


NAMES = itertools.count()
#: Words from a test's name; the method to wrap and its wrapper; and words from the complaint.
BREAKS = [
    ("says_what_it_is", Bench, "open", lambda open_, bench: open_(bench) and "", "no identity"),
    ("newly_connected", Bench, "write_volts", lambda f, b, c, v: f(b, c, np.add(v, 0.05)), "newly connected"),
    ("outputs_to_zero", Bench, "write_volts", keeps_its_voltage_when_asked_for_zero, "made safe"),
    ("outputs_to_zero", Bench, "write_volts", lambda f, b, c, v: f(b, c, np.multiply(v, 0.9)), "when driven"),
    ("floats", Bench, "write_lines", never_opens_a_switch, "still closed"),
    ("its_own_node", Bench, "write_volts", zeroes_the_other_outputs, "of its change"),
    ("order_asked", Bench, "read_volts", reads_in_its_own_order, "another order"),
    ("outside_the_limits", Outputs, "write", clips_to_the_limits, "DID NOT RAISE"),
    ("batch", Bench, "scan_volts", scans_one_row_late, "a batch is"),
    ("free_twin_alone", Bench, "read_volts", lets_the_clamped_twin_leak_into_readings, "moved the free output"),
    ("trigger_edge", Bench, "write_lines", steps_on_rising_edges_only, "four trigger edges"),
    ("trigger_edge", Bench, "read_lines", lambda f, b, lines: [False] * len(lines), "did not change"),
    ("a_sequence", SequencingBench, "write_then_trigger", does_not_hold, "four sequences moved"),
    ("a_sequence", SequencingBench, "write_then_read", reads_before_it_writes, "before its write"),
    ("make_no_step", Bench, "open", pulses_the_trigger_on_opening, "the edges moved"),
    ("supply", Bench, "powered", lambda *_: True, "the supply reported"),
    ("supply", Bench, "set_power", keeps_its_edges_while_off, "did not reset"),
    ("second_owner", Bench, "resources", lambda *_: [f"bench {next(NAMES)}"], "DID NOT RAISE"),
]


def named(words):
    (test,) = (test for name, test in TESTS.items() if words in name)
    return test


def test_every_contract_test_has_a_broken_bench():
    assert {named(words) for words, *_ in BREAKS} == set(TESTS.values())


@pytest.mark.parametrize("flaws", [None, "harsh"])
@pytest.mark.parametrize(("words", "owner", "method", "wrapper", "complaint"), BREAKS, ids=[row[0] for row in BREAKS])
def test_a_broken_bench_fails(monkeypatch, flaws, words, owner, method, wrapper, complaint):
    sound = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *arguments: wrapper(sound, *arguments))
    failures = AssertionError, pytest.fail.Exception
    sequences = {"sequences": True, "latency_s": 1e-4} if owner is SequencingBench else {}
    with Rig(sim_rig(flaws=flaws, **sequences)) as rig, pytest.raises(failures, match=complaint):
        run(named(words), rig)


def test_edges_that_step_the_wrong_way_fail():
    with Rig(sim_rig(flaws="harsh", xor="printed")) as rig, pytest.raises(AssertionError, match="away from its clamp"):
        run(named("trigger_edge"), rig)


@pytest.mark.slow
@pytest.mark.parametrize("manual", [False, True])
@pytest.mark.parametrize("flaws", ["typical", "harsh"])
def test_a_healthy_bench_passes_untuned(flaws, manual):
    tables = manual_tables() if manual else {}
    if manual:
        tables["wiring"]["supply"] = ["sim:supply"]
    for seed in range(3):
        with Rig(sim_rig(tables=tables, flaws=flaws, sequences=True), seed=seed, operator=lambda _: None) as rig:
            for name, test in TESTS.items():
                if not ("second_owner" in name or (manual and "floats" in name)):
                    run(test, rig)
            assert bench_of(rig).power_ups == 3
            assert bench_of(rig).unsafe_power_switches == 0
