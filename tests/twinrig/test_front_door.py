"""`import twinrig` and the `twinrig` command, beside a lab's own modules."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, encoding="utf-8")


def write_lab_module(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("raise SystemExit('the module of the lab was imported')", encoding="utf-8")


def test_importing_twinrig_loads_nothing_heavy():
    script = "import sys, twinrig; print(sorted({'controller', 'drivers', 'numpy'} & set(sys.modules)))"
    assert python("-c", script).stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("file", "named"),
    [("controller.py", "controller.py"), ("drivers/__init__.py", "drivers"), ("sim_backend.py", "sim_backend.py")],
)
def test_a_labs_module_that_hides_ours_is_named_with_the_cure(file, named):
    write_lab_module(file)
    Path("script.py").write_text("import twinrig", encoding="utf-8")
    last_line = python("script.py").stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: {Path(named).resolve()} hides")
    assert f"rename it, for example to lab_{named}" in last_line


@pytest.mark.parametrize(
    "script",
    [
        "sys.path.insert(0, 'lib'); import drivers; del sys.path[0]; import twinrig",
        "sys.modules['drivers'] = type(sys)('drivers'); import twinrig",
        "import twinrig; sys.path.insert(0, 'lib'); twinrig.Session",
    ],
)
def test_a_clash_is_found_however_it_came_about(script):
    Path("lib").mkdir()
    Path("lib/drivers.py").touch()
    assert "hides twinrig's own package 'drivers'" in python("-c", f"import sys; {script}").stderr


def test_a_mere_folder_hides_nothing():
    write_lab_module("drivers/meter.py")
    Path("controller").mkdir()
    assert python("-c", "from twinrig import Event, InputError; print(InputError.exit_status)").stdout.strip() == "2"


@pytest.mark.parametrize("package", ["twinrig", "controller"])
def test_the_command_runs_as_a_module(package):
    assert python("-m", package, "--version").stdout.startswith("twinrig ")


@pytest.mark.parametrize(
    "command", [[sys.executable, "-m", "twinrig"], [Path(sysconfig.get_path("scripts"), "twinrig")]]
)
def test_the_command_names_a_clash_with_no_traceback(command):
    write_lab_module("controller.py")
    environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
    done = subprocess.run([*command, "doctor", "--json"], capture_output=True, encoding="utf-8", env=environment)
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {Path('controller.py').resolve()} hides")
    assert "hides" in json.loads(done.stdout)["error"]
