"""A rig file's `[training]` table, and the advice for a run that mostly evaluates."""

import json
import re

import pytest

from controller import Session, load_run, load_task
from controller.trials.simulated_rig import simulated_copy
from drivers import InputError
from tests.support import sim_rig, sim_tables, twinrig, write_toml

pytestmark = pytest.mark.slow


SLOW = {"Eval": "basis", "eval_every": 4}


def rig_file(training):
    return write_toml("rig.toml", sim_tables(tables={"training": training}))


def evaluation_of(folder):
    settings = load_run(folder).info["settings"]
    return settings["eval"], settings["eval_every"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], ("basis", 4)), (["--eval", "full"], ("full", 4)), (["--eval-every", 1], ("basis", 1))],
)
def test_only_a_flag_that_is_typed_overrides_the_rig(flags, expected):
    assert twinrig("train", "allostery", "--rig", rig_file(SLOW), "--steps", 2, "--out", "run", *flags).exit_code == 0
    assert evaluation_of("run") == expected


def test_a_flag_can_turn_off_what_the_rig_turns_on():
    words = ["train", "allostery", "--rig", rig_file({"end_on_best": True}), "--dry-run"]
    assert "measuring the edges" in twinrig(*words).stderr
    assert "measuring the edges" not in twinrig(*words, "--no-end-on-best").stderr


def test_a_session_takes_the_rigs_defaults_under_its_arguments_and_a_resumed_run_keeps_its_own():
    with Session.open(rig_file(SLOW)) as session:
        session.train("allostery", steps=2, eval_every=2, eval=None, out="run")
    assert twinrig("resume", "run", "--steps", 3, "--rig", rig_file({"eval_every": 7})).exit_code == 0
    assert evaluation_of("run") == ("basis", 2)


def test_trials_evaluate_as_the_rig_does_but_track_no_edges():
    rig = simulated_copy(sim_rig(tables={"training": SLOW | {"snapshot_every": 1}}))
    with rig.open(0) as session:
        settings = session.start("allostery", record=False).settings
    assert settings.eval == "basis"
    assert settings.eval_every == 4
    assert settings.snapshot_every == 0


@pytest.mark.parametrize(
    ("training", "complaint"),
    [
        ({"eval": "base"}, "rig.toml: training.eval: 'base' is not known; did you mean 'basis'"),
        ({"evalevery": 2}, "did you mean 'eval_every'"),
        ({"eval_every": -1}, "rig.toml: training.eval_every"),
        ({"steps": 5}, "training.steps: is not a default that a rig can set; give it for each task"),
        ("basis", "training: should be a table"),
    ],
)
def test_a_mistaken_default_is_refused_by_its_key(training, complaint):
    result = twinrig("train", "allostery", "--rig", rig_file(training))
    assert result.exit_code == 2
    assert complaint in result.stderr.replace("is 'basis', but ", "")
    with pytest.raises(InputError), Session.open("rig.toml") as session:
        session.start(load_task("allostery"))


def estimate(*flags):
    return json.loads(twinrig("train", "iris", "--rig", "scpi-bench.toml", "--dry-run", "--json", *flags).stdout)


def test_the_scpi_example_trains_iris_in_minutes_and_the_advised_flags_cure_full_evaluation():
    twinrig("init", "scpi-bench")
    # A step has three exchanges with the QDAC-II, of 16 ms each. In full, so has each of 120 probes.
    assert 900 * 3 * 0.016 < estimate()["estimated_s"] < 300
    assert estimate()["advice"] == ""
    slow = estimate("--eval", "full", "--eval-every", 1)
    assert slow["estimated_s"] > 900 * 120 * 0.016
    (flags,) = re.findall(r"; (--eval basis --eval-every \d+) would", slow["advice"])
    assert estimate(*flags.split())["advice"] == ""
    assert "--eval-every" in twinrig("train", "iris", "--rig", "scpi-bench.toml", "--dry-run", "--eval-every", 1).stdout


def test_the_summary_names_the_flag_only_when_evaluation_took_most_of_the_time():
    assert re.search(r"evaluation takes \d\d % .*--eval basis", twinrig("train", "iris", "--steps", 10).stdout)
    assert "evaluation takes" not in twinrig("train", "iris", "--steps", 10, "--eval", "basis").stdout
