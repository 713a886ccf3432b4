"""Bad input ends the command with status 2 and one message, before anything is touched."""

import json
import re
from pathlib import Path

import pytest

from tests.support import twinrig

RIG = """
[network]
edges = ["in1-mid", "mid-out", "out-ground", "in2-mid", "isle-skerry"]
[limits]
max_volts = 5.0
[sim]
state_file = "board.json"
"""
FILES = {
    "rig.toml": RIG,
    "fixed.toml": 'kind = "allostery"\neta = 0.5\ninputs = { in1 = 5.0, ground = 0.0 }\ntargets = { out = 2.0 }\n',
    "fit.toml": (
        'kind = "regression"\ndata = "data.csv"\ntest_rows = 1\n'
        'inputs = { in1 = "left", ground = 0.0 }\ntargets = { out = "result" }\n'
    ),
    "sort.toml": (
        'kind = "classification"\ndata = "data.csv"\nlabel = "group"\ntrain_per_class = 1\n'
        'inputs = { in1 = "left", ground = 0.0 }\noutputs = ["out"]\ninvert = []\n'
    ),
    "data.csv": "left,result,group\n1.0,0.5,low\n2.0,1.0,low\n3.0,1.5,high\n4.0,2.0,high\n",
}

# The file to edit, the edit, and what the message must say after the file's name: the key, then the cure.
MISTAKES = [
    ("fixed.toml", "out =", "outt =", "targets.outt: .*did you mean 'out'"),
    ("fixed.toml", "in1 =", "inn1 =", "inputs.inn1: .*did you mean 'in1'"),
    ("fixed.toml", "targets", "target", "target: unknown key; did you mean 'targets'"),
    ("fixed.toml", "allostery", "alostery", "kind: .*did you mean 'allostery'"),
    ("fixed.toml", "out =", "IN1 =", "targets.IN1: .*already under inputs; give each node one role"),
    ("fixed.toml", "5.0", "5.5", "inputs.in1: 5.5 V is outside the limits of rig.toml, 0 to 5 V; use"),
    ("fixed.toml", "2.0", "[2.0, -1.0]", "targets.out: -1 V is outside the limits.*; use"),
    ("fixed.toml", "5.0", "nan", "inputs.in1: is nan; give a finite number"),
    ("fixed.toml", "2.0", "inf", "targets.out: is inf; give a finite number"),
    ("fixed.toml", "0.5", "nan", "eta: is nan, but should be a finite number"),
    ("fixed.toml", "0.5", "0", r"eta: is 0, outside \(0, 1\]; give"),
    ("fixed.toml", "0.5", "1.01", r"eta: is 1.01, outside \(0, 1\]; give"),
    ("fixed.toml", "out =", "isle =", "targets.isle: no path leads to it from any input; choose"),
    ("fixed.toml", "{ out = 2.0 }", "{}", "targets: is empty; give"),
    ("fit.toml", '"left"', '"lfet"', "inputs.in1: .*data.csv has no column 'lfet'; did you mean 'left'"),
    ("fit.toml", "0.0", '"0.0"', "inputs.ground: .*A fixed voltage takes no quotes"),
    ("fit.toml", "data.csv", "date.csv", "data: .*date.csv: cannot be read .*; check the path"),
    ("fit.toml", "test_rows = 1", "test_rows = 4", "test_rows: .*; lower it"),
    ("sort.toml", '"group"', '"groop"', "label: .*did you mean 'group'"),
    ("sort.toml", '"group"', '"left"', "label: .*also an input.*; remove it"),
    ("sort.toml", '["out"]', '["out", "out"]', "outputs.out: .*give each node one role"),
    ("sort.toml", "[]", '["lfet"]', "invert: .*did you mean 'left'"),
    ("sort.toml", "0.0", "-0.1", "inputs.ground: -0.1 V is outside the limits.*; use"),
    ("data.csv", "4.0", "40", r"inputs.in1: 40 V \(column 'left', line 5 of .*data.csv\) is outside.*; use"),
    ("data.csv", "4.0", "inf", "data: .*data.csv, line 5: column 'left' .*; correct it"),
    ("rig.toml", "max_volts", "max_volt", "limits.max_volt: unknown key; did you mean 'max_volts'"),
    ("rig.toml", "5.0", "nan", "limits.max_volts: is nan, but should be a finite number"),
    ("rig.toml", "[sim]", "[sim]\nidael = true", "sim.idael: unknown key; did you mean 'ideal'"),
]


@pytest.fixture(autouse=True)
def _files(_own_folder):
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")


def edit(name, old, new):
    assert old in FILES[name]
    Path(name).write_text(FILES[name].replace(old, new), encoding="utf-8")


def refusal(*words):
    def folder():
        return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in Path().rglob("*")}

    before = folder()
    result = twinrig("train", *words)
    assert result.exit_code == 2
    assert result.stdout == ""
    assert folder() == before
    [message] = result.stderr.splitlines()
    return message


@pytest.mark.parametrize(("name", "old", "new", "message"), MISTAKES)
def test_a_mistake_gets_one_message_with_file_key_and_cure(name, old, new, message):
    edit(name, old, new)
    task = "fit.toml" if name in ("rig.toml", "data.csv") else name
    blamed = name if name == "rig.toml" else task
    assert re.match(f"error: {blamed}: {message}", refusal(task, "--rig", "rig.toml"))


@pytest.mark.slow
@pytest.mark.parametrize("eta", ["0", "1.5", "nan"])
def test_a_bad_flag_leaves_a_trained_board_as_it_was(eta):
    assert twinrig("train", "fixed.toml", "--rig", "rig.toml", "--steps", 2).exit_code == 0
    assert Path("board.json").exists()
    assert f"eta: is {eta}" in refusal("fixed.toml", "--rig", "rig.toml", "--eta", eta)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["irsi"], "did you mean 'iris'"),
        (["fixed"], "did you mean 'fixed.toml'"),
        (["rig.toml"], "is a rig file, not a task"),
        (["iris", "--rig", "fit.toml"], "is a task file, not a rig"),
        (["data.csv"], "data.csv: not valid TOML"),
    ],
)
def test_the_wrong_file_is_recognised(words, message):
    assert message in refusal(*words)


def test_a_name_in_a_message_cannot_command_the_terminal():
    edit("fixed.toml", "out =", '"\\u001b[2J[red]" =')
    assert r"targets.\x1b[2J[red]:" in refusal("fixed.toml", "--rig", "rig.toml")


def test_with_json_the_message_is_the_one_object():
    edit("fixed.toml", "0.5", "2")
    result = twinrig("train", "fixed.toml", "--rig", "rig.toml", "--json")
    assert result.exit_code == 2
    assert json.loads(result.stdout)["error"].startswith("fixed.toml: eta: is 2")


def test_a_target_above_every_input_is_trained_with_a_warning():
    edit("fixed.toml", "5.0", "1.0")
    result = twinrig("train", "fixed.toml", "--rig", "rig.toml", "--steps", 2)
    assert result.exit_code == 0
    assert "warning: fixed.toml: targets.out: 2 V is outside the 0 to 1 V" in result.stderr


def test_rows_left_out_are_reported_by_train_and_by_infer():
    edit("data.csv", "1.0,0.5", "NA,0.5")
    trained = twinrig("train", "fit.toml", "--rig", "rig.toml", "--steps", 2, "--out", "run")
    inferred = twinrig("infer", "run", "data.csv", "--json")
    assert "left out 1 of 4 rows" in trained.stderr
    assert "left out 1 of 4 rows" in inferred.stderr
    assert [row["line"] for row in json.loads(inferred.stdout)["rows"]] == [3, 4, 5]
