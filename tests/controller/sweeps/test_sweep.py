import csv
import json
import shutil
import signal
import sys
import time
from importlib.metadata import version
from pathlib import Path
from statistics import median

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Session, load_task
from controller.cli.commands.sweep import _parse_settings
from controller.sweeps.grid import check_grid, make_points
from controller.sweeps.plot import draw_sweep
from controller.sweeps.results import Sweep, summarise
from controller.sweeps.running import sweep
from controller.sweeps.store import Store
from controller.trials.simulated_rig import detached
from drivers import InputError, RigBusyError, load_rig
from tests.support import SAMPLES, read_json, sim_rig, sim_tables, spawn, twinrig, write_toml

SAMPLE = SAMPLES / "sweep-1"


def table(folder):
    with Path(folder, "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_each_row_is_what_training_that_board_alone_gives():
    rig = write_toml("rig.toml", sim_tables(**{"State-File": "board.json"}))
    Path("board.json").write_text("not to be read or written", encoding="utf-8")
    grid = ["--workers", 1, "--set", "eta=.1,0.5", "--set", "Sim.Edge-Tolerance=0,0.2"]
    result = twinrig("sweep", "allostery", "--rig", rig, "--seeds", 3, "--steps", 20, *grid, "--out", "s", "--json")
    assert result.exit_code == 0, result.stderr
    rows = table("s")
    wanted = [(seed, eta, spread) for seed in range(3) for eta in (0.1, 0.5) for spread in (0, 0.2)]
    assert [(int(row["seed"]), float(row["eta"]), float(row["sim.edge_tolerance"])) for row in rows] == wanted
    for row, (seed, eta, spread) in zip(rows, wanted, strict=True):
        with Session.open(sim_rig(edge_tolerance=spread), seed=seed) as session:
            alone = session.train("allostery", record=False, steps=20, eta=eta).summary
        assert float(row["initial"]) == alone.initial
        assert float(row["plateau"]) == alone.plateau
    assert json.loads(result.stdout)["points"][1]["plateau"] == median(float(row["plateau"]) for row in rows[1::4])
    assert "0 of 12 trials" in result.stderr
    assert Path("s/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert Path("board.json").read_text(encoding="utf-8") == "not to be read or written"


@pytest.mark.slow
def test_a_failed_trial_gets_a_row_and_the_others_go_on():
    faults = 'sim.faults=[{kind="dead_drive", where="G"}],[]'
    result = twinrig("sweep", "allostery", "--seeds", 1, "--steps", 5, "--set", faults, "--workers", 1, "--out", "s")
    assert result.exit_code == 1
    assert [(row["status"], bool(row["plateau"])) for row in table("s")] == [("failed", False), ("completed", True)]
    assert "node G" in table("s")[0]["reason"]
    assert "1 of 2 trials failed" in result.stderr


def test_generated_networks_take_the_place_of_the_rigs_own():
    task = load_task({"kind": "allostery", "inputs": {"r0c0": 5, "r1c1": 0}, "targets": {"r0c1": 1}})
    grid = check_grid({"network.generate": "grid", "network.size": np.arange(2, 5)})
    points, _ = make_points(task, detached(load_rig("sim16")), grid, None)
    assert [len(point.rig.spec().network.edges) for point in points] == [4, 12, 24]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "eta=0.1,2"], "with eta = 2"),
        (["--set", "etta=0.1"], "did you mean 'eta'"),
        (["--set", "eta"], "write it like"),
        (["--set", "eta="], "has no values"),
        (["--set", "eta=nan"], "not a finite number"),
        (["--set", "eta=0.1,0.1"], "twice"),
        (["--set", "eta=0.1", "--set", "ETA=0.2"], "twice"),
        (["--set", "seed=1,2"], "--seeds"),
        (["--set", "steps=1,2", "--steps", "3"], "remove one"),
        (["--set", "sampling=hard"], "so none is hard"),
        (["--set", "sim.comparator_noise=0"], "comparator_noise_volts"),
        (["--set", "sim.edge_tolerance=0.1,5"], "with sim.edge_tolerance = 5"),
        (["--set", "sim.state_file=board.json"], "names a file"),
        (["--set", "timing.debouncer_hz=15e3,0"], "timing.debouncer_hz"),
        (["--set", "limits.max_volts=5,3"], "outside the limits"),
        (["--set", "network.generate=grid", "--set", "network.size=3"], "no node 'G'"),
        (["--set", "devices.sim=scpi"], "is not a setting"),
        (["--seeds", "0"], "seeds: is 0"),
        (["--seeds", "2000000"], "limit"),
        (["--workers", "0"], "workers: is 0"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(words, message):
    result = twinrig("sweep", "allostery", "--out", "s", *words)
    assert result.exit_code == 2
    assert Path("s").exists() is False
    assert message in result.stderr


@pytest.mark.parametrize("emulated", [False, True])
def test_a_rig_with_instruments_is_refused(emulated):
    wiring = {"trigger": "daq:line", "free": {}}
    tables = {"emulated": emulated, "devices": {"daq": {"driver": "not_installed"}}, "wiring": wiring}
    with pytest.raises(InputError, match="has instruments"):
        sweep("allostery", rig=sim_rig(tables=tables), out="s")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.integers() | st.sampled_from(["hard", "a_b"])))
def test_values_are_read_as_they_were_typed(values):
    assert _parse_settings([f"key={','.join(map(str, values))}"]) == {"key": values}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_keeps_the_finished_trials_and_says_how_to_go_on():
    with spawn("sweep", "allostery", "--seeds", 10**5, "--steps", 50, "--workers", 1, "--out", "s") as process:
        while not (Path("s/results.csv").exists() and len(table("s")) >= 2):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        _, said = process.communicate()
    assert process.returncode == 130
    assert "same command again" in said
    assert "Traceback" not in said
    assert {row["status"] for row in table("s")} == {"completed"}


@pytest.mark.slow
def test_going_on_runs_only_the_missing_failed_and_half_written_trials():
    same = {"steps": 10, "workers": 1, "out": "s"}
    first = sweep("allostery", seeds=4, **same)
    header, kept, _, failed, torn = Path("s/results.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    left = [header, failed.replace("completed", "failed"), kept.replace("all steps", "MARKED"), torn[:30]]
    Path("s/results.csv").write_text("".join(left), encoding="utf-8")
    again = sweep("allostery", seeds=5, **same)
    assert again.reused == 1
    assert again.rows[0] == first.rows[0] | {"reason": "MARKED were made"}
    assert again.rows[1:4] == first.rows[1:]
    assert [row["seed"] for row in table("s")] == list("01234")


@pytest.fixture
def sample():
    """The arguments of the stored sweep of format 1, which is copied to s as it is."""
    shutil.copytree(SAMPLE, "s")
    task = load_task({"kind": "allostery", "inputs": {"A": 5, "C": 0}, "targets": {"B": 2}})
    return {"task": task, "rig": sim_rig(["A-B", "B-C"]), "seeds": 2, "steps": 20, "settings": {"eta": [0.1, 0.5]}}


@pytest.mark.slow
def test_a_sweep_of_format_1_still_opens(sample):
    result = sweep(**sample, out="s")
    assert result.reused == 4
    assert [row["plateau"] for row in result.rows] == [float(row["plateau"]) for row in table(SAMPLE)]


@pytest.mark.slow
def test_a_sweep_of_an_earlier_release_is_continued_and_each_trial_names_its_version(sample):
    result = sweep(**sample | {"seeds": 3}, workers=1, out="s")
    versions = ["0.1.0"] * 4 + [version("twinrig")] * 2
    assert version("twinrig") != "0.1.0"
    assert [row["version"] for row in result.rows] == versions
    assert [row["version"] for row in table("s")] == versions
    assert table("s")[:4] == [row | {"version": "0.1.0"} for row in table(SAMPLE)]
    assert read_json("s/sweep.json")["format"] == 2
    assert read_json("s/sweep.json")["version"] == "0.1.0"


@pytest.mark.slow
def test_a_sweep_that_was_killed_halfway_through_its_change_of_format_still_opens(sample):
    sweep(**sample, out="s")
    shutil.copy(SAMPLE / "results.csv", "s")
    assert [row["version"] for row in sweep(**sample, out="s").rows] == ["0.1.0"] * 4


@pytest.mark.slow
def test_a_sweep_of_format_2_still_opens(sample):
    shutil.copytree(SAMPLES / "sweep-2", "two")
    result = sweep(**sample | {"seeds": 3}, out="two")
    assert result.reused == 6
    assert [row["version"] for row in result.rows] == ["0.1.0"] * 4 + ["0.3.0"] * 2
    assert table("two") == table(SAMPLES / "sweep-2")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 21}, "differs in its steps"),
        ({"settings": {"eta": [0.5, 0.1]}}, "differs in its settings"),
        ({"rig": sim_rig(["A-B", "B-C"], ideal=True)}, "differs in its rig"),
        ({"task": "divider"}, "differs in its task"),
        ({"seeds": 1}, "a sweep of 2 seeds"),
    ],
)
def test_another_sweep_is_not_mixed_in(sample, change, message):
    with pytest.raises(InputError, match=message):
        sweep(**sample | change, out="s")
    assert table("s") == table(SAMPLE)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sweep.json", '"format": 1', '"format": 3', "newer"),
        ("sweep.json", "{", "", "damaged"),
        ("results.csv", ",", ";", "line 1"),
        ("results.csv", "\n3,", "\n99,", "line 5"),
    ],
)
def test_an_edited_directory_is_refused_and_left_as_it_is(sample, name, old, new, message):
    path = Path("s", name)
    edited = path.read_text(encoding="utf-8").replace(old, new)
    path.write_text(edited, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        sweep(**sample, out="s")
    assert path.read_text(encoding="utf-8") == edited


@pytest.mark.parametrize("out", [".", "results.csv", "results.csv/s"])
def test_a_users_own_file_is_not_overwritten(out):
    Path("results.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="choose another directory"):
        sweep("allostery", out=out)
    assert Path("results.csv").read_text(encoding="utf-8") == "mine"


def test_two_sweeps_cannot_share_a_directory():
    with Store(Path("s"), {"seeds": 1}, [{}]).held(), pytest.raises(RigBusyError, match="in use"):
        sweep("allostery", out="s")


def test_a_reason_stays_one_cell_of_text_in_a_spreadsheet():
    store = Store(Path("s"), {"seeds": 1}, [{"sim.comparator_bias_volts": -1e-5}])
    store.write()
    store.add(0, {"status": "failed", "reason": '=A1, "x"\nmore'})
    (row,) = table("s")
    assert row["reason"] == '\'=A1, "x" more'
    assert float(row["sim.comparator_bias_volts"]) == -1e-5


@pytest.mark.slow
def test_the_plot_puts_numbers_in_order_and_shows_the_untrained_error():
    rows = [{"status": "completed", "initial": i, "plateau": p} for i, p in ((9, 1), (8, 2), (7, 3), (6, 6))]
    trained = [row["plateau"] for row in rows]
    points = [summarise({"eta": eta}, rows[place::2], trained[place::2]) for place, eta in enumerate((0.5, 0.1))]
    figure = draw_sweep(Sweep(Path(), "mse", rows, points, 0, trained), {"eta": [0.5, 0.1]}, r"$\not_mathematics$")
    figure.savefig("plot.png")
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.1", "0.5"]
    assert [list(line.get_ydata()) for line in axes.lines] == [[2, 6, 1, 3], [7, 8], [4, 2]]


@pytest.mark.slow
def test_a_trial_that_stopped_its_clock_early_is_judged_by_where_it_stopped():
    result = sweep("allostery", seeds=1, settings={"method": ["standard", "best"]}, workers=1, out="s")
    whole, stopped = result.rows
    assert whole["steps_made"] == 300
    assert stopped["steps_made"] < 300
    assert [point["trained"] for point in result.points] == [whole["plateau"], stopped["final"]]
