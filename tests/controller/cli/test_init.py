import json
import shlex
from pathlib import Path

import pytest

from controller.tasks.task import BUILT_IN_TASKS, load_task
from drivers.spec.rig_file import RIGS_FOLDER
from tests.support import twinrig

RIGS = sorted(path.stem for path in RIGS_FOLDER.glob("*.toml"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*BUILT_IN_TASKS, *RIGS, "rig", "task", "Classification"])
def test_every_template_is_commented_and_passes_the_check_that_init_suggests(name):
    result = twinrig("init", name)
    assert Path(f"{name.lower()}.toml").read_text(encoding="utf-8").startswith("# ")
    checked = twinrig(*shlex.split(result.stdout.partition("check with: twinrig ")[2]))
    assert checked.exit_code == 0, checked.stderr


def test_a_task_brings_its_data_along():
    result = twinrig("init", "iris", "--out", "my lab/flowers.toml", "--json")
    assert list(map(Path, json.loads(result.stdout)["files"])) == [Path("my lab/flowers.toml"), Path("my lab/iris.csv")]
    assert len(load_task("my lab/flowers.toml").data) == 150


def test_a_second_task_shares_unchanged_data():
    twinrig("init", "iris")
    assert json.loads(twinrig("init", "iris", "--out", "two.toml", "--json").stdout) == {"files": ["two.toml"]}


@pytest.mark.parametrize("mine", ["iris.toml", "iris.csv"])
def test_nothing_is_overwritten_or_half_written(mine):
    Path(mine).write_bytes(b"mine")
    result = twinrig("init", "iris")
    assert result.exit_code == 2
    assert f"{mine}: exists already" in result.stderr
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {mine: b"mine"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["regresion"], "did you mean 'regression'"),
        (["iris", "--out", "iris.csv"], "is where the task's data go"),
        (["rig", "--out", "x" * 5000], "cannot be written"),
    ],
)
def test_a_bad_name_or_place_is_bad_input(words, message):
    result = twinrig("init", *words)
    assert result.exit_code == 2
    assert message in result.stderr
    assert list(Path().iterdir()) == []
