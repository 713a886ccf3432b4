"""The simulated bench as a whole, and its state file."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.training.interlock import SagInterlock
from drivers import InputError, Rig
from sim_backend import SimulatedBench
from sim_backend.circuit.current_limit import held_volts
from tests.support import SAMPLES, SIM16_EDGES, bench_of, read_json, sim_rig


def wander(rig, steps):
    rig.connect(both="AI")
    rig.drive(free={"A": 5, "I": 0}, clamped={"A": 5, "I": 0})
    for _ in range(steps):
        rig.tick()
    return rig.read()


def test_floating_nodes_and_islands_read_zero():
    with Rig(sim_rig(["A-B", "C-D"], ideal=True)) as rig:
        assert set(rig.read().values()) == {0.0}
        rig.connect(free="A")
        rig.drive(free={"A": 3})
        assert rig.read() == pytest.approx({"A": 3, "B": 3, "C": 0, "D": 0})


def test_a_seed_repeats_and_another_differs():
    def readings(seed):
        with Rig(sim_rig(), seed=seed) as rig:
            return wander(rig, 20)

    assert readings(1) == readings(1) != readings(2)


def test_chips_spread_by_their_tolerances():
    state = SimulatedBench(sim_rig([f"a{i}-b{i}" for i in range(3000)])).state()
    free, clamped = np.array(state.free_ohms), np.array(state.clamped_ohms)
    assert free.std() / free.mean() == pytest.approx(0.05, rel=0.06)
    assert (free / clamped).std() == pytest.approx(0.005 * math.sqrt(2), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("end", "AB")
def test_the_bias_favours_higher_resistance_for_either_sign_of_drop(end):
    # With equal drops, up has the probability Φ(1 mV / 5 mV) = 0.579.
    with Rig(sim_rig(["A-B"], comparator_offset_volts=0)) as rig:
        rig.connect(both="AB")
        rig.drive(free={end: 1}, clamped={end: 1})
        board, ups = bench_of(rig).board, 0
        for _ in range(3000):
            board.digipots.power_up()
            rig.tick()
            ups += board.digipots.codes[0, 0] == 65
    assert ups / 3000 == pytest.approx(0.579, abs=0.03)


def test_readings_carry_the_stated_noise_in_converter_steps():
    with Rig(sim_rig(["A-B"])) as rig:
        readings = np.array([rig.read("free", "A")["A"] for _ in range(2000)])
    assert readings.std() == pytest.approx(1e-3, rel=0.08)
    assert readings * 65536 / 20 == pytest.approx(np.round(readings * 65536 / 20))


def test_an_edge_at_code_zero_draws_the_outputs_limit():
    with Rig(sim_rig(["A-B"], ideal=True)) as rig:
        bench_of(rig).board.set_state(np.zeros((2, 1), dtype=int), 0)
        rig.connect(free="AB")
        rig.drive(free={"A": 5, "B": 0})
        volts = rig.read()
    assert volts["A"] - volts["B"] == pytest.approx(5e-3 * 45, rel=1e-3)


@given(st.integers(0, 10_000), st.integers(2, 7), st.sampled_from([1, 20]))
def test_each_limited_output_holds_its_voltage_or_pulls_toward_it_at_its_limit(seed, count, rows):
    rng = np.random.default_rng(seed)
    siemens = np.triu(1 / rng.choice([0.1, 45, 826, 50e3, 50e3], (count, count)), 1)
    siemens += siemens.T
    admittance = np.diag(siemens.sum(axis=1)) - siemens
    asked = rng.uniform(0, 5, (rows, count))
    held = held_volts(admittance, asked, np.full(count, 5e-3))
    amps, sags = held @ admittance, np.abs(held - asked) > 1e-6
    assert np.abs(amps).max() <= 5.001e-3
    assert amps[sags] == pytest.approx(5e-3 * np.sign(asked - held)[sags], rel=1e-3)


def test_a_scan_reads_what_single_points_read():
    rows = np.random.default_rng(0).uniform(0, 5, (12, 3))
    with Rig(sim_rig(ideal=True)) as rig:
        wander(rig, 30)
        interlock = SagInterlock(rig, "GDB", "EIF")
        assert interlock.probe(rows) == pytest.approx(np.vstack([interlock.probe(row[None]) for row in rows]), abs=1e-8)


def test_a_cut_comes_at_its_step():
    spec = sim_rig(state_file="board.json", faults=[{"kind": "cut", "where": "F-B", "at_step": 5}])
    for steps, cut in [(4, False), (1, True), (0, True)]:
        with Rig(spec) as rig:
            wander(rig, steps)
        state = read_json("board.json")
        assert [state[twin][SIM16_EDGES.index("B-F")] is None for twin in ("free_ohms", "clamped_ohms")] == [cut, cut]


def test_the_state_file_keeps_the_board_and_its_chips_whatever_the_next_seed():
    with Rig(sim_rig(state_file="board.json"), seed=1) as rig:
        wander(rig, 7)
    first = read_json("board.json")
    assert first["steps"] == 7
    assert first["output_volts"] == [0.0] * 18
    assert all(code % 2 for code in first["free_codes"])
    with Rig(sim_rig(state_file="board.json"), seed=2) as rig:
        assert rig.trigger.level
    second = read_json("board.json")
    assert all(first[key] == second[key] for key in ("steps", "free_codes", "free_ohms", "clamped_ohms", "chips"))


def test_a_state_file_of_format_1_opens():
    shutil.copy(SAMPLES / "state-1.json", "board.json")
    saved = read_json("board.json")
    state = SimulatedBench(sim_rig(state_file="board.json")).state()
    assert state.free_codes == saved["free_codes"]
    assert state.steps == 31
    assert state.clamped_ohms == pytest.approx(saved["clamped_ohms"])


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "not JSON"), ("[]", "not a simulator"), ('{"format": 9}', "format 9 is newer")]
)
def test_a_damaged_state_file_is_named_and_left_alone(text, cause):
    Path("board.json").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"board.json: {cause}"):
        Rig(sim_rig(state_file="board.json"))
    assert Path("board.json").read_text(encoding="utf-8") == text


def test_a_state_file_of_another_network_is_refused():
    shutil.copy(SAMPLES / "state-1.json", "board.json")
    with pytest.raises(InputError, match="other edges"):
        Rig(sim_rig(["A-B"], state_file="board.json"))


def test_a_twin_offset_added_to_a_trained_board_strikes_once():
    shutil.copy(SAMPLES / "state-1.json", "board.json")
    for _ in range(2):
        with Rig(sim_rig(state_file="board.json", faults=[{"kind": "twin_offset", "where": "A-B"}])):
            pass
        state = read_json("board.json")
        assert abs(state["clamped_codes"][0] - state["free_codes"][0]) == 8


def test_the_converters_cover_the_rigs_limits():
    with Rig(sim_rig(["A-B"], tables={"limits": {"max_volts": 10}})) as rig:
        rig.connect(free="A")
        rig.drive(free={"A": 10})
        assert rig.read()["B"] == pytest.approx(10, abs=0.01)
