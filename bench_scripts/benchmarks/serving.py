"""Measure what serving other terminals costs a run at full simulator speed, against its targets.

    python bench_scripts/benchmarks/serving.py [--quick]

The verdict goes by processor time, which other work on the machine disturbs least. A run that
serves and one that does not take turns of a few steps, and what the serving threads use is added.
The cost by the wall clock and the slowest step come from pairs of whole runs, and mean little
unless the machine is idle. It exits 1 if a target is missed.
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

from targets import Figure, parser_with_quick, report

from controller.watching import endpoint
from controller.watching.client import Client
from twinrig import Session, Training

#: The share of the rate that may be lost with each kind of viewer.
TARGETS = {"none": 0.05, "watching": 0.15, "stalled": 0.15, "flooding": 0.15, "dying": 0.15}
STEPS = {"allostery": 10_000, "iris": 4_000}
#: The processor's cost is the median of this many rounds.
_ROUNDS = 20
#: In a round, each of the two runs makes this many steps at a turn.
_TURN_STEPS = 10


def be_a_viewer(kind: str) -> None:
    """Act as a viewer of this kind until the benchmark kills this process.

    A watching viewer behaves well. A stalled one connects and reads nothing, a flooding one sends
    rubbish, and a dying one connects and hangs up over and over.
    """
    card = endpoint.cards()[0]
    if kind == "watching":
        Client(card, "a benchmark").wait(lambda frame: True, 60)
    print(flush=True)  # This tells the benchmark that the viewer is ready.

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
    """Keep a viewer of this kind running in another process."""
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
    """Give a run that has begun, with a viewer. If `kind` is None, the session does not serve."""
    with (
        tempfile.TemporaryDirectory() as runs,
        Session.open("sim16", runs=runs, serve=kind is not None) as session,
        viewer("none" if kind is None else kind),
    ):
        yield session.start(task, steps=steps)


def processor_cost(task: str, steps: int, kind: str) -> float:
    """Return the share of its rate that a run loses by serving, going by processor time."""
    turns = max(steps // _ROUNDS // _TURN_STEPS, 1)
    with begun(task, steps, kind) as served, begun(task, steps, None) as alone:
        thread_began_s = time.thread_time()
        process_began_s = time.process_time()
        kept = median(rate_kept(served, alone, turns) for _ in range(_ROUNDS))
        stepping_s = time.thread_time() - thread_began_s
        all_threads_s = time.process_time() - process_began_s
        return 1 - kept * stepping_s / all_threads_s


def rate_kept(served: Training, alone: Training, turns: int) -> float:
    """Return the served run's rate as a share of the other's, counting only the rig's thread."""
    used_s = {served: 0.0, alone: 0.0}
    for turn in range(turns):
        order = [alone, served]
        if turn % 2:
            order.reverse()
        for training in order:
            used_s[training] -= time.thread_time()
            for _ in range(_TURN_STEPS):
                training.step()
            used_s[training] += time.thread_time()
    return used_s[alone] / used_s[served]


def step_times_s(task: str, steps: int, kind: str | None) -> list[float]:
    """Return how long each step of a whole run takes by the wall clock."""
    with begun(task, steps, kind) as training:
        times_s = [time.perf_counter()]
        while not training.done:
            training.step()
            times_s.append(time.perf_counter())
    return [later - earlier for earlier, later in pairwise(times_s)]


def compare(task: str, steps: int, kind: str, pairs: int) -> Figure:
    """Return the cost of serving one kind of viewer, with this many pairs of whole runs."""
    cost = processor_cost(task, 2 * steps, kind)

    wall_costs = []
    slowest_alone_s = []
    slowest_served_s = []
    for _ in range(pairs):
        alone_s = step_times_s(task, steps, None)
        served_s = step_times_s(task, steps, kind)
        wall_costs.append(1 - sum(alone_s) / sum(served_s))
        slowest_alone_s.append(max(alone_s))
        slowest_served_s.append(max(served_s))

    measured = (
        f"{cost:+6.1%} ({median(wall_costs):+6.1%} by the clock); slowest step "
        f"{1e3 * median(slowest_served_s):.1f} ms, alone {1e3 * median(slowest_alone_s):.1f}"
    )
    target = TARGETS[kind]
    return Figure(f"{task:<10} viewer: {kind}", measured, f"under {target:.0%}", cost < target)


def figures(quick: bool, pairs: int) -> Iterator[Figure]:
    """Yield the cost for allostery with every kind of viewer, and for iris with two."""
    cases = [("allostery", kind) for kind in TARGETS] + [("iris", "none"), ("iris", "watching")]
    for task, kind in cases:
        if quick:
            yield compare(task, 200, kind, pairs=1)
        else:
            yield compare(task, STEPS[task], kind, pairs)


def main() -> int:
    """Run the benchmark, or one of its viewers, and return the exit status."""
    parser = parser_with_quick(__doc__)
    parser.add_argument("--pairs", type=int, default=7, metavar="N")
    parser.add_argument("--be", choices=TARGETS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.be:
        be_a_viewer(arguments.be)
        return 0

    quick = arguments.quick
    return report(figures(quick, arguments.pairs), widths=(29, 73, 11), quick=quick)


if __name__ == "__main__":
    sys.exit(main())
