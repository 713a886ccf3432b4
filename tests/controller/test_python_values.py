"""Values and paths as Python users give them, and the limits on any value."""

import enum
import itertools
import json
import shutil
import sys
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePosixPath
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Chart, Script, Session, decision_curve, load_run, load_task, plan, sweep, write_report
from controller.sweeps.grid import check_grid
from drivers import InputError, load_rig
from drivers.files.toml_syntax import parse_toml
from drivers.files.values import plain_value
from sim_backend.settings import SimSettings
from tests.support import twinrig, write_toml

DIVIDER = {"kind": "allostery", "inputs": {"A": 5.0, "C": 0.0}, "targets": {"B": [3.0, 2.0]}, "steps": 5, "eta": 0.5}
EDGES = {"edges": ["A-B", "B-C"]}


class Kind(enum.Enum):
    ALLOSTERY = "allostery"


@pytest.mark.parametrize(
    "changes",
    [
        {"steps": np.int64(5), "eta": np.float32(0.5), "format": np.uint8(1)},
        {"steps": np.array(5), "eta": Fraction(1, 2), "kind": Kind.ALLOSTERY},
        {"steps": 5.0, "eta": Decimal("0.5"), "kind": np.str_("allostery")},
        {"inputs": {np.str_("A"): np.int64(5), "C": np.float16(0)}},
        {"inputs": pd.Series({"A": 5, "C": 0})},
        {"inputs": MappingProxyType(OrderedDict(A=5, C=0))},
        *({"targets": {"B": volts}} for volts in [(3, 2), np.array([3, 2]), range(3, 1, -1), pd.Series([3.0, 2.0])]),
        {"targets": {"B": {"first": 3, "then": 2}.values()}},
    ],
    ids=str,
)
def test_a_task_is_the_same_whatever_types_hold_its_values(changes):
    wanted = json.dumps(load_task(DIVIDER).document())
    assert json.dumps(load_task(DIVIDER | changes).document()) == wanted
    assert json.dumps(load_task(DIVIDER).replace(**changes).document()) == wanted


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": np.True_}, "steps: is true or false"),
        ({"steps": np.float64(2.5)}, "steps: .*whole number"),
        ({"inputs": {"A": np.float32("nan")}}, "inputs.A: .*finite"),
        ({"inputs": {"A": 1j}}, "inputs.A: .*finite number of volts"),
        ({"targets": {"B": {1.0, 2.0}}}, "targets.B: is a set, which has no order"),
        ({"inputs": {1: 5, "1": 0}}, "inputs.1: given twice"),
        ({"steps": 10**5000}, r"steps: is past the limit of 1e\+40"),
        ({"hold_steps": 2**63}, "hold_steps: .*less than or equal"),
        ({"targets": {"B": range(10**30)}}, "targets.B: has more than the limit of 2,000,000 entries"),
    ],
    ids=itertools.count(),
)
def test_a_value_that_cannot_be_meant_is_refused_with_its_key(changes, message):
    with pytest.raises(InputError, match=f"^task: {message}"):
        load_task(DIVIDER | changes)


@pytest.mark.parametrize("load", [load_task, load_rig, load_run])
@pytest.mark.parametrize("wrong", [5, ["iris"]])
def test_what_is_neither_a_name_nor_a_path_is_refused(load, wrong):
    with pytest.raises(InputError, match="path"):
        load(wrong)


def test_a_rig_of_numpy_values_and_numbered_nodes_trains_and_is_recorded():
    network = {"edges": np.array([[0, 1], [1, 2]]), "positions": {n: np.array([n, 0]) for n in range(3)}}
    sim = {"ideal": np.True_, "r_ab_ohms": np.int64(50_000), "state_file": Path("board.json")}
    with Session.open({"network": network, "sim": sim}, seed=np.int32(1)) as session:
        task = DIVIDER | {"inputs": {0: 5, 2: 0}, "targets": {np.int64(1): 3}}
        training = session.start(task, steps=np.int64(3), eta_schedule=np.array([[0, 0.5], [2, 0.25]]))
        training.set_target(1, np.float32(2.5))
        training.note(Path("log.txt"))
        run = load_run(training.run())
    assert run.rig.network.edges == ("0-1", "1-2")
    assert run.rig.sim["r_ab_ohms"] == 50_000
    assert run["eta"][1:].tolist() == [0.375, 0.25, 0.25]
    assert run["target_1"][-1] == 2.5
    assert Path("board.json").exists()


@pytest.mark.parametrize("edges", [[(0, 1), (1, 2)], {(0, 1): {}, (1, 2): {}}, {"1-2", "0-1"}])
def test_edges_may_be_pairs_or_the_mapping_of_pairs_that_networkx_gives(edges):
    assert load_rig({"network": {"edges": edges}}).network.edges == ("0-1", "1-2")


def test_a_loaded_rig_does_not_follow_later_changes_to_its_dictionary():
    tables = {"network": EDGES, "sim": {"faults": []}}
    spec = load_rig(tables)
    tables["sim"]["faults"].append({"kind": "cut"})
    assert spec.document()["sim"] == {"faults": []}


def test_a_sweep_takes_arrays_ranges_and_single_values():
    given = {"eta": np.array(0.5), "steps": range(2), "sim.ideal": (np.True_,), "stop_at": [Decimal("0.25")]}
    assert json.dumps(check_grid(given)) == '{"eta": [0.5], "steps": [0, 1], "sim.ideal": [true], "stop_at": [0.25]}'
    with pytest.raises(InputError, match="past 10,000 combinations"):
        check_grid({"steps": itertools.count()})


@pytest.mark.parametrize(
    ("answer", "steps"), [(True, 1), (np.True_, 1), (12, 5), (1, 5), ("x", 5), ([0], 5), (np.ones(2), 5), (None, 5)]
)
def test_only_true_itself_ends_a_run(answer, steps):
    with Session.open("sim-divider") as session:
        summary = session.train(DIVIDER, callbacks=lambda step: answer, record=False).summary
    assert summary.steps == steps
    assert summary.status == ("reached" if steps == 1 else "completed")


@pytest.mark.parametrize("callback", [None, lambda: None, lambda step, error: None])
def test_a_callback_that_cannot_take_a_step_is_refused_before_the_run_begins(callback):
    with Session.open("sim-divider") as session, pytest.raises(InputError, match=r"callbacks: .* is not a function"):
        session.train(DIVIDER, callbacks=[callback])
    assert not Path("runs").exists()


@pytest.mark.parametrize("reference", [["A-B", np.int64(47000)], {"A-B": Decimal(47000)}, pd.Series({"A-B": 47e3})])
def test_a_reference_is_any_pair_of_an_edge_and_its_ohms(reference):
    with Session.open("sim-divider") as session:
        assert session.measure(reference=reference, patience_s=np.float32(1)).free_ohms[0] == pytest.approx(47e3)


@pytest.mark.parametrize("wrong", [{"reference": "A-B"}, {"reference": np.ones(2)}, {"patience_s": None}])
def test_a_wrong_reference_or_patience_is_named(wrong):
    with Session.open("sim-divider") as session, pytest.raises(InputError, match=r"^(reference|patience): is "):
        session.measure(**wrong)


@pytest.fixture
def home(monkeypatch):
    folder = Path("home").absolute()
    folder.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    yield folder
    assert not Path("~").exists()


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_in_python(home):
    write_toml(home / "rig.toml", {"network": EDGES})
    load_task(DIVIDER).save("~/task.toml")
    (home / "rows.csv").write_text("A,C\n4,0\n")
    with Session.open("~/rig.toml", runs="~/runs") as session:
        assert session.rig.spec.tuning_path == home / "rig.tuning.json"
        session.calibrate("~/chips.json")
        assert session.measure(calibration="~/chips.json").scale == "calibration"
        assert session.train(PurePosixPath("~/task.toml")).path.parent == home / "runs"
        session.train(DIVIDER, out="~/r")
        assert session.resume("~/r", steps=7).summary.steps == 7
        assert session.infer("~/r", "~/rows.csv").lines == [2]
        session.save("~/edges.json")
        assert session.restore("~/edges.json").edges == ("A-B", "B-C")
        assert Script(session, "~/script").out == home / "script"
    assert write_report("~/r", "~/r.png") == home / "r.png"
    assert Chart().save("~/chart.svg") == home / "chart.svg"


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_in_a_command_that_no_shell_expanded(home):
    assert twinrig("init", "sim-divider", "--out=~/rig.toml").exit_code == 0
    assert twinrig("train", "divider", "--steps=2", "--rig=~/rig.toml", "--out=~/r").exit_code == 0
    assert twinrig("resume", "~/r", "--steps=3").exit_code == 0
    assert load_run(home / "r").summary.steps == 3


class Threads(ThreadPoolExecutor):
    """Quicker to start than processes."""

    close = ThreadPoolExecutor.shutdown


@pytest.mark.slow
def test_a_sweep_and_a_plan_write_where_they_were_told_though_the_working_folder_moves(home, monkeypatch):
    monkeypatch.setattr("controller.trials.executor.Processes", Threads)
    start, rig = Path.cwd(), {"network": EDGES}
    moving = {"rig": rig, "workers": 1, "progress": lambda *_: monkeypatch.chdir(home)}
    assert sweep(DIVIDER, out="swept", seeds=np.int64(1), **moving).to_pandas()["steps_made"].tolist() == [5]
    monkeypatch.chdir(start)
    plan(DIVIDER, out="planned.toml", placements=1.0, **moving)
    assert (start / "swept/results.csv").exists() and (start / "planned.toml").exists()
    assert not list(home.iterdir())


def test_objects_outlive_the_working_folder(monkeypatch):
    start = Path.cwd()
    Path("rows.csv").write_text("x,y\n1,1\n2,1\n3,2\n")
    tables = {"kind": "regression", "inputs": {"A": "x", "C": 0}, "targets": {"B": "y"}, "test_rows": 1, "steps": 2}
    task = load_task(tables | {"data": Path("rows.csv")})
    with Session.open("sim-divider", runs="kept") as session:
        session.train(task, out="first")
        first = load_run("first")
        Path("elsewhere").mkdir()
        monkeypatch.chdir("elsewhere")
        assert session.train(task.replace(steps=3)).path.parent == start / "kept"
        assert session.rig.spec.tuning_path.parent == start
    assert len(first["step"]) == 3
    assert len(first.task.data) == 3
    assert not list(Path().iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let a working folder be deleted")
def test_a_deleted_working_folder_is_named_as_the_cause(monkeypatch, tmp_path):
    (gone := tmp_path / "gone").mkdir()
    monkeypatch.chdir(gone)
    shutil.rmtree(gone)
    with pytest.raises(InputError, match="the working folder has been deleted"):
        load_rig("sim16")


@pytest.mark.slow
@pytest.mark.parametrize("part", ["a", '"a.b"', " 'a' "])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
def test_a_dotted_key_has_a_limit(form, part):
    assert parse_toml(form.format(".".join([part] * 32)))
    with pytest.raises(InputError, match="line 3: a dotted key is nested past the limit of 32 levels"):
        parse_toml('y = """\n"""\n' + form.format(".".join([part] * 20_000)))


def test_dots_in_text_comments_and_numbers_are_no_nesting():
    dots = ".a" * 50
    assert parse_toml(f"# {dots}\nx = '{dots}'\ny = '''\n{dots}'''\nz = [{'1.5, ' * 50}]")["x"] == dots


def test_a_dictionary_that_holds_itself_is_refused():
    sim = {}
    sim["faults"] = sim
    with pytest.raises(InputError, match=r"rig: sim\.faults.* is nested past the limit of 32 levels"):
        load_rig({"network": EDGES, "sim": sim})


@pytest.mark.parametrize("name", ["run.json", "checkpoint.json", "events.jsonl"])
def test_a_runs_file_that_is_nested_without_end_is_bad_input(name):
    with Session.open("sim-divider") as session:
        folder = session.train(DIVIDER).path
    (folder / name).write_text("[" * 100_000 + "\n")
    with pytest.raises(InputError, match=name):
        _ = load_run(folder).checkpoint, load_run(folder).events


@pytest.mark.slow
@pytest.mark.parametrize("value", [1e39, -1e39, 1e-300])
def test_any_number_in_a_rig_is_refused_by_its_key_or_opens(value):
    spec = load_rig("sim-divider")
    keys = {"sim": SimSettings.model_fields, "limits": spec.limits.model_dump(), "timing": spec.timing.model_dump()}
    for table, key in ((table, key) for table, names in keys.items() for key in names):
        try:
            with Session.open({"network": EDGES, table: {key: value}}) as session:
                assert np.isfinite(session.rig.read()["B"]), key
        except InputError as error:
            assert key in str(error)


def test_the_rig_by_hand_takes_a_series_and_refuses_endless_clocks():
    with Session.open("sim-divider") as session:
        session.rig.connect(both=np.array(["A", "C"]))
        session.rig.drive(free=pd.Series({"A": 4, "C": 0}))
        assert session.rig.read()["A"] == pytest.approx(4, abs=0.01)
        with pytest.raises(InputError, match=r"clocks: is inf; .*limit of 1,000,000"):
            decision_curve(session.rig, ("A", "B"), clocks=np.inf)


def test_a_count_of_workers_has_a_limit():
    with pytest.raises(InputError, match="workers: 5,000 is past the limit of 1,024"):
        sweep(DIVIDER, rig="sim-divider", out="swept", workers=5000)


_LEAVES = st.integers(-(2**62), 2**62) | st.floats(-1e30, 1e30) | st.booleans() | st.text("ab", max_size=3)


@pytest.mark.slow
@given(st.recursive(_LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab"), inner)))
def test_numpys_and_pythons_own_forms_of_a_value_come_to_the_same(value):
    def dressed(item):
        if isinstance(item, dict):
            return MappingProxyType({np.str_(key): dressed(inner) for key, inner in item.items()})
        return tuple(map(dressed, item)) if isinstance(item, list) else np.array(item)[()]

    assert json.dumps(plain_value(dressed(value))) == json.dumps(value)


def test_progress_may_be_a_switch_and_what_cannot_be_called_is_refused():
    with Session.open("sim-divider") as session:
        assert session.measure(progress=True).edges == session.measure(progress=False).edges == ("A-B", "B-C")
        with pytest.raises(InputError, match="progress: is 'bar'"):
            session.tune(progress="bar")
        with pytest.raises(InputError, match="listener: is"):
            session.subscribe([])


def test_a_run_is_recorded_after_a_sleep_of_a_numpy_number_and_with_a_schedule_by_step():
    with Session.open("sim-divider") as session:
        session.rig.clock.sleep(np.float32(0.1))
        run = session.train(DIVIDER, eta_schedule={0: 0.5, np.int64(4): 0.1})
    assert load_run(run).info["settings"]["eta_schedule"] == [[0, 0.5], [4, 0.1]]
