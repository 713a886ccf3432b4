"""Whole jobs on the emulated Pico, whose converters have their errors."""

import signal

import numpy as np
import pytest

from controller import Session
from controller.training.interlock import SagInterlock
from drivers import HardwareError, OverloadError, Rig
from tests.pico_support import carrier, driven, eventually, needs_pico, pico, rig_with, set_codes
from tests.support import SIM16_EDGES, board_state, sim_rig, spawn, twinrig

pytestmark = [pytest.mark.slow, needs_pico]

TRIANGLE = ["A-B", "B-C", "A-C"]
PULL_B_UP = {"kind": "allostery", "inputs": {"A": 5, "C": 0}, "targets": {"B": 3.5}}


@pytest.mark.parametrize("task", ["allostery", "regression", "iris"])
def test_each_task_goes_as_it_does_on_the_simulator(task):
    options = {"steps": 60, "eval": "basis", "eval_every": 60, "record": False}
    with Session.open(sim_rig(), seed=5) as session:
        expected = session.train(task, **options).summary
    with pico(SIM16_EDGES, seed=5) as emulator, Session.open(emulator.tables, seed=5) as session:
        found = session.train(task, **options).summary
        assert board_state(emulator).steps == 60
    assert found.initial == pytest.approx(expected.initial, rel=0.03, abs=0.03)
    assert found.final == pytest.approx(expected.final, abs=0.05)


def test_a_tuned_board_is_saved_and_restored_to_its_codes():
    with pico(TRIANGLE, flaws="typical") as emulator, Session.open(emulator.tables) as session:
        # One conversion has 1.6 mV of noise, and the inset makes that a ninth larger in the rig's volts.
        assert session.tune().noise_volts == pytest.approx(1.8e-3, rel=0.3)
        set_codes(emulator, [31, 101, 71])
        session.save("saved.json")
        session.reset()
        assert session.restore("saved.json").ok
        assert board_state(emulator).free_codes == board_state(emulator).clamped_codes == [31, 101, 71]


def test_the_doctor_finds_a_short_although_the_guard_floats_it():
    with pico(faults=[{"kind": "short", "where": "A-B"}]) as emulator, Session.open(emulator.tables) as session:
        findings = session.doctor(clock=False, watch_s=0).findings
        assert [(found.kind, found.where) for found in findings] == [("short", "A-B")]


def test_an_edge_at_code_0_between_the_inputs_does_not_stop_a_run():
    with pico(TRIANGLE, faults=[{"kind": "stuck", "where": "A-C"}]) as emulator:
        set_codes(emulator, [64, 64, 0])
        with Session.open(emulator.tables) as session:
            run = session.train(PULL_B_UP, steps=12, eval_every=0)
        assert run.summary.status == "completed"
        assert run.summary.counts["sag"] >= 12
        assert board_state(emulator).free_codes == [52, 76, 0]
        assert np.abs(run["swing"][1:]).max() < 0.3


def test_the_record_shows_the_swing_of_a_step_whose_clamps_overload():
    with pico(faults=[{"kind": "stuck", "where": "B-C"}]) as emulator:
        set_codes(emulator, [64, 0])
        with Session.open(emulator.tables) as session:
            run = session.train(PULL_B_UP, steps=1, eval_every=0, eta=1)
    (sag,) = (event for event in run.events if event["kind"] == "sag")
    assert run["swing"][1] == pytest.approx(sag["swing"], rel=0.01)
    assert sag["swing"] < 0.2


@pytest.mark.parametrize("lost_reply", [None, 0, 1], ids=["sound link", "refusal lost", "step's reply lost"])
def test_the_interlock_retries_a_refused_step_within_the_digipots_rating(lost_reply):
    with pico(ideal=True) as emulator, Rig(rig_with(emulator, lease_s=60)) as rig:
        set_codes(emulator, [0, 64])
        interlock = SagInterlock(rig, "AC", "B")
        interlock.respond([5.0, 0.0])
        if lost_reply is not None:
            emulator.faults.inject("drop", lost_reply)
        # At a quarter swing the outputs would hold, but with 22 mA in the 45 ohms of the clamped A-B.
        interlock.clamp_and_tick([5.0, 0.0, 0.6])
        assert interlock.swing == 1 / 8
        assert rig.ticks == 1
        # The clamped twin has the larger drop across A-B, and the smaller across B-C.
        assert board_state(emulator).free_codes == [1, 63]
        assert carrier(emulator).driven_at_step == [0, 2, 3, 4, 5]  # All but the free twin's B.
        assert carrier(emulator).leads.longest_overload_s < 1e-3


def test_the_interlock_makes_no_step_if_no_swing_will_hold():
    short = {"kind": "short", "where": "A-B", "at_step": 1}
    with pico(ideal=True, faults=[short]) as emulator, Rig(emulator.tables) as rig:
        interlock = SagInterlock(rig, "AC", "B")
        interlock.respond([5.0, 0.0])
        interlock.clamp_and_tick([5.0, 0.0, 0.0])
        # With no reading in between, only the Pico's own guard can see the short.
        with pytest.raises(OverloadError, match="A smaller swing is no cure"):
            interlock.clamp_and_tick([5.0, 0.0, 0.0])
        assert board_state(emulator).steps == 1
        assert not rig.trigger.in_doubt
        assert driven(emulator) == {}


@pytest.mark.parametrize(
    ("fault", "named"),
    [({"kind": "short", "where": "A-C"}, "edge A-C"), ({"kind": "dead_drive", "where": "A"}, "node A")],
)
def test_a_fault_in_a_run_is_named_by_the_interlock(fault, named):
    with pico(TRIANGLE, faults=[fault | {"at_step": 4}]) as emulator, Session.open(emulator.tables) as session:
        with pytest.raises(HardwareError, match=named):
            session.train(PULL_B_UP, steps=20, record=False)
        assert board_state(emulator).steps == 4
        assert driven(emulator) == {}


def test_a_run_goes_on_through_a_reset_with_every_step_in_its_record():
    with pico(TRIANGLE) as emulator, Session.open(emulator.tables) as session:
        press = [lambda step: step.step == 8 and emulator.servers["pico"].reset()]
        run = session.train(PULL_B_UP, steps=15, callbacks=press)
        kinds = {event["kind"] for event in run.events}
        assert run.summary.steps == 15
        assert board_state(emulator).free_codes[:2] == [49, 79]
        assert kinds & {"device_reset", "trigger_unknown", "stray_step", "power_loss"} == {"device_reset"}


def test_the_outputs_of_a_killed_host_float_and_its_run_can_be_resumed(tmp_path):
    with pico() as emulator:
        emulator.tables = rig_with(emulator, lease_s=0.3)
        emulator.write_rig(tmp_path / "rig.toml")
        with spawn("train", "divider", "--rig", "rig.toml", "--steps", 99999, "--out", "run") as host:
            eventually(lambda: carrier(emulator).driven_at_step)
            host.kill()
        eventually(lambda: not driven(emulator))
        total = board_state(emulator).steps + 3
        assert twinrig("resume", "run", "--steps", total).exit_code == 0
        assert board_state(emulator).steps == total


def test_the_emulate_command_serves_a_template_until_a_signal():
    twinrig("init", "pico-divider")
    with spawn("emulate", "pico", "--rig", "pico-divider.toml", "--write-rig", "try.toml") as server:
        try:
            assert "SIMULATED" in server.stdout.readline()
            assert twinrig("train", "divider", "--rig", "try.toml", "--steps", 5).exit_code == 0
        finally:
            server.terminate()
        assert server.wait() == 128 + signal.SIGTERM
        assert server.stderr.read() == ""
