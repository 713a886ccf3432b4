import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from controller import load_task
from tests.support import read_json, sim_tables, twinrig, write_toml

IRIS = load_task("iris").data.path


@pytest.mark.slow
def test_train_ends_with_a_short_summary():
    result = twinrig("train", "allostery", "--out", "my run")
    assert result.exit_code == 0
    assert all(words in result.stdout for words in ("SIMULATED", "error before", "error after", "my run"))


def test_json_is_one_object_with_the_contracts_keys():
    found = json.loads(twinrig("train", "iris", "--steps", 5, "--json").stdout)
    assert {"initial", "final", "best", "plateau", "steps_per_second"} <= found.keys()
    assert found["status"] == "completed"
    assert found["steps"] == 5
    assert found["metric"] == "error_rate"
    assert Path(found["run_dir"], "steps.csv").exists()


def test_the_environment_overrides_the_default_rig(monkeypatch):
    monkeypatch.setenv("TWINRIG_RIG", write_toml("rig.toml", sim_tables(state_file="board.json")))
    twinrig("train", "allostery", "--steps", 3)
    assert read_json("board.json")["steps"] == 3


@pytest.mark.slow
def test_a_dry_run_touches_nothing_and_estimates_the_time():
    rig = write_toml("rig.toml", sim_tables(state_file="board.json"))
    estimate = json.loads(twinrig("train", "iris", "--steps", 60, "--rig", rig, "--dry-run", "--json").stdout)
    assert [path.name for path in Path().iterdir()] == ["rig.toml"]
    real = json.loads(twinrig("train", "iris", "--steps", 60, "--rig", rig, "--json").stdout)
    assert estimate["estimated_s"] == pytest.approx(real["time_s"], rel=0.1)


@pytest.mark.parametrize(("goal", "status", "exit_code"), [(1.0, "reached", 0), (1e-12, "completed", 1)])
def test_stop_at_sets_the_exit_status(goal, status, exit_code):
    result = twinrig("train", "allostery", "--steps", 80, "--stop-at", goal, "--json")
    assert json.loads(result.stdout)["status"] == status
    assert result.exit_code == exit_code


@pytest.mark.slow
@pytest.mark.parametrize("state_file", [False, True])
def test_infer_uses_the_trained_network_and_sends_no_clock(state_file):
    rig = write_toml("rig.toml", sim_tables(**({"state_file": "board.json"} if state_file else {})))
    twinrig("train", "regression", "--rig", rig, "--out", "run", "--eval-every", 0)
    Path("new.csv").write_text("v2,v1\n4,2\n", encoding="utf-8")
    (row,) = csv.DictReader(io.StringIO(twinrig("infer", "run", "new.csv").stdout))
    assert (float(row["free_F"]), float(row["free_B"])) == pytest.approx((1.1, 0.9), abs=0.25)
    assert not state_file or read_json("board.json")["steps"] == 500


@pytest.mark.slow
def test_infer_names_the_flowers_and_keeps_names_as_text():
    text = IRIS.read_text(encoding="utf-8")
    Path("iris.csv").write_text(text.replace("setosa", "=1+1"), encoding="utf-8")
    load_task("iris").replace(data=str(Path("iris.csv").resolve())).save("task.toml")
    twinrig("train", "task.toml", "--out", "run", "--eval-every", 0)
    predicted = [row["predicted"] for row in csv.DictReader(io.StringIO(twinrig("infer", "run", IRIS).stdout))]
    truth = ["'=1+1"] * 50 + ["versicolor"] * 50 + ["virginica"] * 50
    assert sum(a == b for a, b in zip(predicted, truth, strict=True)) >= 138
    assert ",=1+1" not in Path("run/responses.csv").read_text(encoding="utf-8")


def test_infer_refuses_rows_outside_the_limits_unless_told_to_extrapolate():
    rig = write_toml("rig.toml", sim_tables(["A-B", "B-C"], ideal=True))
    twinrig("train", "divider", "--rig", rig, "--steps", 0, "--out", "run")
    Path("new.csv").write_text("A,C\n1,0\n12,-2\n", encoding="utf-8")
    refused = twinrig("infer", "run", "new.csv")
    assert refused.exit_code == 2
    assert refused.stdout == ""
    assert "line 3" in refused.stderr
    rows = json.loads(twinrig("infer", "run", "new.csv", "--extrapolate", "--json").stdout)["rows"]
    assert [row["free_B"] for row in rows] == pytest.approx([0.5, 5.0])


def test_control_characters_in_a_name_do_not_reach_the_terminal():
    assert "\x1b" not in twinrig("train", "\x1b[2J[red]x").stderr


@pytest.mark.slow
def test_version_and_help_load_nothing_heavy():
    script = "import sys; from controller.cli import make_app; make_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8").split()
    assert {"numpy", "pydantic"}.isdisjoint(loaded)
    assert twinrig("--version").stdout.startswith("twinrig 0.")
