"""The groups of figures that benchmark.py measures.

Each figure is a median of repeats, which alternate with those of its baseline. With `quick`, each
function makes one short pass.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from targets import Figure

from sim_backend.emulators.emulator import PROTOCOLS
from speed.baseline import bare_row_s, scipy_rate
from speed.idle import idle_rig
from twinrig import RigSpec, Session, Task, load_rig, load_task

TWINRIG = [sys.executable, "-m", "controller"]


class Usage(NamedTuple):
    """What a whole command took."""

    seconds: float
    #: Its peak memory, where the system tells it.
    megabytes: float | None


def networks(quick: bool) -> Iterator[Figure]:
    """Yield the speed of sim16 and of larger grids, as multiples of a plain SciPy loop's."""
    sim16 = load_rig("sim16")
    allostery = load_task("allostery")
    if quick:
        yield _against_scipy(sim16, allostery, steps=30, repeats=1, target=6)
        yield _against_scipy(*_grid(16), steps=10, repeats=1, target=5)
    else:
        yield _against_scipy(sim16, allostery, steps=300, repeats=15, target=6)
        yield _against_scipy(*_grid(16), steps=300, repeats=7, target=5)
        yield _against_scipy(*_grid(71), steps=60, repeats=5, target=5)


def flaws(quick: bool) -> Iterator[Figure]:
    """Yield the speed of sim16 with typical flaws, as a share of its speed with none."""
    # With room to sag, no step is read again, so both benches are asked for the same work.
    tables = {**load_rig("sim16").document(), "limits": {"sag_volts": 0.5}}
    plain: list[float] = []
    flawed: list[float] = []
    for seed in range(1 if quick else 15):
        for sim, rates in (({}, plain), ({"flaws": "typical"}, flawed)):
            with (
                _scratch() as folder,
                Session.open(load_rig(tables | {"sim": sim}), seed=seed) as session,
            ):
                rates.append(_rate(session, load_task("allostery"), 30 if quick else 300, folder))
    ratio = _ratio(flawed, plain)
    measured = f"{median(flawed):,.0f} steps/s, with none {median(plain):,.0f}: {ratio:.2f} times"
    yield Figure("16 edges, typical flaws", measured, "0.5 times", ratio >= 0.5)


def largest(quick: bool) -> Iterator[Figure]:
    """Yield the speed of a grid of 100,000 edges, and the time and memory that it takes to load."""
    side = 20 if quick else 224
    rig, task = _grid(side)
    yield _against_scipy(rig, task, steps=10, repeats=1 if quick else 3, target=2)

    with _scratch() as folder:
        rig_text = f'[network]\ngenerate = "grid"\nsize = {side}\n'
        (folder / "rig.toml").write_text(rig_text, encoding="utf-8")
        task.save(folder / "task.toml")
        words = ["train", "task.toml", "--rig", "rig.toml", "--steps", "1"]
        seconds, megabytes = _process(folder, *words)
    name = "  load, one step and close, whole process"
    yield Figure(name, f"{seconds:.1f} s", "10 s", seconds <= 10)
    if megabytes is not None:
        yield Figure("  its peak memory", f"{megabytes:.0f} MB", "1,000 MB", megabytes < 1000)


def controller_alone(quick: bool) -> Iterator[Figure]:
    """Yield the time of a step on devices that do nothing, against that of writing its row."""
    steps = 200 if quick else 2000
    step_s = []
    row_s = []
    for _ in range(1 if quick else 101):
        with _scratch() as folder, Session(idle_rig(), 0) as session:
            step_s.append(1 / _rate(session, load_task("allostery"), steps, folder))
            # The bare loop writes the values of one of this run's rows. It makes the first three
            # cells itself.
            late_row = (folder / "steps.csv").read_text(encoding="utf-8").splitlines()[-2]
            values = [float(cell) for cell in late_row.split(",")[3:]]
            row_s.append(bare_row_s(folder / "bare.csv", values, steps))

    ratio = _ratio(step_s, row_s)
    measured = (
        f"{median(step_s) * 1e6:.1f} µs a step, bare row {median(row_s) * 1e6:.1f} µs: "
        f"{ratio:.2f} times"
    )
    yield Figure("controller alone", measured, "3 times", ratio <= 3)


def commands(quick: bool) -> Iterator[Figure]:
    """Yield the time of two whole commands, from the start of Python to its end."""
    repeats = 1 if quick else 7
    train = ["train", "iris"]
    if quick:
        train += ["--steps", "5"]

    for words, target_s in ((["--help"], 0.5), (train, 2.0)):
        with _scratch() as folder:
            seconds = median(_process(folder, *words).seconds for _ in range(repeats))
        name = f"twinrig {' '.join(words[:2])}"
        yield Figure(name, f"{seconds:.2f} s", f"{target_s:g} s", seconds <= target_s)


def modelled_bench(quick: bool) -> Iterator[Figure]:
    """Yield the rate of iris by the simulated bench's own clock, on which each call takes 1 ms."""
    plain = load_rig("sim16")
    sequencing = load_rig(plain.document() | {"sim": {"sequences": True}})
    cases: list[tuple[str, RigSpec, dict[str, Any], int]] = [
        ("no evaluation", plain, {"eval_every": 0}, 150),
        ("no evaluation, with sequences", sequencing, {"eval_every": 0}, 250),
        ("evaluated in full", plain, {}, 15),
        ("evaluated by basis", plain, {"eval": "basis"}, 60),
    ]
    for name, rig, options, target in cases:
        rates = []
        for seed in range(1 if quick else 9):
            with Session.open(rig, seed=seed) as session:
                steps = 30 if quick else None
                summary = session.train("iris", steps=steps, record=False, **options).summary
            rates.append(summary.steps / summary.time_s)
        measured = f"{median(rates):.1f} steps a virtual second (slowest {min(rates):.1f})"
        yield Figure(
            f"iris at 1 ms a call, {name}", measured, f"{target} steps/s", median(rates) >= target
        )


def emulators(quick: bool) -> Iterator[Figure]:
    """Yield the rate of allostery over each emulator but the Pico's."""
    protocols = ["daqmx", "visa"]
    if os.name == "posix":
        protocols.append("serial")
    if quick:
        protocols = ["visa"]
    for protocol in protocols:
        yield _over_emulator(protocol, quick, target=100)


def pico(quick: bool) -> Iterator[Figure]:
    """Yield the rate of allostery over the emulated Pico, where that can run."""
    if "pico" in PROTOCOLS:
        yield _over_emulator("pico", quick, target=300)


def _over_emulator(protocol: str, quick: bool, target: int) -> Figure:
    with (
        _scratch() as folder,
        _emulator(protocol, folder / "rig.toml"),
        Session.open(folder / "rig.toml") as session,
    ):
        task = load_task("allostery")
        steps = 5 if quick else 300
        rate = median(
            _rate(session, task, steps, folder / f"run{i}") for i in range(1 if quick else 5)
        )
    return Figure(
        f"over the {protocol} emulator", f"{rate:.0f} steps/s", f"{target} steps/s", rate >= target
    )


def sweep(quick: bool) -> Iterator[Figure]:
    """Yield how much faster a sweep is with two workers than with one."""
    size = ["--seeds", "60"]
    if quick:
        size = ["--seeds", "2", "--steps", "5"]

    seconds: dict[int, list[float]] = {1: [], 2: []}
    for _ in range(1 if quick else 3):
        for workers in seconds:
            words = ["sweep", "iris", *size, "--workers", str(workers), "--out", "s"]
            with _scratch() as folder:
                seconds[workers].append(_process(folder, *words).seconds)
    one = median(seconds[1])
    two = median(seconds[2])
    measured = f"{two:.1f} s against {one:.1f} s on one: {one / two:.2f} times"
    yield Figure("sweep on two cores, whole process", measured, "1.7 times", one / two >= 1.7)


def _against_scipy(rig: RigSpec, task: Task, steps: int, repeats: int, target: int) -> Figure:
    """Return our rate as a multiple of the SciPy loop's, which should be at least `target`."""
    ours = []
    theirs = []
    for seed in range(repeats):
        with _scratch() as folder, Session.open(rig, seed=seed) as session:
            ours.append(_rate(session, task, steps, folder))
        theirs.append(scipy_rate(rig, task, steps))
    ratio = _ratio(ours, theirs)
    measured = f"{median(ours):,.1f} steps/s, SciPy {median(theirs):,.1f}: {ratio:.1f} times"
    return Figure(f"{len(rig.network.edges):,} edges", measured, f"{target} times", ratio >= target)


def _ratio(ours: list[float], theirs: list[float]) -> float:
    """Return the median of the ratios, pair by pair, because a machine's speed drifts quickly."""
    return median(mine / other for mine, other in zip(ours, theirs, strict=True))


def _rate(session: Session, task: Task, steps: int, folder: Path) -> float:
    """Return the steps a second of an ordinary recorded run, from its first step to its last."""
    training = session.start(task, steps=steps, eval_every=0, out=folder, check=False)
    started = time.perf_counter()
    while not training.done:
        training.step()
    rate = steps / (time.perf_counter() - started)
    training.finish()
    return rate


def _grid(side: int) -> tuple[RigSpec, Task]:
    """Return a square grid, and an allostery task with inputs on three corners, outputs inside."""
    last = side - 1
    near = side // 3
    far = 2 * side // 3
    inputs = {"r0c0": 5.0, f"r0c{last}": 1.0, f"r{last}c{last}": 0.0}
    targets = {f"r{near}c{near}": 3.0, f"r{far}c{near}": 2.5, f"r{near}c{far}": 2.0}
    rig = load_rig({"network": {"generate": "grid", "size": side}})
    return rig, load_task({"kind": "allostery", "inputs": inputs, "targets": targets})


def _process(folder: Path, *words: str) -> Usage:
    """Run a twinrig command in this folder, and return what it took."""
    started = time.perf_counter()
    with subprocess.Popen(
        [*TWINRIG, *words], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        megabytes = None
        if sys.platform == "linux":
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
            megabytes = usage.ru_maxrss / 1024
        if child.wait():
            raise subprocess.CalledProcessError(child.returncode, words)
    return Usage(time.perf_counter() - started, megabytes)


@contextlib.contextmanager
def _emulator(protocol: str, rig: Path) -> Iterator[None]:
    """Keep an emulator serving from another process, with its rig file at `rig`."""
    with subprocess.Popen(
        [*TWINRIG, "emulate", protocol, "--write-rig", rig], stdout=subprocess.PIPE
    ) as server:
        try:
            assert server.stdout is not None
            server.stdout.readline()  # It prints one line once it is serving.
            yield
        finally:
            server.terminate()


@contextlib.contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
