"""The pytest plugin, as a lab's project meets it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import read_json, sim_tables, write_toml

pytestmark = pytest.mark.slow


LAB_TESTS = """
import os, subprocess, sys
import pytest
from twinrig import Session, load_rig

@pytest.mark.parametrize("round", [1, 2])
def test_each_test_gets_an_untrained_board(twinrig_session, round):
    assert twinrig_session.train("allostery", steps=60).summary.initial > 3

def test_a_plain_session_ignores_the_environment():
    with Session.open() as session:
        assert session.rig.spec.name == "sim16"
    script = "import twinrig; print(twinrig.load_rig().name)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "sim16"
    assert os.environ["TWINRIG_RIG"].endswith("real.toml")

class TestOnTheBench:
    @pytest.fixture
    def twinrig_rig(self):
        return load_rig("real.toml")

    def test_is_skipped(self, twinrig_session):
        raise AssertionError
"""


def run_pytest(*words, **environment):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", *words]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | environment)
    return done.stdout + done.stderr


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


def adding(*options):
    """A conftest or a plugin with options of its own."""
    lines = [f"    parser.addoption({option!r}, default='theirs')" for option in options]
    return "\n".join(["def pytest_addoption(parser):", *lines, ""])


def expecting(values):
    """A test that these options have these values."""
    return f"def test_options(pytestconfig):\n    assert {{o: pytestconfig.getoption(o) for o in {values}}} == {values}"


def test_without_the_option_no_test_reaches_the_labs_rig():
    Path("test_lab.py").write_text(LAB_TESTS, encoding="utf-8")
    real = {"devices": {"d": {"driver": "none"}}, "wiring": {"trigger": "d:0", "free": {}}}
    output = run_pytest(TWINRIG_RIG=write_toml("real.toml", sim_tables(tables=real)))
    assert "3 passed, 1 skipped" in output
    assert not Path("runs").exists()


def test_a_lab_can_point_the_contract_suite_at_its_own_rig():
    rig = write_toml("bench.toml", sim_tables(["A-B", "B-C"], state_file="board.json"))
    assert "12 passed, 2 skipped in" in run_pytest("--pyargs", "twinrig.testing", "--rig", rig)
    assert read_json("board.json")["steps"] == 8
    assert read_json("board.json")["power_ups"] == 1
    assert "1 passed" in run_pytest("--pyargs", "twinrig.testing", "--rig", rig, "--twinrig-erase", "-k", "supply")
    assert read_json("board.json")["steps"] == 0


def test_the_contract_suite_fails_a_bench_whose_trigger_is_dead():
    rig = write_toml("bench.toml", sim_tables(ideal=True, faults=[{"kind": "dead_trigger"}]))
    assert "1 failed" in run_pytest("--pyargs", "controller.testing", "--rig", rig, "-k", "trigger")


def test_a_project_with_our_package_names_hears_of_the_clash_only_from_our_fixtures():
    tests = """
import controller, drivers

def test_their_own():
    assert (controller.WHOSE, drivers.WHOSE) == ("theirs", "theirs")

def test_with_our_fixture(twinrig_session):
    raise AssertionError
"""
    write({"controller.py": "WHOSE = 'theirs'", "drivers/__init__.py": "WHOSE = 'theirs'", "test_lab.py": tests})
    output = run_pytest()
    assert "1 passed, 1 error" in output
    assert "controller.py hides twinrig's own package" in output


@pytest.mark.parametrize(
    ("file", "words"), [("conftest.py", []), ("tests/conftest.py", []), ("their_plugin.py", ["-p", "their_plugin"])]
)
def test_a_project_keeps_its_own_rig_options(file, words):
    values = {"--rig": "their.toml", "--rig-seed": "x", "twinrig_rig": None, "twinrig_seed": 4}
    write({file: adding("--rig", "--rig-seed"), "their.toml": "", "tests/test_lab.py": expecting(values)})
    assert "1 passed" in run_pytest(*words, "--rig", "their.toml", "--rig-seed=x", "--twinrig-seed", "4")


def test_a_conftest_that_loads_during_collection_keeps_its_own_rig_option():
    values = {"--rig": "theirs", "--rig-seed": 0, "twinrig_rig": "sim-divider"}
    write({"tests/deep/conftest.py": adding("--rig"), "tests/deep/test_lab.py": expecting(values)})
    assert "1 passed" in run_pytest("--twinrig-rig", "sim-divider")


def test_the_short_options_are_ours_where_they_are_free():
    values = {"twinrig_rig": "bench.toml", "twinrig_seed": 3, "--other": "x"}
    write({"tests/conftest.py": adding("--other"), "bench.toml": "", "tests/test_lab.py": expecting(values)})
    assert "1 passed" in run_pytest("--rig", "bench.toml", "--rig-seed", "3", "--other=x")


@pytest.mark.parametrize("no_autoload", ["", "1"])
@pytest.mark.parametrize("in_conftest", [False, True])
def test_the_plugin_can_be_asked_for_by_name(in_conftest, no_autoload):
    test = "def test_rig(twinrig_rig):\n    assert twinrig_rig.name == 'sim-divider'"
    write({"test_lab.py": test, "conftest.py": "pytest_plugins = ['controller.testing.plugin']" * in_conftest})
    words = [] if in_conftest else ["-p", "controller.testing.plugin"]
    assert "1 passed in" in run_pytest(*words, "--rig", "sim-divider", PYTEST_DISABLE_PLUGIN_AUTOLOAD=no_autoload)
