import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Session
from drivers.errors import InputError, TwinrigError
from drivers.spec.rig_file import rig_from_tables
from tests.edges_support import TREE, codes_of, open_at, outputs_of, peak_amps, worst_miss
from tests.support import SIM16_EDGES, bench_of, manual_tables, read_json, sim_rig, sim_tables, twinrig, write_toml

GRID = rig_from_tables({"network": {"generate": "grid", "size": 3}}).network.edges
MIXED = [108, 81, 65, 34, 39, 5, 9, 22, 22, 104, 83, 116, 64, 77, 124, 93]
#: What allostery leaves: four edges at code 0, some in triangles with high ones.
TRAINED = [126, 127, 126, 120, 71, 126, 126, 127, 119, 0, 0, 51, 0, 67, 127, 0]


def test_an_ideal_divider_gives_the_ratio_of_its_datasheet_resistances():
    with open_at([32, 96], ["A-B", "B-C"], ideal=True) as session:
        ohms = session.measure().free_ohms
    assert ohms[1] / ohms[0] == pytest.approx((75_000 + 45) / (25_000 + 45), rel=1e-4)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.sampled_from([SIM16_EDGES, TREE, GRID, ["A-B", "B-C"]]), st.integers(0, 999))
def test_every_edge_is_within_one_percent_or_half_a_code_and_no_clock_is_sent(edges, seed):
    with open_at(np.random.default_rng(seed).integers(3, 128, len(edges)), edges, seed=seed) as session:
        assert worst_miss(session, session.measure()) < 1
        assert bench_of(session.rig).board.steps == 0
        assert not any(outputs_of(session))


@pytest.mark.slow
def test_edges_at_code_0_are_measured_inside_the_current_limit(monkeypatch):
    peak = peak_amps(monkeypatch)
    with open_at(TRAINED) as session:
        assert worst_miss(session, session.measure()) < 1
    assert 1e-3 < peak() <= 5e-3


def test_the_stated_uncertainty_is_the_size_of_the_real_error():
    with open_at(MIXED) as session:
        result, true = session.measure(), bench_of(session.rig).board.ohms()
    scaled = true * np.median(result.ohms / true, axis=1, keepdims=True)
    assert 0.5 < np.sqrt(np.mean(((result.ohms - scaled) / result.sigma_ohms) ** 2)) < 2


@pytest.mark.slow
@pytest.mark.parametrize("cut", [["B-F"], ["B-D", "D-F"]], ids=["one edge", "all of a node"])
def test_cut_edges_are_null_and_the_rest_are_measured(cut):
    with open_at(MIXED, faults=[{"kind": "cut", "where": edge} for edge in cut]) as session:
        result = session.measure()
        assert worst_miss(session, result) < 1
    edges = json.loads(json.dumps(result.document(), allow_nan=False))["edges"]
    assert [edge for edge, row in edges.items() if row["cut"] and row["free_ohms"] is None] == cut


def test_parts_that_do_not_meet_are_said_to_have_scales_of_their_own():
    with open_at([20, 40, 90, 30], ["A-B", "B-C", "X-Y", "Y-Z"]) as session:
        assert "scale of its own" in session.measure().notes[0]


@pytest.mark.slow
def test_swapped_sense_cables_are_not_passed_off_as_resistances():
    rig = write_toml("rig.toml", sim_tables(faults=[{"kind": "swapped_sense", "where": "A,F"}]))
    result = twinrig("measure", "--rig", rig)
    assert result.exit_code == 1
    assert "twinrig doctor" in result.stdout


def test_a_reference_resistor_gives_true_ohms():
    with open_at(MIXED) as session:
        true = bench_of(session.rig).board.ohms()
        result = session.measure(reference=("b-a", true[0, 0]))
    assert result.scale == "reference"
    assert result.free_ohms == pytest.approx(true[0], rel=0.01, abs=390)


@pytest.mark.slow
def test_a_calibration_made_at_power_up_gives_every_code():
    with open_at([64] * 16) as session:
        session.calibrate("chips.json")
        level = session.measure(calibration="chips.json")
    assert (np.rint(level.codes) == 64).all()
    assert "other scales fit" in level.notes[0]
    with open_at(MIXED) as session:
        result = session.measure(calibration="chips.json")
    assert result.scale == "calibration"
    assert np.rint(result.codes).tolist() == [MIXED, MIXED]
    with open_at(MIXED, seed=1) as other_chips:
        result = other_chips.measure(calibration="chips.json")
    assert result.scale == "relative"
    assert "other chips" in result.notes[0]


@pytest.mark.slow
def test_a_trained_board_is_refused_as_a_calibration():
    with open_at(MIXED) as session, pytest.raises(TwinrigError, match="not as it powers up"):
        session.calibrate("chips.json")
    assert not Path("chips.json").exists()


@pytest.mark.slow
def test_known_steps_give_true_ohms_on_nominal_chips_and_are_undone():
    with open_at([127, 40], ["A-B", "B-C"], edge_tolerance=0.0, twin_tolerance=0.0) as session:
        result = session.measure(steps=True)
        assert codes_of(session) == [[127, 40]] * 2
    assert result.scale == "steps"
    assert result.free_ohms == pytest.approx([99_264, 31_295], rel=0.005)


@pytest.mark.slow
def test_an_edge_bypassed_at_code_0_is_not_guessed_at_and_known_steps_show_it():
    edges, codes = ["A-B", "B-C", "A-C", "C-D", "D-E", "B-E"], [0, 0, 120, 60, 90, 100]
    with open_at(codes, edges) as session:
        assert "A-C" in session.measure(patience_s=1).notes[0]
        assert worst_miss(session, session.measure(steps=True)) < 1
        assert codes_of(session) == [codes, codes]


@pytest.mark.slow
def test_eight_loose_cables_measure_everything_in_four_patches():
    asked = []
    with Session.open(sim_rig(tables=manual_tables()), operator=asked.append) as session:
        assert worst_miss(session, session.measure()) < 1
    assert len(asked) == 4


@pytest.mark.slow
def test_with_no_operator_one_patch_is_measured_and_the_rest_is_named():
    result = twinrig("measure", "--rig", write_toml("rig.toml", sim_tables(tables=manual_tables())), "--patched")
    assert result.exit_code == 1
    assert "only 1 of 4 patches" in result.stdout
    assert "±" in result.stdout


def switched(nodes="ABCDEFGHI", *, no_drive="", no_sense=""):
    def row(twin, node):
        drive = {"drive": f"sim:o{twin}{node}", "switch": f"sim:s{twin}{node}"}
        return ({} if node in no_drive else drive) | ({} if node in no_sense else {"sense": f"sim:i{twin}{node}"})

    twins = {twin: {node: row(twin, node) for node in nodes} for twin in ("free", "clamped")}
    return {"wiring": {"trigger": "sim:trigger", **twins}}


@pytest.mark.slow
@pytest.mark.parametrize("missing", [{"no_drive": "E"}, {"no_sense": "E"}])
def test_a_node_with_no_drive_or_no_sense_is_worked_around(missing):
    with open_at(MIXED, tables=switched(**missing)) as session:
        assert worst_miss(session, session.measure()) < 1


@pytest.mark.slow
def test_what_cannot_be_seen_is_null_and_the_missing_channel_is_named():
    # No current can pass through a leaf that has no drive.
    with open_at(MIXED[:6], TREE, tables=switched("ABCDEFG", no_drive="G")) as session:
        result = session.measure()
    assert result.document()["edges"]["E-G"]["free_ohms"] is None
    assert np.isfinite(result.free_ohms[:5]).all()
    assert "a drive on G of the free twin" in result.notes[0]


@pytest.mark.slow
def test_the_command_prints_the_contract_keys_and_says_that_the_scale_is_relative():
    rig = write_toml("rig.toml", sim_tables(["A-B", "B-C"], state_file="board.json"))
    document = json.loads(twinrig("measure", "--rig", rig, "--json").stdout)
    true = read_json("board.json")["clamped_ohms"]
    ratio = document["edges"]["A-B"]["clamped_ohms"] / document["edges"]["B-C"]["clamped_ohms"]
    assert ratio == pytest.approx(true[0] / true[1], rel=0.01)
    assert document["scale"] == "relative"
    assert "RELATIVE" in twinrig("measure", "--rig", rig).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--reference", "A-B"], "write it like A-B=47k"),
        (["--reference", "A-Z=47k"], "no edge"),
        (["--reference", "A-B=nan"], "not a resistance"),
        (["--reference", "A-B=47k", "--known-steps"], "only one"),
        (["--calibration", "rig.toml"], "is not a calibration"),
    ],
)
def test_a_bad_source_of_scale_is_refused_before_the_rig_is_opened(words, message):
    result = twinrig("measure", "--rig", write_toml("rig.toml", sim_tables(state_file="board.json")), *words)
    assert result.exit_code == 2
    assert Path("board.json").exists() is False
    assert message in result.stderr


def test_a_network_too_large_to_fit_is_refused():
    spec = rig_from_tables({"network": {"generate": "grid", "size": 33}})
    with Session.open(spec) as session, pytest.raises(InputError, match="at most 2,000"):
        session.measure()
