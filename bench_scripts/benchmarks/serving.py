"""Measure what serving other terminals costs a run at full simulator speed, and check that against its targets.

    python bench_scripts/benchmarks/serving.py [--quick]

The verdict goes by processor time, which other work on the machine disturbs least: a run that serves and one that does
not take turns of a few steps, and what the serving threads use is added. The cost by the wall clock and the slowest
step come from pairs of whole runs, and mean little unless the machine is idle. It exits 1 if a target is missed.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from controller.watching import endpoint
from controller.watching.client import Client
from twinrig import Session, Training

#: The share of the rate that may be lost with each kind of viewer.
TARGETS = {"none": 0.05, "watching": 0.15, "stalled": 0.15, "flooding": 0.15, "dying": 0.15}
STEPS = {"allostery": 10_000, "iris": 4_000}
_ROUNDS = 20
_TURN_STEPS = 10


def be_a_viewer(kind: str) -> None:
    card = endpoint.cards()[0]
    if kind == "watching":
        Client(card, "a benchmark").wait(lambda snapshot: True, 60)
    print(flush=True)
    while kind != "watching" and (line := endpoint.dial(card)):
        with line, contextlib.suppress(*endpoint.LINE_ERRORS):
            endpoint.shake_hands(line, card, as_owner=False)
            while kind == "flooding":
                line.send_bytes(b"[" * 1000)
            if kind == "stalled":
                sys.stdin.read()
    sys.stdin.read()


@contextlib.contextmanager
def viewer(kind: str) -> Iterator[None]:
    if kind == "none":
        yield
        return
    command = [sys.executable, __file__, "--be", kind]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout is not None and child.stdout.readline()
            yield
        finally:
            child.kill()


@contextlib.contextmanager
def begun(task: str, steps: int, kind: str | None) -> Iterator[Training]:
    """With no `kind` of viewer, the session does not serve."""
    with (
        tempfile.TemporaryDirectory() as runs,
        Session.open("sim16", runs=runs, serve=kind is not None) as session,
        viewer(kind or "none"),
    ):
        yield session.start(task, steps=steps)


def processor_cost(task: str, steps: int, kind: str) -> float:
    with begun(task, steps, kind) as served, begun(task, steps, None) as alone:
        stepping_s = time.thread_time()
        whole_s = time.process_time()
        kept = median(
            rate_kept(served, alone, max(steps // _ROUNDS // _TURN_STEPS, 1))
            for _ in range(_ROUNDS)
        )
        return 1 - kept * (time.thread_time() - stepping_s) / (time.process_time() - whole_s)


def rate_kept(served: Training, alone: Training, turns: int) -> float:
    """On the rig's own thread."""
    used_s = {served: 0.0, alone: 0.0}
    for turn in range(turns):
        for training in (served, alone) if turn % 2 else (alone, served):
            used_s[training] -= time.thread_time()
            for _ in range(_TURN_STEPS):
                training.step()
            used_s[training] += time.thread_time()
    return used_s[alone] / used_s[served]


def step_times_s(task: str, steps: int, kind: str | None) -> list[float]:
    with begun(task, steps, kind) as training:
        times_s = [time.perf_counter()]
        while not training.done:
            training.step()
            times_s.append(time.perf_counter())
    return [later - earlier for earlier, later in pairwise(times_s)]


def compare(task: str, steps: int, kind: str, pairs: int) -> tuple[float, str]:
    cost = processor_cost(task, 2 * steps, kind)
    runs = [
        (step_times_s(task, steps, None), step_times_s(task, steps, kind)) for _ in range(pairs)
    ]
    wall = median(1 - sum(alone) / sum(served) for alone, served in runs)
    alone_ms, served_ms = (1e3 * median(map(max, times_s)) for times_s in zip(*runs, strict=True))
    return (
        cost,
        f"{cost:+6.1%} ({wall:+6.1%} by the clock); slowest step {served_ms:.1f} ms, alone {alone_ms:.1f}",
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="one short pass, to see that it runs; no verdict"
    )
    parser.add_argument("--pairs", type=int, default=7, metavar="N")
    parser.add_argument("--be", choices=TARGETS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    missed = False
    if arguments.be:
        be_a_viewer(arguments.be)
        return 0
    cases = [("allostery", kind) for kind in TARGETS] + [("iris", "none"), ("iris", "watching")]
    for task, kind in cases:
        cost, text = (
            compare(task, 200, kind, 1)
            if arguments.quick
            else compare(task, STEPS[task], kind, arguments.pairs)
        )
        verdict = "" if arguments.quick else "met" if cost < TARGETS[kind] else "MISSED"
        print(
            f"{task:<10} viewer: {kind:<9} {text:<72} under {TARGETS[kind]:.0%}  {verdict}",
            flush=True,
        )
        missed |= verdict == "MISSED"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
