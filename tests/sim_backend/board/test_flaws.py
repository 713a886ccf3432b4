"""Each flaw of a real bench alone, against a hand calculation, and then all of them together."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import InputError, Rig, load_rig
from drivers.spec.wiring import Terminal
from sim_backend import SimulatedBench
from sim_backend.settings import FLAW_PRESETS, sim_settings
from tests.support import SIM16_EDGES, bench_of, manual_tables, sim_rig

DIVIDER = ["A-B", "B-C"]
#: An ideal edge at power-up: half of 100 kΩ, and the wiper.
EDGE_OHMS = 50_045
A, B, C = (Terminal("free", node) for node in "ABC")
GRID = {"network": {"generate": "grid", "size": 12}}


def divider(high=4.0, *, tables=None, seed=0, **sim):
    """A to C through B, driven in both twins, with no flaw but those given. The caller closes it."""
    rig = Rig(sim_rig(DIVIDER, tables=tables, ideal=True, **sim), seed=seed, operator=lambda _: None)
    rig.open()
    rig.connect(both="AC", check=False)
    rig.drive(free={"A": high}, clamped={"A": high})
    return rig


def ohms_at(code, **sim):
    board = SimulatedBench(sim_rig(tables=GRID, **sim)).board
    board.set_state(np.full(board.digipots.codes.shape, code), 0)
    return board.ohms()


def test_a_drive_sags_by_its_switch_and_output_resistance():
    with divider(switch_ohms=30, switch_spread_percent=0, output_ohms=50) as rig:
        drop = 80 * 4 / (2 * EDGE_OHMS + 160)
        assert rig.read() == pytest.approx({"A": 4 - drop, "B": 2, "C": drop}, abs=1e-9)


def test_a_cable_feeds_both_twins_through_one_resistance_and_no_switch():
    with divider(tables=manual_tables(2, "ABC"), switch_ohms=30, switch_leakage_amps=1e-6, output_ohms=500) as rig:
        bench_of(rig).board.set_state(np.array([[64, 64], [0, 64]]), 0)
        both = 1 / (1 / (2 * EDGE_OHMS) + 1 / (45 + EDGE_OHMS))
        at_a = 4 - 500 * 4 / (both + 1000)
        assert rig.read("free", "AB") == pytest.approx({"A": at_a, "B": 2}, abs=1e-6)
        assert rig.read("clamped")["A"] == pytest.approx(at_a, abs=1e-6)


def test_the_meter_loads_only_the_node_that_it_is_reading():
    with divider(meter_ohms=1e6, output_ohms=0) as rig:
        loaded = 2 * 1e6 / (1e6 + EDGE_OHMS / 2)
        assert rig.read()["B"] == rig.read("free", "B")["B"] == pytest.approx(loaded)
        assert rig.connection.probe([A], np.array([[4.0], [2.0]]), [B])[:, 0] == pytest.approx([loaded, loaded / 2])
        assert bench_of(rig).board.drives.terminal_volts(np.inf)[1] == pytest.approx(1)


def test_bias_currents_lift_a_floating_node_and_the_clamped_twin_more():
    with divider(comparator_input_amps=25e-9) as rig:
        lift = 2 * 25e-9 * EDGE_OHMS / 2
        assert (rig.read("free")["B"], rig.read("clamped")["B"]) == pytest.approx((2 + lift, 2 + 2 * lift))


def test_a_board_that_is_off_has_no_bias_current_and_its_nodes_float_on_the_switches_leakage():
    readings = []
    for seed in range(20):
        with divider(seed=seed, comparator_input_amps=25e-9, switch_leakage_amps=1e-9, meter_ohms=10e6) as rig:
            bench_of(rig).set_power((), False)
            assert rig.read()["A"] == pytest.approx(4)
            readings.append(rig.read()["B"])
    # 1 nA into the meter's 10 MΩ beside the node's own 10 MΩ.
    assert -5e-3 <= min(readings) < -2.5e-3 < 2.5e-3 < max(readings) <= 5e-3


@pytest.mark.parametrize("side", ["output", "input"])
def test_each_channel_has_its_own_gain_and_offset_in_scans_and_single_readings(side):
    spec = sim_rig(tables=GRID, ideal=True, **{f"{side}_gain_percent": 0.3, f"{side}_offset_volts": 0.015})
    with Rig(spec) as rig:
        every = list(rig.connect(free=rig.network.nodes).drives)
        zero, four = rig.connection.probe(every, np.outer([0, 4], np.ones(len(every))), every)
        assert rig.connection.read(every) == pytest.approx(four, abs=1e-9)
    for errors in (zero / 0.015, ((four - zero) / 4 - 1) / 0.003):
        assert -1 <= errors.min() < -0.9 < 0.9 < errors.max() <= 1


@pytest.mark.parametrize(("hz", "code"), [(50, 64), (60, 16)])
def test_hum_follows_the_time_of_each_conversion_and_the_nodes_resistance(hz, code):
    with divider(hum_volts=5e-3, mains_hz=hz) as rig:
        bench_of(rig).board.set_state(np.full((2, 2), code), 0)
        # Each call takes 1 ms, each row settles for 100 µs, and each conversion takes 40 µs.
        times = list(rig.clock.now() + 1e-3 + 100e-6 + 40e-6 + 180e-6 * np.arange(200))
        driven, floating = rig.connection.probe([A], np.array([[4.0]]), [A, B], 200).T.tolist()
        for _ in range(10):
            times.append(rig.clock.now() + 1e-3)
            floating += rig.connection.read([B])
    waves = np.column_stack([wave(2 * np.pi * hz * np.array(times)) for wave in (np.sin, np.cos)])
    parts = np.linalg.lstsq(waves, np.array(floating) - 2)[0]
    assert 2 + waves @ parts == pytest.approx(floating, abs=1e-8)
    assert np.hypot(*parts) == pytest.approx(5e-3 * (45 + code * 100e3 / 128) / 2 / 15e3)
    assert driven == pytest.approx([4] * 200, abs=1e-8)


@pytest.mark.parametrize(("hum_volts", "directions"), [(0, {1}), (5e-3, {-1, 1})])
def test_hum_reaches_the_comparators(hum_volts, directions):
    seen = set()
    with divider(hum_volts=hum_volts) as rig:
        rig.connect(both="AC", clamped="B")
        rig.drive(free={"A": 4}, clamped={"A": 4, "B": 1.998})
        board = bench_of(rig).board
        for _ in range(20):
            board.set_state(np.full((2, 2), 64), 0)
            rig.tick()
            seen.add(board.digipots.codes[0, 0] - 64)
    assert seen == directions


def test_hum_reaches_the_comparators_of_a_large_network_at_about_its_true_size():
    with Rig(sim_rig(tables=GRID, flaws="typical")) as rig:
        rig.connect(both=["r0c0", "r11c11", "r0c11"], clamped=["r4c4"])
        resistances = bench_of(rig).board.circuit.source_ohms()
        ratios = resistances.everywhere / resistances.of(np.arange(288))
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    assert 0.5 < ratios.min() < ratios.max() < 2.5


def test_chip_sizes_are_uniform_and_replace_the_normal_spread():
    free, clamped = (ohms_at(64, edge_size_percent=60, twin_size_percent=0) - 45) / 50e3
    assert (free == clamped).all()
    assert np.quantile(free, [0, 0.25, 0.75, 1]) == pytest.approx([0.4, 0.7, 1.3, 1.6], abs=0.06)
    twins = (ohms_at(64, edge_size_percent=0, twin_size_percent=2) - 45) / 50e3
    assert (twins.min(), twins.max()) == pytest.approx((0.98, 1.02), abs=1e-3)
    assert np.std(twins[0] - twins[1]) == pytest.approx(0.02 * (2 / 3) ** 0.5, rel=0.15)


def test_at_code_0_each_chip_is_its_own_wiper_of_40_to_100_ohms():
    ohms = ohms_at(0, flaws="typical", tap_error_codes=1.5)
    assert 40 <= ohms.min() < 42 < 98 < ohms.max() <= 100


@pytest.mark.parametrize("size", [0.1, 1.5])
def test_taps_are_uneven_from_one_to_the_next_and_stay_in_order(size):
    digipots = SimulatedBench(sim_rig(ideal=True, tap_error_codes=size)).board.digipots
    digipots.codes = np.arange(128)[:, None, None]
    taps = (digipots.ohms() - 45) * 128 / 100e3
    assert 0.95 * size < np.abs(taps - digipots.codes).max() <= size
    assert np.diff(taps, axis=0).min() > 0
    assert np.diff(taps, axis=0).std() > 0.4 * size


def test_chips_drift_with_the_room_each_at_its_own_rate():
    with divider(drift_celsius=2.5) as rig:
        board = bench_of(rig).board
        rig.clock.sleep(1200)
        ppm_per_celsius = (board.ohms() - EDGE_OHMS) / 50e3 / 2.5 * 1e6
        assert 640 <= ppm_per_celsius.min() < ppm_per_celsius.max() <= 960
        assert rig.read()["B"] == pytest.approx(4 * board.ohms()[0, 1] / board.ohms()[0].sum(), abs=1e-7)
        rig.clock.sleep(1200)
        assert board.ohms() == pytest.approx(EDGE_OHMS)


def test_single_keys_override_a_preset():
    chosen = sim_settings(sim_rig(flaws="Harsh", hum_volts=0))
    assert chosen.hum_volts == 0
    assert chosen.output_ohms == 50
    assert chosen.switch_ohms == 30
    assert chosen.edge_tolerance == 0
    assert sim_settings(load_rig("sim16-typical")).output_ohms == 2
    assert load_rig("sim16-typical").network.edges == load_rig("sim16").network.edges
    with pytest.raises(InputError, match=r"sim\.flaws: 'typcal' is not known.*typical"):
        sim_settings(sim_rig(flaws="typcal"))


@pytest.mark.parametrize("key", sorted(FLAW_PRESETS["harsh"].keys() - {"wiper_spread_percent"}))
def test_each_flaw_alone_at_three_times_its_harsh_size_changes_the_readings(key):
    readings = []
    for sim in ({}, {key: 3 * FLAW_PRESETS["harsh"][key]}):
        with divider(**sim) as rig:
            bench_of(rig).board.set_state(np.full((2, 2), [10, 100]), 0)
            rig.clock.sleep(600)
            readings.append(rig.read())
    assert readings[1] != pytest.approx(readings[0], abs=1e-7)


def test_a_state_file_keeps_its_flaws_whatever_the_next_seed():
    readings = []
    for seed, file in [(1, "one.json"), (2, "one.json"), (2, "two.json")]:
        with divider(seed=seed, state_file=file, flaws="harsh", hum_volts=0) as rig:
            readings.append(rig.read())
    assert readings[0] == readings[1] != readings[2]


def exercise(rig, rows):
    readings = []
    for high, low, clamp, wait_s in rows:
        rig.drive(free={"B": high, "G": low}, clamped={"B": high, "G": low, "E": clamp})
        rig.tick()
        rig.clock.sleep(wait_s)
        readings += rig.read().values()
        readings += rig.connection.probe([B], np.array([[low], [high]]), [A, C]).ravel().tolist()
    return readings


@pytest.mark.slow
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**31),
    flaws=st.sampled_from(list(FLAW_PRESETS)),
    manual=st.booleans(),
    rows=st.lists(st.tuples(*[st.floats(0, 5)] * 3, st.floats(0, 2000)), min_size=1, max_size=4),
)
def test_any_flawed_bench_stays_near_its_drives_and_repeats_exactly_from_its_state(seed, flaws, manual, rows):
    spec = sim_rig(SIM16_EDGES, tables=manual_tables() if manual else None, flaws=flaws)
    with Rig(spec, seed=seed, operator=lambda _: None) as first, Rig(spec, seed=seed + 1) as second:
        first.connect(both="BG", clamped="E", check=False)
        exercise(first, rows)
        assert second.load_state(json.loads(json.dumps(first.dump_state())))
        readings = exercise(first, rows)
        assert exercise(second, rows) == readings
        assert second.dump_state() == first.dump_state()
    # A passive network stays between its drives. Offsets, gains, hum and bias add up to less than 0.15 V.
    drives = np.array(rows)[:, :2]
    assert drives.min() - 0.15 < min(readings) <= max(readings) < drives.max() + 0.15
