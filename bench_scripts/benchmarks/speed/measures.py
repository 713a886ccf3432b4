"""Each function measures one group of figures, as medians of repeats that alternate with their baseline."""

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

from sim_backend.emulators.emulator import PROTOCOLS
from speed.baseline import bare_row_s, scipy_rate
from speed.idle import idle_rig
from twinrig import RigSpec, Session, Task, load_rig, load_task

TWINRIG = [sys.executable, "-m", "controller"]


class Figure(NamedTuple):
    name: str
    measured: str
    target: str
    met: bool


def networks(quick: bool) -> Iterator[Figure]:
    yield _against_scipy(
        load_rig("sim16"), load_task("allostery"), 30 if quick else 300, 1 if quick else 15, 4
    )
    yield _against_scipy(*_grid(16), 10 if quick else 300, 1 if quick else 7, 5)
    if not quick:
        yield _against_scipy(*_grid(71), 60, 5, 5)


def flaws(quick: bool) -> Iterator[Figure]:
    """The speed of sim16 with typical flaws, as a share of its speed with none."""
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
    side = 20 if quick else 224
    rig, task = _grid(side)
    yield _against_scipy(rig, task, 10, 1 if quick else 3, 2)
    with _scratch() as folder:
        (folder / "rig.toml").write_text(
            f'[network]\ngenerate = "grid"\nsize = {side}\n', encoding="utf-8"
        )
        task.save(folder / "task.toml")
        seconds, megabytes = _process(
            folder, "train", "task.toml", "--rig", "rig.toml", "--steps", "1"
        )
    yield Figure(
        "  load, one step and close, whole process", f"{seconds:.1f} s", "10 s", seconds <= 10
    )
    if megabytes is not None:
        yield Figure("  its peak memory", f"{megabytes:.0f} MB", "1,000 MB", megabytes < 1000)


def controller_alone(quick: bool) -> Iterator[Figure]:
    steps = 200 if quick else 2000
    ours = []
    bare = []
    for _ in range(1 if quick else 101):
        with _scratch() as folder, Session(idle_rig(), 0) as session:
            ours.append(1 / _rate(session, load_task("allostery"), steps, folder))
            cells = (
                (folder / "steps.csv").read_text(encoding="utf-8").splitlines()[-2].split(",")[3:]
            )
            bare.append(bare_row_s(folder / "bare.csv", [float(cell) for cell in cells], steps))
    ratio = _ratio(ours, bare)
    measured = f"{median(ours) * 1e6:.1f} µs a step, bare row {median(bare) * 1e6:.1f} µs: {ratio:.2f} times"
    yield Figure("controller alone", measured, "3 times", ratio <= 3)


def commands(quick: bool) -> Iterator[Figure]:
    for words, target_s in (
        (["--help"], 0.5),
        (["train", "iris", *(["--steps", "5"] * quick)], 2.0),
    ):
        with _scratch() as folder:
            seconds = median(_process(folder, *words)[0] for _ in range(1 if quick else 7))
        yield Figure(
            f"twinrig {' '.join(words[:2])}",
            f"{seconds:.2f} s",
            f"{target_s:g} s",
            seconds <= target_s,
        )


def modelled_bench(quick: bool) -> Iterator[Figure]:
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
                summary = session.train(
                    "iris", steps=30 if quick else None, record=False, **options
                ).summary
            rates.append(summary.steps / summary.time_s)
        measured = f"{median(rates):.1f} steps a virtual second (slowest {min(rates):.1f})"
        yield Figure(
            f"iris at 1 ms a call, {name}", measured, f"{target} steps/s", median(rates) >= target
        )


def emulators(quick: bool) -> Iterator[Figure]:
    for protocol in ("visa",) if quick else ("daqmx", "visa", *(["serial"] * (os.name == "posix"))):
        yield _over_emulator(protocol, quick, 100)


def pico(quick: bool) -> Iterator[Figure]:
    if "pico" in PROTOCOLS:
        yield _over_emulator("pico", quick, 300)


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
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for workers in (1, 2) * (1 if quick else 3):
        with _scratch() as folder:
            size = ["--seeds", "2", "--steps", "5"] if quick else ["--seeds", "60"]
            seconds[workers].append(
                _process(folder, "sweep", "iris", *size, "--workers", str(workers), "--out", "s")[0]
            )
    one = median(seconds[1])
    two = median(seconds[2])
    measured = f"{two:.1f} s against {one:.1f} s on one: {one / two:.2f} times"
    yield Figure("sweep on two cores, whole process", measured, "1.7 times", one / two >= 1.7)


def _against_scipy(rig: RigSpec, task: Task, steps: int, repeats: int, target: int) -> Figure:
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
    """Pair by pair, because a virtual machine's speed drifts from one second to the next."""
    return median(mine / other for mine, other in zip(ours, theirs, strict=True))


def _rate(session: Session, task: Task, steps: int, folder: Path) -> float:
    """Steps a second on the ordinary path, recorded, from the first step to the last."""
    training = session.start(task, steps=steps, eval_every=0, out=folder)
    started = time.perf_counter()
    while not training.done:
        training.step()
    rate = steps / (time.perf_counter() - started)
    training.finish()
    return rate


def _grid(side: int) -> tuple[RigSpec, Task]:
    """An allostery task with inputs on three corners and outputs inside."""
    last = side - 1
    near = side // 3
    far = 2 * side // 3
    inputs = {"r0c0": 5.0, f"r0c{last}": 1.0, f"r{last}c{last}": 0.0}
    targets = {f"r{near}c{near}": 3.0, f"r{far}c{near}": 2.5, f"r{near}c{far}": 2.0}
    rig = load_rig({"network": {"generate": "grid", "size": side}})
    return rig, load_task({"kind": "allostery", "inputs": inputs, "targets": targets})


def _process(folder: Path, *words: str) -> tuple[float, float | None]:
    """A whole command's seconds and, where the system tells it, its peak memory in MB."""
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
    return time.perf_counter() - started, megabytes


@contextlib.contextmanager
def _emulator(protocol: str, rig: Path) -> Iterator[None]:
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
