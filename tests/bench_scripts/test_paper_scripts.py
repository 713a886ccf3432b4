"""The paper's scripts, each run in short form as a user would run it."""

import ast
import csv
import importlib
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import twinrig
from tests.support import ROOT, manual_tables, read_json, sim_tables, write_toml
from twinrig import Rig, Script, Session, load_run

FOLDER = ROOT / "bench_scripts"
#: Each script, and the steps of its runs in short form.
SCRIPTS = {
    "divider": [40],
    "allostery": [30],
    "regression": [50],
    "iris": [90],
    "retraining": [90, 30, 30, 30, 30, 50, 50, 30, 30, 30],
    "damage": [60],
    "decision_curve": [],
    "clock_cascade": [],
}
OTHERS = ["reproduce_paper", "helpers/paper_claims", "helpers/paper_table"]


@pytest.fixture(autouse=True)
def _as_when_run(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


@pytest.fixture
def python(monkeypatch):
    """Run a script in this process, and return its exit status."""

    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [str(FOLDER / f"{name}.py"), *words])
        try:
            runpy.run_path(sys.argv[0], run_name="__main__")
        except SystemExit as stop:
            return stop.code
        return 0

    return run


@pytest.fixture
def _no_pictures(monkeypatch):
    """Rendering is most of a short run's time, and each script's own test does it."""
    monkeypatch.setattr(twinrig.Chart, "save", lambda chart, path: path)


def claims():
    with Path("out/claims.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", [*SCRIPTS, *OTHERS])
def test_a_script_imports_only_the_public_api(name):
    for node in ast.walk(ast.parse((FOLDER / f"{name}.py").read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "twinrig":
            assert {alias.name for alias in node.names} <= set(twinrig.__all__)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for module in [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]:
                assert module.split(".")[0] in {*sys.stdlib_module_names, "numpy", "helpers", *SCRIPTS}
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr in ("_replace", "_fields")


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_makes_its_runs_and_draws_its_figure(name, python, capsys):
    # Its ten runs would be measured twice each. The other scripts cover that.
    assert python(name, "--short", "--seed", "3", "--out", "out", *["--no-measure"] * (name == "retraining")) == 0
    runs = [load_run(path.parent) for path in sorted(Path("out").glob("*/run.json"))]
    assert [run.summary.steps for run in runs] == SCRIPTS[name]
    assert all(run.summary.status == "completed" and run.info["seed"] == 3 for run in runs)
    assert imread(f"out/{name}.png").std() > 0.05
    assert "SIMULATED" in capsys.readouterr().out
    if name == "divider":
        # From code 64, ten steps toward 3.75 V take the upper edge to 54 and the lower to 74.
        ohms = np.loadtxt("out/resistances.csv", delimiter=",", skiprows=1)
        assert ohms[1, 1:] / ohms[0, 1:] == pytest.approx([54 / 64, 74 / 64], rel=0.03)


def test_damage_asks_the_operator_for_each_cut_on_a_bench_that_cannot_make_it(monkeypatch):
    asked = []
    monkeypatch.setattr(Rig, "_self_patching_bench", lambda rig: None)

    def operator(request):
        asked.append((session.training.steps, str(request), session.rig.energised))

    with Session.open(operator=operator) as session:
        script = Script(session, Path("out"), short=True, measuring=False, quiet=True)
        importlib.import_module("damage").protocol(script)
    cuts = zip(range(10, 60, 10), ["B-F", "E-F", "B-E", "F-H", "B-C"], strict=True)
    assert asked == [(step, f"Pull the wires of edge {edge} out of both twins.", False) for step, edge in cuts]


@pytest.mark.usefixtures("_no_pictures")
def test_on_a_rig_patched_by_hand_a_script_trains_without_measuring(python):
    rig = write_toml("rig.toml", sim_tables(tables=manual_tables()))
    assert python("allostery", "--short", "--rig", rig, "--patched") == 0
    (folder,) = Path("runs").iterdir()
    assert load_run(folder / "run").resistances is None


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["divider", "--rig", "sim16"], "is not a divider"),
        (["damage", "--rig", "sim-divider"], "has no edge 'B-F'"),
        (["iris", "--seed", "-1"], "0 or more"),
        (["iris", "--out", "used"], "already holds a script's runs"),
        (["reproduce_paper", "--out", "used"], "is not empty"),
        (["reproduce_paper", "--rig", "kept.toml"], "add --reset"),
        (["reproduce_paper", "--rig", "kept.toml", "--only", "divider"], "--divider-rig"),
    ],
)
def test_bad_input_is_refused_before_any_step(words, cure, python, capsys):
    Path("used/10-ii").mkdir(parents=True)
    Path("used/10-ii/run.json").touch()
    write_toml("kept.toml", sim_tables(state_file="board.json"))
    assert python(*words) == 2
    assert cure in capsys.readouterr().err
    assert not [*Path().rglob("steps.csv"), *Path().glob("board.json")]


@pytest.mark.slow
@pytest.mark.usefixtures("_no_pictures")
def test_reproduce_paper_in_short_form_gives_every_figure_and_no_verdict(python):
    assert python("reproduce_paper", "--short", "--out", "out") == 0
    assert {row["script"] for row in claims()} == set(SCRIPTS)
    assert all(row["median"] and not row["verdict"] for row in claims())


@pytest.mark.slow
@pytest.mark.usefixtures("_no_pictures")
def test_reproduce_paper_exits_1_on_a_board_that_cannot_learn(python):
    rig = write_toml("rig.toml", sim_tables(xor="printed"))
    assert python("reproduce_paper", "--only", "regression", "--seeds", "1", "--rig", rig, "--out", "out") == 1
    assert [row["verdict"] for row in claims()] == ["FAILS"]


@pytest.mark.slow
@pytest.mark.usefixtures("_no_pictures")
def test_reproduce_paper_starts_each_seed_untrained_on_a_rig_that_keeps_its_state(python):
    rig = write_toml("rig.toml", sim_tables(state_file="board.json"))
    words = ["--only", "regression", "--seeds", "2", "--rig", rig, "--reset", "--out", "out"]
    assert python("reproduce_paper", *words) == 0
    assert [(row["seeds"], row["verdict"]) for row in claims()] == [("2", "holds")]
    assert load_run("out/seed-1/regression/run").summary.initial > 3
    assert read_json("board.json")["steps"] == 500


@pytest.mark.parametrize(
    ("percents", "verdict"),
    [([1, 2, 3, 4, 9], "holds"), ([1, 2, 4, 6, 9], "marginal"), ([1, 2, 5, 6, 9], "FAILS"), ([], "not measured")],
)
def test_a_claim_is_judged_by_its_median_and_its_quartiles(percents, verdict):
    rows = importlib.import_module("helpers.paper_table").verdicts([("iris.plateau", value, 8.0) for value in percents])
    assert next(row for row in rows if row.key == "iris.plateau").verdict == verdict
