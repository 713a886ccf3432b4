"""A run checks its own result. Each verdict is held against the simulated board's true state."""

import numpy as np
import pytest

from controller.edges.measuring.repeating import confirmed_answers
from controller.model.best_fit import share_wrong_by_straight_borders
from controller.training import training
from tests.support import bench_of, manual_tables, sim_rig, sim_tables, twinrig, write_toml
from twinrig import InputError, Session, load_run

BROWN_OUT = [{"kind": "brown_out", "at_step": 200}]


def codes_apart(session):
    state = bench_of(session.rig).state()
    return np.abs(np.subtract(state.free_codes, state.clamped_codes))


def warnings_in(run):
    return [event for event in run.events if event["kind"] == "warning"]


@pytest.mark.slow
@pytest.mark.parametrize("task", ["allostery", "regression"])
def test_twins_that_a_brown_out_has_parted_are_named_with_the_cure(task, caplog):
    with Session.open(sim_rig(flaws="typical", faults=BROWN_OUT), seed=1) as session:
        run = session.train(task, eval_every=0)
        apart = dict(zip(session.rig.network.edges, codes_apart(session), strict=True))
    (warning,) = [event["message"] for event in warnings_in(run) if event["check"] == "twins"]
    named = [edge for edge in apart if edge in warning]
    assert "twinrig align" in warning
    assert max(apart, key=apart.get) in named
    assert all(apart[edge] > 0 for edge in named)
    assert warning in caplog.messages
    assert warning in load_run(run.path).summary.warnings


@pytest.mark.slow
def test_the_command_shows_the_warning_in_its_summary():
    rig = write_toml("rig.toml", sim_tables(flaws="typical", faults=BROWN_OUT))
    result = twinrig("train", "allostery", "--rig", rig, "--seed", 1, "--eval-every", 0)
    assert result.exit_code == 0
    assert "warning       the twins are on different codes" in result.stdout


@pytest.mark.slow
def test_a_long_run_finds_its_twins_apart_on_the_way_and_says_so_once(monkeypatch):
    monkeypatch.setattr(training, "TWIN_CHECK_STEPS", 110)
    with Session.open(sim_rig(flaws="typical", faults=BROWN_OUT), seed=1) as session:
        run = session.train("allostery", steps=340, eval_every=0)
    found_at = [event["step"] for event in warnings_in(run) if event["check"] == "twins"]
    assert found_at == [219, 340]


def test_a_rig_that_is_patched_by_hand_compares_the_nodes_that_float():
    with Session.open(sim_rig(tables=manual_tables()), operator=lambda request: None) as session:
        codes = np.full((2, 16), 64)
        codes[1, session.rig.network.edge_index("G-H")] = 8
        bench_of(session.rig).board.set_state(codes, 0)
        (warning,) = session.train("allostery", steps=2, record=False).summary.warnings
        with pytest.raises(InputError, match="an output for every node"):
            session.align()
    assert "the twins are apart" in warning
    assert "twinrig reset" in warning
    assert "twinrig doctor" in warning


def test_an_output_that_is_read_wrongly_is_found_though_the_run_seems_to_learn():
    channel = sim_rig().wiring.sense[("free", "I")]
    with Session.open("sim16") as session:
        bench = bench_of(session.rig)
        read_volts = bench.read_volts

        def read_with_an_offset(channels):
            return [
                volts + 0.4 * (f"sim:{name}" == channel)
                for name, volts in zip(channels, read_volts(channels), strict=True)
            ]

        bench.read_volts = read_with_an_offset
        warnings = session.train("allostery", steps=10, record=False).summary.warnings
    assert any("node I differ by 0.40 V" in warning and "twinrig doctor" in warning for warning in warnings)


def test_a_meter_whose_gain_has_drifted_in_both_twins_alike_is_found():
    with Session.open("sim16") as session:
        training = session.start("allostery", steps=3, record=False)
        while not training.done:
            training.step()
        bench = bench_of(session.rig)
        read_volts = bench.read_volts
        bench.read_volts = lambda channels: [1.04 * volts for volts in read_volts(channels)]
        (warning,) = training.finish().summary.warnings
    assert "all at 5 V" in warning
    assert "reads 5.20 V" in warning


@pytest.mark.parametrize("flaws", ["typical", "harsh"])
def test_a_sound_benchs_own_offsets_raise_no_alarm_within_narrow_limits(flaws):
    rig = sim_rig(flaws=flaws, tables={"limits": {"min_volts": 2.0, "max_volts": 2.3}})
    task = {"kind": "allostery", "inputs": {"G": 2.3, "B": 2.0}, "targets": {"E": 2.1, "I": 2.25}}
    with Session.open(rig) as session:
        assert session.train(task, steps=3, record=False).summary.warnings == []


@pytest.mark.slow
def test_the_comparators_currents_in_a_large_network_are_not_called_a_wrong_reading():
    rig = {"network": {"generate": "grid", "size": 16}, "sim": {"flaws": "typical"}}
    task = {"kind": "allostery", "inputs": {"r0c0": 5, "r15c15": 0}, "targets": {"r7c7": 3}}
    with Session.open(rig) as session:
        assert session.train(task, steps=3, record=False).summary.warnings == []


@pytest.mark.slow
def test_a_run_far_above_the_least_linear_error_names_the_doctor_and_the_planner():
    with Session.open(sim_rig(comparator_supply_volts=4.5)) as session:
        summary = session.train("regression", eval_every=0, record=False).summary
    (warning,) = summary.warnings
    assert summary.final > 0.3
    assert "twinrig doctor" in warning
    assert "twinrig plan" in warning


def test_an_error_that_no_network_could_lower_is_not_blamed_on_the_bench():
    # Each input has two targets, 0.6 V either side of its half, so the least error is 0.36 V².
    rows = {"x": [2.0, 2.0, 4.0, 4.0] * 5, "y": [0.4, 1.6, 1.4, 2.6] * 5}
    task = {"kind": "regression", "data": rows, "inputs": {"A": "x", "C": 0}, "targets": {"B": "y"}, "test_rows": 4}
    with Session.open("sim-divider") as session:
        summary = session.train(task, steps=100, eval_every=0, record=False).summary
    assert summary.final > 0.25
    assert summary.warnings == []


def test_a_run_that_was_too_short_to_learn_or_met_its_own_goal_is_not_judged():
    with Session.open() as session:
        assert session.train("allostery", steps=5, record=False).summary.warnings == []
        session.reset()
        assert session.train("allostery", stop_at=0.5, record=False).summary.warnings == []


@pytest.mark.slow
def test_checking_clocks_no_edge_and_takes_under_a_tenth_of_the_rig_time():
    def train(check):
        with Session.open("sim16-typical", seed=2) as session:
            summary = session.train("allostery", eval_every=0, record=False, check=check).summary
            return summary, bench_of(session.rig).state().free_codes

    checked, checked_codes = train(True)
    unchecked, codes = train(False)
    assert checked.warnings == []
    assert checked_codes == codes
    assert unchecked.time_s < checked.time_s < 1.1 * unchecked.time_s


@pytest.mark.slow
@pytest.mark.parametrize("manual", [False, True], ids=["switched", "manual"])
def test_spikes_stop_no_run_and_spoil_none_of_its_errors(manual):
    for seed in range(4):
        rig = sim_rig(flaws="typical", spike_rate=3e-3, tables=manual_tables() if manual else None)
        with Session.open(rig, seed=seed, operator=lambda request: None) as session:
            summary = session.train("allostery", record=False).summary
        assert summary.warnings == []
        assert summary.plateau < 0.01


def test_a_wild_answer_is_outvoted_and_only_its_row_is_read_again():
    readings = iter([[[1.0], [5.0]], [[1.002], [2.0]], [[2.004]]])
    answers = confirmed_answers(lambda rows: np.array(next(readings)), np.zeros((2, 1)), agree_volts=0.05)
    assert answers.ravel() == pytest.approx([1.001, 2.004])


def test_straight_borders_part_classes_that_lie_along_each_other():
    along = np.linspace(0, 5, 20)
    inputs = np.vstack([np.column_stack([along, along]), np.column_stack([along + 1, along + 1.1])])
    assert share_wrong_by_straight_borders(inputs, np.repeat([0, 1], 20)) == 0
