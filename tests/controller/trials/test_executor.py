"""The jobs are calls into the standard library, since a worker cannot import a test module."""

import contextlib
import math
import operator
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from controller.trials.executor import Failure, open_executor
from drivers import InputError


def outcomes(executor, function, jobs):
    ended = dict(executor.run(function, jobs))
    return [ended[number] for number in range(len(ended))]


def python(code):
    return partial(eval, code, {})


@pytest.fixture(scope="module")
def executor():
    with open_executor(workers=2) as executor:
        yield executor


@pytest.mark.slow
def test_every_job_comes_back_under_its_own_number(executor):
    assert outcomes(executor, math.isqrt, (n * n for n in range(50))) == list(range(50))
    assert outcomes(executor, math.isqrt, []) == []


def test_a_trial_that_raises_costs_only_itself(executor):
    assert outcomes(executor, partial(operator.floordiv, 6), [2, 0, 3]) == [
        3,
        Failure("ZeroDivisionError: integer division or modulo by zero"),
        2,
    ]


def test_two_workers_run_at_the_same_time(executor, tmp_path):
    def meet(mine, other):
        code = f"import os, time\nopen({mine!r}, 'x').close()\nwhile not os.path.exists({other!r}): time.sleep(0.01)"
        return partial(exec, code, {})

    a, b = str(tmp_path / "a"), str(tmp_path / "b")
    assert outcomes(executor, operator.call, [meet(a, b), meet(b, a)]) == [None, None]


def test_what_a_trial_prints_does_not_spoil_its_result(executor):
    assert outcomes(executor, operator.call, [python("print('noise', flush=True) or 7")]) == [7]


@pytest.mark.slow
def test_a_worker_has_one_blas_thread_whatever_the_parent_has(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with open_executor(workers=1) as executor:
        assert outcomes(executor, os.getenv, ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]) == ["1", "1"]
    assert os.environ["OPENBLAS_NUM_THREADS"] == "8"


@pytest.mark.slow
def test_a_trial_whose_worker_dies_is_tried_once_more_and_the_others_go_on(executor, tmp_path):
    mark = str(tmp_path / "died")
    once = python(f"(os := __import__('os')).path.isdir({mark!r}) or os.mkdir({mark!r}) or os._exit(9)")
    first, always, after = outcomes(executor, operator.call, [once, partial(os._exit, 9), partial(abs, -4)])
    assert first is True
    assert after == 4
    assert "worker died" in always.reason


def ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_busy_worker_ends_with_a_script_that_has_no_main_guard(name, status):
    Path("script.py").write_text(
        "from controller.trials.executor import open_executor\n"
        "with open_executor(workers=1) as executor:\n"
        "    list(executor.run(exec, ['import os, time; os.mkdir(\"busy\"); time.sleep(600)']))\n",
        encoding="utf-8",
    )
    with subprocess.Popen([sys.executable, "script.py"]) as script:
        while not Path("busy").exists():
            assert script.poll() is None
            time.sleep(0.02)
        (worker,) = psutil.Process(script.pid).children()
        script.send_signal(getattr(signal, name))
    assert script.returncode == status
    deadline = time.monotonic() + 60
    while not ended(worker):
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"workers": 0}, "workers: is 0"),
        ({"workers": 1.5}, "workers: is 1.5"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "give workers or scheduler"),
        ({"scheduler": ""}, "has no port"),
    ],
)
def test_bad_choices_are_refused_before_anything_starts(given, message):
    with pytest.raises(InputError, match=message), open_executor(**given):
        pass


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="`cluster` extra"), open_executor(scheduler="tcp://127.0.0.1:1"):
        pass
