"""Pairs of nodes, signs and the best method, at the UI and from another terminal."""

import re

import pytest

from controller import Session, load_task
from controller.tui import typed
from controller.tui.panels.gauge import Gauge
from controller.watching.run_watcher import RunWatcher
from drivers.errors import InputError
from drivers.spec.rig_file import load_rig
from tests.controller.tui.operating import seated
from tests.support import manual_tables, sim_rig, twinrig

SIM16 = load_rig("sim16")
ALLOSTERY = {"kind": "allostery", "inputs": {"G": 5, "D": 1, "B": 0}, "targets": {"E-I": -1.0, "F": 2.0}}


@pytest.mark.parametrize("text", ["E-I=-1, F=2e-1", "e - i = -1 f=0,2", "F=2e-1 E−I=-1 V"])
def test_a_pairs_target_is_read_as_people_write_it(text):
    assert typed.target_volts(text, SIM16) == {"E-I": -1, "F": 0.2}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("E-I=-6", "-5 to 5 V"), ("F=-1", "0 to 5 V"), ("E-I-F=1", "not an output"), ("E-I=1 e - i=2", "twice")],
)
def test_a_mistake_in_a_target_is_named(text, complaint):
    with pytest.raises(InputError, match=complaint):
        typed.target_volts(text, SIM16)


def test_the_form_sets_and_clears_the_sign_and_the_method(tmp_path):
    (data := tmp_path / "two.csv").write_text("x,kind\n" + "1,low\n2,high\n" * 15, encoding="utf-8")
    fields = typed.Fields("A=x, E=0", "H - B", data=str(data), label="kind", positive="high", method="best")
    task = fields.task()
    assert task.outputs == ["H-B"]
    assert task.table.positive == "high"
    assert task.table.method == "best"
    assert typed.Fields.of(task) == fields._replace(targets="H-B")
    cleared = fields._replace(positive="", method="").task(task).table
    assert cleared.positive is None
    assert cleared.method is None
    with pytest.raises(InputError, match="under Label"):
        fields._replace(label="").task()


def test_a_gauge_for_pairs_has_zero_in_its_middle():
    gauge = Gauge.of(SIM16.limits, 11, pairs=True)
    assert gauge.track() == "─────┼─────"
    assert gauge.cell(-2) == 3
    assert gauge.cell(9) == 10
    assert Gauge.of(SIM16.limits, 6, pairs=False).track() == "──────"


@pytest.mark.slow
async def test_a_pair_is_written_patched_retargeted_and_read_by_hand():
    async with seated(sim_rig(["A-B", "B-C", "C-D"], ideal=True, tables=manual_tables(4, "ABCD")), patched=True) as ui:
        await ui.press("w")
        await ui.type("A=3 D=0")
        await ui.press("tab")
        await ui.type("c-b=-1")
        await ui.see("+C", "−B", "+− pair")
        await ui.press("enter")
        await ui.see("◇ C-B", "-1.000")
        await ui.press("space")
        await ui.see("PAUSED")
        await ui.press("p")
        await ui.until(lambda: re.findall(r"(\w) +clamped twin only", ui.text) == ["B", "C"])
        await ui.press("escape", "g")
        await ui.type("c-b=-1.5")
        await ui.press("enter")
        await ui.until(lambda: ui.messages("setting") == ["target C-B set to -1.5 V"])
        await ui.press("i", "enter")
        await ui.see("◇ C-B", "+ C", "− B")
        pair, plus, minus = (float(re.search(rf"{name} +(\S+) V", ui.text)[1]) for name in ("◇ C-B", r"\+ C", "− B"))
        assert pair == pytest.approx(plus - minus, abs=0.002) and pair < -0.5


@pytest.mark.slow
async def test_a_run_that_stops_early_is_shown_as_it_was_left():
    load_task(ALLOSTERY | {"method": "best", "steps": 600}).save("task.toml")
    async with seated(size=(130, 38)) as ui:
        await ui.train("task.toml")
        final = f"{ui.record.summary.final:.3g} V²"
        await ui.see("/600 · stopped at a low training error", "method best", f"final {final}")
        assert "plateau" not in ui.text
        assert ui.view.volts["E"] - ui.view.volts["I"] == pytest.approx(-1, abs=0.03)
        await ui.press("r")
        await ui.see(f"steps  {final}")


@pytest.mark.slow
def test_a_watcher_takes_no_pair_for_a_node_and_status_explains_an_early_stop():
    with Session.open("sim16") as session:
        training = session.start(ALLOSTERY, stop_at=0.5)
        training.step()
        assert set(RunWatcher(training, may_exchange=False).node_volts()[0]) == set("GDBF")
        training.run()
        assert "of 300: the training error reached 0.5" in twinrig("status").stdout
