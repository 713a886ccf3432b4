"""The doctor names each fault of the simulator, and nothing else, and leaves the edges where they were."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Session
from controller.doctor import doctor
from controller.doctor.exam import STEPPING
from drivers.errors import InputError
from drivers.rig.rig import Rig
from sim_backend.circuit import circuit
from tests.support import SIM16_EDGES, bench_of, manual_tables, read_json, sim_rig, sim_tables, twinrig, write_toml

pytestmark = pytest.mark.slow


DIVIDER = ["A-B", "B-C"]
TRIANGLE = ["A-B", "B-C", "A-C"]
#: Two triangles and a leaf, with one edge written backward.
KITE = ["A-B", "B-C", "A-C", "D-C", "B-D", "D-E"]
TRAINED = [0, 90, 127, 35, 64, 110]


def board(edges=KITE, codes=TRAINED, faults=(), operator=None, **sim):
    # Faults begin at step 1, where the wipers are put, so that a twin offset is not overwritten.
    tables = [{"kind": kind, "where": where, "at_step": 1} for kind, where in faults]
    rig = Rig(sim_rig(edges, faults=tables, **sim), operator=operator)
    simulated = bench_of(rig).board
    simulated.set_state(np.tile(np.resize(codes, len(edges)), (2, 1)), 1)
    simulated._move_wipers(simulated._faults)
    simulated.set_state(simulated.digipots.codes, 1)
    return rig


def codes_of(rig):
    return bench_of(rig).board.digipots.codes.tolist()


def named(diagnosis):
    return sorted((finding.kind, finding.where) for finding in diagnosis.findings)


def examine(rig, **options):
    with rig:
        return doctor(rig, **{"curves": False, "watch_s": 0, **options})


@pytest.mark.parametrize(
    "faults",
    [
        [("cut", "D-E"), ("swapped_sense", "A,C")],
        [("cut", "B-C"), ("low_supply", "rig")],
        [("short", "D-E"), ("inverted", "A-B")],
        [("short", "B-C"), ("swapped_sense", "B,E")],
        [("short", "A-B"), ("short", "D-C")],
        [("fast_clock", "rig"), ("stuck", "A-C")],
        [("dead_drive", "C"), ("stuck", "B-D")],
        [("dead_drive", "A"), ("swapped_sense", "A,D")],
        [("short_settle", "rig"), ("twin_offset", "D-C")],
        [("dead_trigger", "rig"), ("twin_offset", "A-C")],
    ],
    ids=str,
)
def test_two_faults_give_exactly_two_findings(faults):
    diagnosis = examine(board(faults=faults))
    assert named(diagnosis) == sorted(faults)
    assert not diagnosis.ok


@pytest.mark.parametrize("kind", ["cut", "short", "stuck", "inverted", "twin_offset"])
@pytest.mark.parametrize("edge", DIVIDER)
def test_the_faulty_edge_of_a_divider_is_told_from_the_sound_one(kind, edge):
    assert named(examine(board(DIVIDER, [64], [(kind, edge)]))) == [(kind, edge)]


@pytest.mark.parametrize(
    ("kind", "sim"),
    [
        ("fast_clock", {"oscillator_hz": 2e3}),
        ("short_settle", {"tables": {"timing": {"settle_s": 10e-6}}}),
        ("short_settle", {"node_farads": 1e-9}),
        ("low_supply", {"comparator_supply_volts": 5.0}),
        ("noisy_sense", {"read_noise_volts": 0.02}),
    ],
)
def test_a_bad_setting_is_found_as_the_fault_that_it_amounts_to(kind, sim):
    assert named(examine(board(DIVIDER, [64], **sim), clock=kind != "noisy_sense")) == [(kind, "rig")]


def test_taking_the_advice_on_timing_clears_the_findings():
    slow = {"oscillator_hz": 500.0, "node_farads": 2e-9}
    advice = " ".join(finding.advice for finding in examine(board(DIVIDER, [64], **slow)).findings)
    timing = {key: float(advice.split(f"timing.{key} = ")[1].split()[0]) for key in ("debouncer_hz", "settle_s")}
    assert 150 < timing["debouncer_hz"] <= 500 * 1.3
    assert examine(board(DIVIDER, [64], tables={"timing": timing}, **slow)).ok


def test_comparators_with_no_supply_cost_one_code_and_no_more():
    rig = board(SIM16_EDGES, [20, 90, 50, 35, 110], comparator_supply_volts=0.1)
    before = np.array(codes_of(rig))
    assert named(examine(rig)) == [("low_supply", "rig")]
    assert (codes_of(rig) == before - 1).all()


def test_the_equation_as_printed_in_the_paper_inverts_every_edge():
    assert named(examine(board(codes=[64], xor="printed"))) == [("inverted", edge) for edge in sorted(KITE)]


@pytest.mark.parametrize(("code", "apart"), [(127, -12), (64, 7), (10, 3)])
def test_a_twin_offset_of_the_documented_size_is_found_with_no_clock(code, apart):
    rig = board(codes=[code, 90, 64])
    simulated = bench_of(rig).board
    simulated.digipots.codes[1, 0] += apart
    simulated.set_state(simulated.digipots.codes, 1)
    assert named(examine(rig, clock=False)) == [("twin_offset", "A-B")]


def test_a_wire_that_the_rig_file_does_not_list_is_one_finding():
    rig = board(codes=[90, 10, 60, 30, 110, 64])
    told = sim_rig([edge for edge in KITE if edge != "B-C"])
    diagnosis = examine(rig.amended(told))
    assert named(diagnosis) == [("miswired", "rig")]
    assert "B and C are joined" in diagnosis.findings[0].advice


def test_a_sense_cable_that_reads_nothing_is_named_and_the_rest_is_still_examined(monkeypatch):
    rig = board(codes=[64], faults=[("stuck", "B-D")])
    bench = bench_of(rig)
    read, scan = bench.read_volts, bench.scan_volts

    def unplugged(channels):
        return np.array([channel != "ai0" for channel in channels])

    monkeypatch.setattr(bench, "read_volts", lambda ins: (read(ins) * unplugged(ins)).tolist())
    monkeypatch.setattr(bench, "scan_volts", lambda *args: scan(*args) * unplugged(args[2]))
    assert named(examine(rig)) == [("dead_sense", "A"), ("stuck", "B-D")]


def test_a_rig_with_a_drive_missing_is_examined_with_no_clock_and_told_what_it_lacks():
    rows = {
        twin: {
            n: {"sense": f"sim:s{twin}{n}", "drive": f"sim:d{twin}{n}", "switch": f"sim:w{twin}{n}"} for n in "ABCDE"
        }
        for twin in ("free", "clamped")
    }
    rows["clamped"]["C"] = {"sense": "sim:lone"}
    diagnosis = examine(board(codes=[64], faults=[("cut", "A-B")], tables={"wiring": {"trigger": "sim:t", **rows}}))
    assert named(diagnosis) == [("cut", "A-B")]
    assert diagnosis.clocks == 0
    assert "a drive on C of the clamped twin" in diagnosis.skipped[-1].why


def test_a_low_supply_is_no_fault_where_the_limits_stay_under_it():
    limits = {"limits": {"min_volts": -1.0, "max_volts": 3.0}}
    assert examine(board(DIVIDER, [64], tables=limits, comparator_supply_volts=5.0)).ok


def test_a_healthy_trained_sim16_is_left_as_it_was_within_a_minute_and_the_current_limit(monkeypatch):
    monkeypatch.setattr(circuit, "held_volts", lambda *_: pytest.fail("an output reached its current limit"))
    stages = []
    with board(SIM16_EDGES) as rig:
        before, spec = codes_of(rig), rig.spec
        diagnosis = doctor(rig, progress=lambda stage, fraction: stages.append((stage, fraction, rig.ticks)))
        assert codes_of(rig) == before
        assert rig.spec == spec
        assert rig.energised is False
    assert diagnosis.findings == []
    assert diagnosis.skipped == []
    assert diagnosis.not_put_back == []
    assert diagnosis.rig_time_s < 60
    assert diagnosis.read_noise_volts == pytest.approx(1e-3, rel=0.15)
    assert list(diagnosis.curves) == SIM16_EDGES
    assert np.median([curve.width_volts for curve in diagnosis.curves.values()]) == pytest.approx(5e-3, rel=0.35)
    assert [ticks for stage, _, ticks in stages if stage == STEPPING] == [0]
    assert [fraction for _, fraction, _ in stages] == sorted(fraction for _, fraction, _ in stages)


@settings(max_examples=8)
@given(st.lists(st.sampled_from([0, 1, 126, 127]) | st.integers(0, 127), min_size=4, max_size=4))
def test_any_healthy_state_gives_no_finding_and_is_put_back(codes):
    rig = board(["A-B", "B-C", "A-C", "C-D"], codes)
    assert examine(rig).ok
    assert codes_of(rig) == [codes, codes]


@pytest.mark.parametrize("code", [0, 127])
def test_a_board_with_every_edge_at_one_end_stop_is_put_back(code):
    rig = board(codes=[code])
    assert examine(rig).ok
    assert codes_of(rig) == [[code] * len(KITE)] * 2


@pytest.mark.parametrize("at_clock", [1, 10, 20, 60, 100, -3])
def test_an_interrupted_doctor_still_puts_the_edges_back(at_clock):
    if at_clock < 0:
        at_clock += examine(board(TRIANGLE, [0, 127, 50]), curves=True).clocks
    with board(TRIANGLE, [0, 127, 50]) as rig:
        tick = rig.tick

        def tick_then_interrupt(hold_s):
            tick(hold_s)
            if rig.ticks == at_clock:
                rig.guard.interrupt(KeyboardInterrupt())

        rig.tick = tick_then_interrupt
        with pytest.raises(KeyboardInterrupt):
            doctor(rig, watch_s=0)
        assert codes_of(rig) == [[0, 127, 50]] * 2
        assert rig.energised is False


def test_a_second_interruption_stops_the_clock_at_once():
    with board(TRIANGLE, [0, 127, 50]) as rig:
        tick = rig.tick

        def tick_then_interrupt(hold_s):
            tick(hold_s)
            if rig.ticks >= 10:
                rig.guard.interrupt(KeyboardInterrupt())

        rig.tick = tick_then_interrupt
        with pytest.raises(KeyboardInterrupt):
            doctor(rig, watch_s=0)
        assert rig.ticks == 11
        assert rig.energised is False


def test_a_fault_in_one_twin_is_said_to_be_in_that_twin():
    faults = [{"kind": "dead_drive", "where": "B", "twin": "clamped"}]
    (finding,) = examine(Rig(sim_rig(KITE, faults=faults)), clock=False).findings
    assert finding.kind == "dead_drive"
    assert finding.where == "B"
    assert "the clamped twin" in finding.advice
    assert "sim:ao6" in finding.advice


def test_edges_that_a_short_puts_in_parallel_are_reported_as_hidden():
    diagnosis = examine(board(faults=[("short", "A-B"), ("cut", "A-C")]), clock=False)
    assert named(diagnosis) == [("short", "A-B")]
    assert "a short hides B-C, A-C" in diagnosis.skipped[0].why


@pytest.mark.parametrize(
    "fault", [None, ("cut", "B-F"), ("short", "G-I"), ("dead_drive", "I"), ("swapped_sense", "A,I")]
)
def test_eight_loose_cables_do_for_the_checks_that_need_no_clock(fault):
    faults = [fault] if fault else []
    diagnosis = examine(board(SIM16_EDGES, [64], faults, operator=lambda request: None, tables=manual_tables()))
    assert named(diagnosis) == faults
    assert diagnosis.clocks == 0
    assert fault or "18 outputs" in diagnosis.skipped[-1].why


def test_a_rig_with_one_output_is_refused():
    with pytest.raises(InputError, match="needs two outputs"):
        examine(board(DIVIDER, tables=manual_tables(1, "ABC")))


def test_the_command_exits_1_with_the_finding_as_json():
    rig = write_toml("rig.toml", sim_tables(DIVIDER, faults=[{"kind": "stuck", "where": "b-a"}]))
    result = twinrig("doctor", "--rig", rig, "--json", "--watch", "0")
    document = json.loads(result.stdout)
    assert result.exit_code == 1
    assert document["ok"] is False
    assert [(found["kind"], found["where"], bool(found["advice"])) for found in document["findings"]] == [
        ("stuck", "A-B", True)
    ]
    assert STEPPING in result.stderr


def test_the_command_shows_its_figures_for_a_healthy_rig():
    result = twinrig("doctor", "--rig", "sim-divider")
    assert result.exit_code == 0
    assert all(words in result.stdout for words in ("Read noise", "Fastest safe clock", "B-C", "No fault found."))


def test_no_clock_sends_none_and_says_what_was_left_out():
    rig = write_toml("rig.toml", sim_tables(DIVIDER, state_file="board.json"))
    result = twinrig("doctor", "--rig", rig, "--no-clock", "--watch", "0")
    assert result.exit_code == 0
    assert read_json("board.json")["steps"] == 0
    assert "Skipped (stepping)" in result.stdout
    assert STEPPING not in result.stderr


@pytest.mark.parametrize("seed", range(3))
def test_a_rig_wired_only_for_its_task_gets_no_false_finding(seed):
    def row(twin, node, *kinds):
        return {kind: f"sim:{kind}{twin}{node}" for kind in ("sense", *kinds)}

    free = {node: row("f", node, "drive", "switch") for node in "BDG"} | {node: row("f", node) for node in "EFI"}
    clamped = {node: row("c", node, "drive", "switch") for node in "BDGEFI"}
    wiring = {"trigger": "sim:trigger", "free": free, "clamped": clamped}
    with Session.open(sim_rig(tables={"wiring": wiring}), seed=seed) as session:
        session.train("allostery", record=False)
        diagnosis, measured = session.doctor(watch_s=0), session.measure()
    assert named(diagnosis) == []
    assert not np.isinf(measured.ohms).any()
    assert measured.shorted == ()
    assert "edges" in [skipped.check for skipped in diagnosis.skipped]
