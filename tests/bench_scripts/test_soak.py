"""Small seeded forms of the soak, and the benchmark run once through."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "bench_scripts"


def run(script, *words):
    done = subprocess.run([sys.executable, SCRIPTS / script, *words], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and ptys")
@pytest.mark.parametrize(
    ("part", "count", "said"),
    [("--signals", 4, "4 resumed"), ("--kills", 4, "4 kills"), ("--link-faults", 15, "15 link")],
)
def test_nothing_is_lost(part, count, said):
    output = run("soak.py", part, str(count))
    assert said in output
    assert "; 0 problems" in output


def test_the_benchmark_runs():
    output = run("benchmark.py", "--quick", "--only", "networks", "controller", "modelled")
    assert all(name in output for name in ("16 edges", "480 edges", "controller alone", "basis"))
