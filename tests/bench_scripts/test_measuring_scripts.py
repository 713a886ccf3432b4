"""The scripts that make the docs' figures, in short form. The paper's own are in test_paper_scripts.py."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


SCRIPTS = Path(__file__).parents[2] / "bench_scripts"


def run(script, *words):
    done = subprocess.run([sys.executable, SCRIPTS / script, *words], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and ptys")
@pytest.mark.parametrize(
    ("part", "count", "said"),
    [
        ("--signals", 4, "4 resumed"),
        ("--kills", 4, "4 kills"),
        ("--stops", 1, "1 resumed"),
        ("--link-faults", 15, "15 link"),
    ],
)
def test_nothing_is_lost(part, count, said):
    output = run("benchmarks/soak.py", part, str(count))
    assert said in output
    assert "; 0 problems" in output


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("benchmark.py --quick --only networks flaws controller modelled", "controller alone"),
        ("beyond_paper.py --quick", "penguins"),
        ("doctor_rates.py --boards 1", "1 of 1"),
        ("measure_restore_rates.py --boards 1 --only divider", "within one 1"),
        ("benchmarks/training_rates.py --boards 1 --faults", "1 of 1"),
        ("benchmarks/flaw_sweep.py --boards 1 --only drift --times 3", "0 stopped"),
        ("ui_benchmark.py --quick", "memory"),
    ],
)
def test_each_script_runs(command, said):
    """Those that have a shortcut are run through it, which tests both."""
    assert said in run(*command.split())


def test_a_shortcut_passes_on_the_arguments_and_the_exit_status():
    done = subprocess.run([sys.executable, SCRIPTS / "soak.py", "--kills", "x"], capture_output=True, encoding="utf-8")
    assert done.returncode == 2
    assert "--kills: invalid int value: 'x'" in done.stderr
