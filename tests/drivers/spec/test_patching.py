"""Manual patching."""

import contextlib
import io
import json

import numpy as np
import pytest

from controller import Session
from drivers import HardwareError, InputError, Rig
from tests.support import bench_of, manual_tables, sim_rig, sim_tables, twinrig, write_toml

ALLOSTERY_CABLES = {
    "out0": "B",
    "out1": "D",
    "out2": "G",
    "out3": "clamped.E",
    "out4": "clamped.F",
    "out5": "clamped.I",
}


def plugged(cables):
    return sim_rig(tables=manual_tables(), cables={f"sim:{out}": socket for out, socket in cables.items()})


@pytest.mark.slow
def test_iris_fits_eight_outputs_and_the_operator_is_asked_only_when_the_roles_change():
    asked = []
    with Session.open(sim_rig(tables=manual_tables(8)), operator=asked.append) as session:
        for task in ("iris", "iris", "allostery"):
            run = session.train(task, steps=300 if task == "allostery" else 3)
    assert [len(request.cables) for request in asked] == [8, 6]
    assert {cable.output[4:]: cable.socket for cable in asked[1].cables} == ALLOSTERY_CABLES
    assert run.summary.plateau < run.summary.initial / 300


def test_too_few_outputs_are_refused():
    with Session.open(sim_rig(tables=manual_tables(7))) as session, pytest.raises(InputError, match="8 outputs are"):
        session.train("iris")


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"out0": "D", "out1": "B"}, "node B of the free twin does not follow sim:out0"),
        ({"out2": "free.G"}, "node G of the clamped twin does not follow sim:out2"),
        ({"out3": "clamped.H"}, "node E of the clamped twin does not follow sim:out3"),
        ({"out3": "E"}, "sim:out3 also drives node E of the free twin"),
        ({"out7": "free.A"}, "sim:out7 should be unplugged but drives node A of the free twin"),
    ],
)
def test_a_wrong_cable_is_found_by_probing(changes, complaint):
    with Rig(plugged(ALLOSTERY_CABLES | changes), operator=lambda request: None) as rig:
        with pytest.raises(HardwareError, match=complaint):
            rig.connect(both="GDB", clamped="EIF")
        assert not rig.energised


def test_a_script_with_no_terminal_gets_the_patch_list_and_a_flag():
    rig = write_toml("rig.toml", sim_tables(tables=manual_tables()))
    refused = twinrig("train", "allostery", "--rig", rig, "--out", "run")
    assert refused.exit_code == 2
    assert "sim:out3 -> node E, the clamped twin only" in refused.stderr
    assert "--patched" in refused.stderr
    done = twinrig("train", "allostery", "--rig", rig, "--out", "run", "--patched", "--steps", 5, "--json")
    assert json.loads(done.stdout)["steps"] == 5


def test_at_a_terminal_the_operator_sees_the_list_and_presses_enter(monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stdin", Terminal("\n"))
    with Session.open(plugged(ALLOSTERY_CABLES)) as session:
        assert session.train("allostery", steps=2).summary.steps == 2
    assert "sim:out0 -> node B, both twins" in capsys.readouterr().err


def test_a_right_patch_passes_on_a_network_with_edges_at_code_zero():
    with Rig(plugged(ALLOSTERY_CABLES), operator=lambda request: None) as rig:
        codes = [0 if edge in ("B-D", "B-E", "B-F") else 64 for edge in rig.network.edges]
        bench_of(rig).board.set_state(np.array([codes, codes]), 0)
        rig.connect(both="GDB", clamped="EIF")
        rig.drive(free={"G": 2})
        assert rig.read("clamped", "G")["G"] == pytest.approx(2, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 15])
def test_iris_is_learned_on_a_manual_rig_whose_offsets_push_edges_toward_code_zero(seed):
    with Session.open(sim_rig(tables=manual_tables()), seed=seed, operator=lambda request: None) as session:
        run = session.train("iris", eval_every=20)
    assert run.summary.plateau < 0.08
    assert run.summary.counts.get("sag", 0) < 50


@pytest.mark.parametrize("cables", [{}, {"out0": "D", "out1": "B"}, {"out0": "A"}], ids=["right", "swapped", "astray"])
def test_drives_that_sag_across_edges_at_code_zero_do_not_hide_where_the_cables_are(cables):
    sockets = {f"sim:{out}": socket for out, socket in (ALLOSTERY_CABLES | cables).items()}
    with Rig(sim_rig(tables=manual_tables(), flaws="harsh", cables=sockets), operator=lambda request: None) as rig:
        bench_of(rig).board.set_state(np.zeros((2, 16), dtype=int), 0)
        with pytest.raises(HardwareError, match="does not follow") if cables else contextlib.nullcontext():
            rig.connect(both="BDG", clamped="EFI")
