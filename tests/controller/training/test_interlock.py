"""The read-back interlock, and what the supervisor does to keep edges off code 0."""

import numpy as np
import pytest

from controller import Session
from controller.training.interlock import SagInterlock
from controller.training.supervisor import Supervisor
from drivers import HardwareError, InputError, Rig
from drivers.spec.devices import make_devices
from tests.support import SIM16_EDGES, bench_of, manual_tables, sim_rig

B_D = SIM16_EDGES.index("B-D")


def with_edge_at(rig, code):
    codes = np.full((2, 16), 64)
    codes[:, B_D] = code
    bench_of(rig).board.set_state(codes, 0)
    sags = []
    rig.listeners.append(lambda kind, message, **details: sags.append(details["node"]))
    return sags


@pytest.mark.parametrize("manual", [False, True])
@pytest.mark.parametrize(("code", "volts"), [(0, 0.7), (0, 1.0), (0, 5.0), (1, 5.0)])
def test_a_sagging_drive_never_reaches_the_caller(code, volts, manual):
    with Rig(sim_rig(ideal=True, tables=manual_tables() if manual else None), operator=lambda request: None) as rig:
        interlock = SagInterlock(rig, "GDB", "EIF")
        # B-D joins two inputs, so its resistance has no bearing on the right answer.
        expected = interlock.respond([5.0, volts, 0.0])
        sags = with_edge_at(rig, code)
        assert interlock.respond([5.0, volts, 0.0]) == pytest.approx(expected, abs=1e-5)
        assert interlock.swing < 1
        assert interlock.probe(np.array([[5.0, volts, 0.0]] * 3))[2] == pytest.approx(expected, abs=1e-5)
        assert len(sags) == 2
        assert set(sags) <= {"B", "D"}


def test_a_sag_that_is_only_the_drives_own_resistance_is_allowed():
    # 5 V across code 4 and two drives of 80 ohms is 1.5 mA, which drops 0.12 V in each.
    with Rig(sim_rig(ideal=True, output_ohms=80.0)) as rig:
        sags, interlock = with_edge_at(rig, 4), SagInterlock(rig, "DB", "F")
        interlock.respond([5.0, 0.0])
        assert rig.read("free", "D")["D"] == pytest.approx(4.87, abs=0.015)
        assert sags == []
        assert interlock.swing == 1.0


def test_the_swing_includes_what_a_shrinking_driver_took_off_by_itself():
    spec = sim_rig(ideal=True)
    devices = make_devices(spec)
    devices["sim"].step_swing = lambda: 0.25
    with Rig(spec, devices=devices) as rig:
        supervisor = Supervisor(rig, "DB", "F", "paper")
        supervisor.step([5.0, 0.0], [3.0], 0.5)
        assert supervisor.swing == 0.25
        assert rig.ticks == 1


def test_the_interlock_is_connected_until_something_else_uses_the_rig():
    with Rig(sim_rig(ideal=True)) as rig:
        interlock = SagInterlock(rig, "DB", "F")
        assert not interlock.connected
        interlock.connect()
        assert interlock.connected
        rig.make_safe()
        assert not interlock.connected


def test_an_output_with_no_current_limit_is_kept_near_the_one_in_the_rig_file():
    with Rig(sim_rig(ideal=True, output_ohms=50.0, output_limit_amps=1.0)) as rig:
        with_edge_at(rig, 0)
        SagInterlock(rig, "DB", "F").respond([5.0, 0.0])
        volts = rig.read("free", "DB")
        # Untuned, 100 ohms are allowed for, so a drive of 50 may give up to twice its 5 mA.
        assert 2e-3 < (volts["D"] - volts["B"]) / 45 < 12e-3


@pytest.mark.parametrize("manual", [False, True])
def test_a_mirrored_step_teaches_what_a_plain_one_does(manual):
    codes, swings = [], []
    for method in ("paper", "standard"):
        spec = sim_rig(["A-B", "B-C"], ideal=True, tables=manual_tables(3, "ABC") if manual else None)
        with Session.open(spec, operator=lambda request: None) as session:
            swings.append(np.sign(session.train("divider", steps=12, method=method)["swing"][1:]).tolist())
            codes.append(bench_of(session.rig).state().free_codes)
    assert codes == [[52, 76]] * 2
    assert swings == [[1] * 12, [1, -1] * 6]


@pytest.mark.parametrize(
    ("method", "manual", "lowest"), [("paper", False, 0), ("standard", False, 40), ("standard", True, 40)]
)
def test_only_the_standard_method_keeps_an_offset_from_running_an_edge_to_code_zero(method, manual, lowest):
    spec = sim_rig(ideal=True, comparator_offset_volts=2e-3, tables=manual_tables() if manual else None)
    with Rig(spec, operator=lambda request: None) as rig:
        bench_of(rig).board._deciders._drop_comparators._threshold_volts[B_D] = -4e-3
        supervisor = Supervisor(rig, "GDB", "EIF", method)
        for _ in range(70):
            supervisor.step([5.0, 1.0, 0.0], [3.0] * 3, 0.5)
        code = bench_of(rig).state().free_codes[B_D]
    assert code == 0 if lowest == 0 else code >= lowest


def test_a_run_records_what_was_applied():
    with Session.open("sim-divider") as session:
        paper, standard = (session.train("divider", steps=2, method=method) for method in ("paper", None))
        with pytest.raises(InputError, match="method"):
            session.train("divider", method="best guess")
    assert paper.info["applied"] == {"free_span_volts": [0, 5], "clamped_wider_by": 0, "mirrors_alternate_steps": False}
    assert standard.info["settings"]["method"] == "standard"
    assert standard.info["applied"]["clamped_wider_by"] == 0.004


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [{}, {"flaws": "harsh"}], ids=["flawless", "harsh"])
@pytest.mark.parametrize("at_step", [90, 91, 92])
@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"kind": "short", "where": "B-D"}, "edge B-D"),
        ({"kind": "short", "where": "F-G"}, "edge F-G"),
        ({"kind": "short", "where": "A-B"}, "edge A-B"),
        ({"kind": "short", "where": "G-H", "twin": "free"}, "edge G-H"),
        ({"kind": "dead_drive", "where": "G"}, "node G of the"),
        ({"kind": "dead_drive", "where": "I", "twin": "clamped"}, "node I of the clamped"),
        ({"kind": "swapped_sense", "where": "G,A"}, "node G of the"),
    ],
    ids=lambda value: value["where"] if isinstance(value, dict) else "",
)
def test_a_fault_on_the_plateau_stops_the_run_within_three_steps_and_is_named(fault, named, at_step, flaws):
    with Session.open(sim_rig(faults=[{**fault, "at_step": at_step}], **flaws)) as session:
        with pytest.raises(HardwareError, match=named):
            session.train("allostery", eval_every=0, record=False)
        assert at_step <= session.rig.ticks < at_step + 3


@pytest.mark.slow
@pytest.mark.parametrize("manual", [False, True])
@pytest.mark.parametrize("task", ["allostery", "regression", "iris"])
def test_no_healthy_run_stops_on_a_harsh_bench_that_was_never_tuned(task, manual):
    spec = sim_rig(flaws="harsh", tables=manual_tables() if manual else None)
    with Session.open(spec, seed=7, operator=lambda request: None) as session:
        summary = session.train(task, steps=300, eval_every=25, record=False).summary
    assert summary.status == "completed"
    assert summary.plateau < {"allostery": 0.02, "regression": 0.15, "iris": 0.2}[task]


def test_a_short_far_from_every_drive_is_found_on_a_larger_network():
    tables = {"network": {"generate": "grid", "size": 5}}
    task = {"kind": "allostery", "eta": 0.5, "steps": 20, "inputs": {"r0c0": 5, "r4c4": 0}, "targets": {"r2c2": 3.5}}
    with Session.open(
        sim_rig(tables=tables, faults=[{"kind": "short", "where": "r1c1-r1c2", "at_step": 9}])
    ) as session:
        with pytest.raises(HardwareError, match="edge r1c1-r1c2"):
            session.train(task, record=False)
        assert 9 <= session.rig.ticks < 12
