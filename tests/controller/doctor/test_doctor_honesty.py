"""On a bench with flaws, the doctor's claims are held against the board's true state."""

import numpy as np
import pytest

from controller.doctor import Diagnosis, doctor
from controller.doctor.wiring.connections import check_connections
from controller.edges.measuring.shorts import shares_of_step
from controller.tuning.tune import measure_bench
from drivers.errors import HardwareError, InputError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import load_rig
from drivers.spec.wiring import Terminal
from sim_backend.circuit import circuit
from sim_backend.emulators.emulator import Emulator
from tests.controller.doctor.test_doctor import DIVIDER, KITE, TRIANGLE, board, codes_of, examine, named
from tests.edges_support import peak_amps
from tests.support import SIM16_EDGES, bench_of, manual_tables, sim_rig

pytestmark = pytest.mark.slow


def after_clock(rig, count, happen):
    """Call `happen` with the simulated board, just after this many clocks."""
    simulated = bench_of(rig).board
    ticks = []

    def progress(stage, fraction):
        if rig.ticks >= count and not ticks:
            ticks.append(rig.ticks)
            happen(simulated)

    return progress


def knock(by_twin):
    def happen(simulated):
        codes = simulated.digipots.codes.copy()
        codes[:, 1] += by_twin
        simulated.set_state(codes, simulated.steps)

    return happen


@pytest.mark.parametrize("taps", [32, 64, 100, 256])
def test_other_chips_than_the_file_says_are_counted_and_put_back(taps):
    codes = [taps // 4, taps - 1, taps // 2]
    rig = board(TRIANGLE, codes, taps=taps)
    diagnosis = examine(rig)
    assert named(diagnosis) == [("wrong_chips", "rig")]
    assert f"`taps = {taps}`" in diagnosis.findings[0].advice
    assert codes_of(rig) == [codes, codes]


@pytest.mark.parametrize("taps", [32, 100, 256])
def test_other_chips_that_the_file_describes_pass_every_check(taps):
    codes = [1, taps - 1, taps // 2]
    rig = board(TRIANGLE, codes, taps=taps, tables={"board": {"taps": taps}})
    diagnosis = examine(rig)
    assert diagnosis.ok
    assert [skipped.check for skipped in diagnosis.skipped] == ["curves"]
    assert codes_of(rig) == [codes, codes]


@pytest.mark.parametrize(("kind", "where"), [("loose_sense", "C"), ("loose_drive", "B"), ("loose_edge", "B-D")])
def test_a_contact_that_opens_for_a_second_in_ten_is_named_and_no_clock_follows(kind, where):
    with board(codes=[40, 90, 64], faults=[(kind, where)], flaws="typical") as rig:
        diagnosis = doctor(rig)
    assert named(diagnosis) == [("unsteady", where)]
    assert diagnosis.clocks == 0


def test_a_contact_that_loosens_later_ends_the_trials_and_the_edges_come_home():
    loose = {"kind": "loose_sense", "where": "B", "at_step": 40, "every_s": 2.5}
    with Rig(sim_rig(KITE, faults=[loose])) as rig:
        diagnosis = doctor(rig, watch_s=3)
    assert named(diagnosis) == [("unsteady", "B")]
    assert diagnosis.curves == {}
    assert codes_of(rig) == [[64] * len(KITE)] * 2


def test_an_edge_that_made_a_wrong_step_is_put_back():
    rig = board(codes=[40, 90, 64])
    before = codes_of(rig)
    assert examine(rig, progress=after_clock(rig, 10, knock([2, 2]))).ok
    assert codes_of(rig) == before


def test_a_chip_that_lost_one_clock_is_listed_and_is_not_ok():
    rig = board(codes=[90, 40, 64])
    diagnosis = examine(rig, progress=after_clock(rig, 10, knock([0, 1])))
    assert diagnosis.not_put_back == ["B-C"]
    assert named(diagnosis) == [("unexplained", "rig")]


def test_an_edge_that_was_not_seen_to_be_back_is_not_ok_and_the_verdict_says_why():
    diagnosis = Diagnosis(unverified=["A-B"])
    assert diagnosis.document()["ok"] is False
    assert diagnosis.verdict == "no fault found, but 1 edge not seen to be back"
    assert "may have changed" in diagnosis._repr_html_()


def test_a_brown_out_is_sent_to_align_with_no_clock():
    rig = board(SIM16_EDGES, [20, 110, 95, 30], [("brown_out", "rig")])
    free, clamped = np.array(codes_of(rig))
    diagnosis = examine(rig)
    apart = np.array(SIM16_EDGES)[free != clamped]
    assert named(diagnosis) == [("twin_offset", edge) for edge in apart]
    assert all("twinrig align" in found.advice and "supply" in found.advice for found in diagnosis.findings)
    assert diagnosis.clocks == 0


def test_two_unlisted_wires_are_unexplained_and_no_wire_is_blamed():
    rig = board(codes=[90, 10, 60, 30, 20, 64])
    told = sim_rig(["A-B", "A-C", "D-C", "D-E"])
    assert named(examine(rig.amended(told))) == [("unexplained", "rig")]


@pytest.mark.parametrize("flaw", [{"spike_rate": 1e-3}, {"wiper_rise_ohms": 60}], ids=str)
def test_a_harmless_flaw_gives_no_finding_and_moves_nothing(flaw):
    rig = board(TRIANGLE, [2, 120, 50], **flaw)
    diagnosis = examine(rig)
    assert not diagnosis.findings
    assert not diagnosis.not_put_back
    assert codes_of(rig) == [[2, 120, 50]] * 2
    # A wiper that changes with the voltage can leave the highest edge too uncertain to vouch for.
    assert diagnosis.ok or ("wiper_rise_ohms" in flaw and diagnosis.unverified == ["B-C"])


def test_coupled_twins_get_a_note_that_names_tune_and_no_finding():
    diagnosis = examine(board(summing="passive"), clock=False)
    assert diagnosis.ok
    assert "coupled" in diagnosis.notes[0]
    assert "twinrig tune" in diagnosis.notes[0]


def test_the_cable_check_keeps_to_a_low_current_limit(monkeypatch):
    monkeypatch.setattr(circuit, "held_volts", lambda *_: pytest.fail("an output reached its current limit"))
    rig = board(TRIANGLE, [0, 64, 64], output_limit_amps=2e-4, tables={"limits": {"output_amps": 2e-4}})
    assert examine(rig, clock=False).ok


def bend_readings(rig, monkeypatch, bend):
    """Pass each reading of the sense channel of the free twin's node B through `bend`."""
    bench = bench_of(rig)
    read, scan = bench.read_volts, bench.scan_volts

    def bent(volts, channels):
        return np.where([channel == "ai1" for channel in channels], bend(np.array(volts)), volts)

    monkeypatch.setattr(bench, "read_volts", lambda ins: bent(read(ins), ins).tolist())
    monkeypatch.setattr(bench, "scan_volts", lambda *args: bent(scan(*args), args[2]))


def test_an_input_that_cannot_read_near_0_v_is_not_called_a_fault_of_the_wiring(monkeypatch):
    rig = board(codes=[64])
    bend_readings(rig, monkeypatch, lambda volts: volts.clip(min=0.08))
    diagnosis = examine(rig)
    assert {found.kind for found in diagnosis.findings} == {"unexplained"}
    assert "`dead_sense` at B only near 0 V" in diagnosis.findings[-1].advice
    assert diagnosis.clocks == 0


def test_a_small_step_is_read_truly_by_an_input_that_cannot_read_near_0_v(monkeypatch):
    with board(codes=[64]) as rig:
        bend_readings(rig, monkeypatch, lambda volts: volts.clip(min=0.2))
        rig.connect(free=["A", "B"])
        ends = [Terminal("free", "A"), Terminal("free", "B")]
        assert shares_of_step(rig, ends, np.eye(2), ends) == pytest.approx(np.eye(2), abs=0.03)


def test_what_makes_tune_refuse_is_a_finding(monkeypatch):
    with board(codes=[64]) as rig:
        bend_readings(rig, monkeypatch, lambda volts: volts.clip(max=4.2))
        with pytest.raises(HardwareError, match="cannot be tuned"):
            measure_bench(rig)
        diagnosis = doctor(rig, clock=False, watch_s=0)
        assert rig.tuning is None
    assert named(diagnosis) == [("unexplained", "rig")]
    assert "cannot be tuned" in diagnosis.findings[0].advice
    assert "twinrig doctor" not in diagnosis.findings[0].advice


def test_the_test_of_a_seeming_short_keeps_to_a_low_current_limit(monkeypatch):
    peak = peak_amps(monkeypatch)
    limits = {"limits": {"output_amps": 5e-4}}
    diagnosis = Diagnosis()
    with board(TRIANGLE, [0, 64, 64], switch_ohms=100.0, tables=limits) as rig:
        check_connections(rig, diagnosis)
    assert diagnosis.findings == []
    assert 0 < peak() <= 5e-4


def test_a_slow_bench_that_is_patched_by_hand_is_told_what_to_expect_and_takes_minutes():
    stages = []
    rig = board(SIM16_EDGES, [20, 90, 64], operator=lambda request: None, tables=manual_tables(), latency_s=0.03)
    diagnosis = examine(rig, watch_s=11, progress=lambda stage, _: stages.append((stage, rig.energised)))
    text, energised = stages[0]
    assert "but not the steps" in text
    assert "patches by hand" in text
    assert energised is False
    assert diagnosis.ok
    assert diagnosis.rig_time_s < 180


def test_a_watch_that_would_never_end_is_refused():
    with pytest.raises(InputError, match="watch_s"):
        examine(board(DIVIDER), watch_s=float("nan"))


def test_the_ends_of_a_short_are_not_called_swapped_over_daqmx():
    edges = load_rig({"network": {"generate": "random", "size": 10, "seed": 1}}).network.edges
    spec = sim_rig(edges, faults=[{"kind": "short", "where": "n0-n6"}])
    diagnosis = Diagnosis()
    with Emulator("daqmx", spec) as emulator, Rig(emulator.rig()) as rig:
        check_connections(rig, diagnosis)
    assert named(diagnosis) == [("short", "n0-n6")]


def test_a_noisy_triangle_with_one_edge_stuck_at_code_0_is_not_blamed_on_the_trigger():
    rig = board(TRIANGLE, [0, 64, 64], [("stuck", "A-B")], read_noise_volts=2e-3, converter_bits=12)
    assert named(examine(rig)) == [("stuck", "A-B")]
