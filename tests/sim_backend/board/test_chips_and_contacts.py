"""Other digipots, spikes, lost clocks, brown-outs and loose contacts. Expected values are worked by hand."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from controller import Session
from drivers import InputError, Rig
from sim_backend import SimulatedBench
from tests.support import SAMPLES, bench_of, sim_rig

DIVIDER = ["A-B", "B-C"]
PAIRS = [f"a{number}-b{number}" for number in range(500)]


def divider(seed=0, **sim):
    """An ideal bench whose calls take no time, with 4 V on A and 1 V on C of both twins."""
    bench = SimulatedBench(sim_rig(DIVIDER, ideal=True, latency_s=0, node_farads=0, **sim), seed)
    wiring = bench.rig.wiring
    ends = [terminal for terminal in wiring.drive if terminal.node != "B"]
    bench.write_lines(tuple(wiring.switch[end] for end in ends), [True] * 4)
    bench.write_volts(tuple(wiring.drive[end] for end in ends), [4.0 if end.node == "A" else 1.0 for end in ends])
    return bench


def inputs(bench, nodes, twin="free"):
    return tuple(bench.rig.wiring.sense[twin, node] for node in nodes)


def read(bench, nodes, count, scan, period_s=0.0):
    """Rows of readings of the free twin, from one scan or else from one call for each row."""
    if scan:
        output = bench.rig.wiring.drive["free", "A"]
        return bench.scan_volts((output,), np.full((count, 1), 4.0), inputs(bench, nodes), period_s)
    rows = []
    for _ in range(count):
        bench.sleep(period_s)
        rows.append(bench.read_volts(inputs(bench, nodes)))
    return np.array(rows)


def step(bench, clocks=1):
    """Clock the board. With no drop on any edge, a comparator's bias sends every edge up."""
    for _ in range(clocks):
        bench.write_lines((bench.rig.wiring.trigger,), (not bench.trigger,))
        bench.sleep(0.01)
    return bench.board.digipots.codes


@pytest.mark.parametrize(
    ("board", "sim", "taps", "start", "wiper_ohms"),
    [
        ({"taps": 32}, {}, 32, 16, 45),
        ({"taps": 100, "power_up_code": 0, "wiper_ohms": 200}, {}, 100, 0, 200),
        ({"taps": 256, "wiper_ohms": 200}, {"wiper_ohms": 80}, 256, 128, 80),
        ({}, {"taps": 64}, 64, 32, 45),
        ({"power_up_code": 5}, {"taps": 64}, 64, 5, 45),
        ({"taps": 100}, {"power_up_code": 99}, 100, 99, 45),
    ],
)
def test_the_chips_follow_the_board_table_unless_sim_overrides_it(board, sim, taps, start, wiper_ohms):
    bench = SimulatedBench(sim_rig(DIVIDER, tables={"board": board}, ideal=True, comparator_bias_volts=1e-3, **sim))
    assert bench.state().free_ohms == pytest.approx([100e3 * start / taps + wiper_ohms] * 2)
    assert (step(bench, taps + 3) == taps - 1).all()
    bench.set_power((), False)
    bench.set_power((), True)
    assert bench.state().clamped_codes == [start, start]


def test_a_twin_offset_goes_the_other_way_if_the_chip_has_no_room():
    fault = {"kind": "twin_offset", "where": "A-B", "codes": 16}
    assert SimulatedBench(sim_rig(DIVIDER, taps=32, faults=[fault])).state().clamped_codes == [0, 16]
    fault["codes"] = 100
    assert SimulatedBench(sim_rig(DIVIDER, taps=256, faults=[fault])).state().clamped_codes == [228, 128]


@pytest.mark.parametrize(
    ("sim", "cause"),
    [
        ({"taps": 32, "power_up_code": 32}, "sim.power_up_code: .* 0 to 31"),
        ({"taps": 32, "faults": [{"kind": "twin_offset", "where": "A-B", "codes": -17}]}, r"faults\[1\].codes"),
        ({"faults": [{"kind": "loose_sense", "where": "A", "open_s": 11}]}, "longer than every_s"),
        ({"faults": [{"kind": "loose_edge", "where": "A"}]}, r"faults\[1\].where"),
        ({"faults": [{"kind": "brown_out", "where": "A"}]}, "whole rig"),
        ({"summing_ohms": 1e6}, "sim.summing_ohms: .* add summing"),
    ],
)
def test_a_setting_that_cannot_be_is_refused(sim, cause):
    with pytest.raises(InputError, match=cause):
        SimulatedBench(sim_rig(DIVIDER, **sim))


def test_a_state_file_keeps_high_codes_and_is_refused_for_other_chips():
    with Rig(sim_rig(DIVIDER, taps=256, state_file="board.json")) as rig:
        bench_of(rig).board.set_state(np.full((2, 2), 255), 0)
    assert SimulatedBench(sim_rig(DIVIDER, taps=256, state_file="board.json")).state().free_codes == [255, 255]

    shutil.copy(SAMPLES / "state-1.json", "board.json")
    with pytest.raises(InputError, match="128 taps, not 256"):
        SimulatedBench(sim_rig(taps=256, state_file="board.json"))


@pytest.mark.parametrize("scan", [False, True])
def test_spikes_have_the_stated_rate_and_sizes_and_either_sign(scan):
    errors = read(divider(spike_rate=0.1, spike_volts=1.2), "ABC", 2000, scan) - [4, 2.5, 1]
    spikes = errors[np.abs(errors) > 1e-6]
    assert len(spikes) == pytest.approx(600, abs=70)  # Three standard deviations.
    assert np.quantile(np.abs(spikes), [0, 0.5, 1]) == pytest.approx([0.2, 0.7, 1.2], abs=0.06)
    assert np.mean(spikes > 0) == pytest.approx(0.5, abs=0.06)


def test_each_chip_misses_its_own_share_of_the_clocks():
    bench = SimulatedBench(sim_rig(PAIRS, ideal=True, comparator_bias_volts=1e-3, missed_clock_rate=0.2))
    free, clamped = step(bench, 25) - 64
    # The steps made are binomial, with a mean of 25 * 0.8 and a variance of 25 * 0.8 * 0.2.
    assert np.mean([free, clamped]) == pytest.approx(20, abs=0.2)
    assert np.var(free - clamped) == pytest.approx(2 * 4, rel=0.2)


def test_a_brown_out_resets_its_share_of_both_twins_chips_once():
    faults = [{"kind": "brown_out", "at_step": 5}]
    spec = sim_rig(PAIRS, ideal=True, comparator_bias_volts=1e-3, power_up_code=10, faults=faults)
    bench = SimulatedBench(spec)
    assert (step(bench, 4) == 14).all()
    struck = step(bench) == 10
    assert struck.sum() == 250
    assert struck.sum(axis=1) == pytest.approx([125, 125], abs=25)

    step(bench, 2)
    again = SimulatedBench(spec)
    assert again.load_state(bench.dump_state(), outlived=False)
    assert (step(again) == np.where(struck, 13, 18)).all()


@pytest.mark.parametrize("scan", [False, True])
@pytest.mark.parametrize(
    ("kind", "where", "open_volts"),
    [
        ("loose_drive", "A", 1.0),  # Only C is driven.
        ("loose_edge", "B-C", 4.0),  # B hangs from A.
        ("loose_sense", "B", 0.9 * 4.0 * np.exp(-40e-6 / 0.1)),  # A was converted 40 µs before.
    ],
)
def test_a_loose_contact_is_open_for_one_second_in_ten(kind, where, open_volts, scan):
    bench = divider(faults=[{"kind": kind, "where": where}])
    volts = read(bench, "AB", 300, scan, period_s=0.1 - 80e-6)[:, 1]
    is_open = np.abs(volts - 2.5) > 1e-6
    assert volts[is_open] == pytest.approx([open_volts] * 30, abs=1e-6)
    assert (is_open[:200] == is_open[100:]).all()
    assert np.count_nonzero(is_open != np.roll(is_open, 1)) == 6


@pytest.mark.parametrize(("kind", "where"), [("loose_drive", "A"), ("loose_edge", "B-C"), ("loose_sense", "B")])
def test_a_loose_contact_can_be_in_one_twin_and_begin_at_a_step(kind, where):
    bench = divider(faults=[{"kind": kind, "where": where, "twin": "clamped", "open_s": 10, "at_step": 1}])
    channels = inputs(bench, "B") + inputs(bench, "B", "clamped")
    assert bench.read_volts(channels) == pytest.approx([2.5, 2.5])
    step(bench)
    free, clamped = bench.read_volts(channels)
    assert free == pytest.approx(2.5)
    assert abs(clamped - 2.5) > 0.2


def test_an_open_input_keeps_the_last_call_s_voltage_and_drifts_to_zero():
    bench = divider(faults=[{"kind": "loose_sense", "where": "B", "open_s": 10}])
    bench.read_volts(inputs(bench, "A"))
    volts = read(bench, "B", 2, scan=False, period_s=0.1 - 40e-6)[:, 0]
    assert volts == pytest.approx([4 * 0.9 / np.e, 4 * (0.9 / np.e) ** 2])


def test_the_seed_sets_a_loose_contact_s_phase():
    faults = [{"kind": "loose_edge", "where": "B-C"}]
    first, same, other = (read(divider(seed, faults=faults), "B", 100, True, 0.1) for seed in (1, 1, 2))
    assert (first == same).all()
    assert (first != other).any()


@pytest.mark.slow
def test_a_resumed_run_with_all_these_flaws_equals_an_unbroken_one():
    spec = sim_rig(
        taps=100,
        spike_rate=0.02,
        spike_volts=0.02,
        missed_clock_rate=0.02,
        wiper_rise_ohms=60,
        summing="passive",
        faults=[{"kind": "brown_out", "at_step": 10}, {"kind": "brown_out", "at_step": 30}],
    )
    with Session.open(spec, seed=2) as session:
        session.train("regression", steps=40, out="whole")
    with Session.open(spec, seed=2) as session:
        training = session.start("regression", steps=40, out="run")
        for _ in range(20):
            training.step()
    with Session.open(spec, seed=99) as session:
        session.resume("run")
    assert Path("run/steps.csv").read_bytes() == Path("whole/steps.csv").read_bytes()


@pytest.mark.parametrize(("kind", "where"), [("loose_drive", "A"), ("loose_edge", "B-C"), ("loose_sense", "B")])
def test_a_loose_contact_goes_on_from_a_saved_state(kind, where):
    sim = {"spike_rate": 0.2, "faults": [{"kind": kind, "where": where, "open_s": 0.07, "every_s": 0.1}]}
    bench = divider(3, **sim)
    for _ in range(10):
        read(bench, "BA", 3, False, 0.011)
        again = divider(99, **sim)
        assert again.load_state(bench.dump_state(), outlived=False)
        assert (read(again, "BA", 3, False, 0.001) == read(bench, "BA", 3, False, 0.001)).all()
