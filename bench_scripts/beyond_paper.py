"""Measure the methods that go beyond the paper, on the simulator, and check them against targets.

    python bench_scripts/beyond_paper.py [--only best pairs hard stop plan]
        [--flaws typical] [--quick]

docs/training.md and docs/planning.md explain the methods. It exits 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from helpers.plan_rates import DATA_SETS, data_task, planning

from twinrig import Session, Step, Summary, Task, load_rig, load_task

PARTS = ("best", "pairs", "hard", "stop", "plan")
#: A classifier has drifted if its share of wrong answers ends this much above its early one.
DRIFT = 0.05
#: The step that counts as early on.
EARLY_STEP = 300


class Boards(NamedTuple):
    """New simulated boards of 16 edges. One with flaws is tuned before it is trained."""

    flaws: str | None
    first_seed: int

    def train(self, task: Task, number: int, **options: Any) -> Summary:
        """Train the board with this number from power-up, with the options of `Session.train`."""
        sim = {"flaws": self.flaws} if self.flaws else {}
        rig = load_rig(load_rig("sim16").document() | {"sim": sim})
        with Session.open(rig, seed=self.first_seed + number, serve=False) as session:
            if self.flaws:
                session.tune()
            return session.train(task, record=False, **options).summary

    def placed_at_random(self, task: Task, count: int) -> Iterator[Task]:
        """Yield copies of a task of five inputs and three outputs, each on random nodes."""
        rng = np.random.default_rng(self.first_seed)
        for _ in range(count):
            nodes = rng.permutation(list("ABCDEFGHI")).tolist()
            inputs = dict(zip(nodes, task.table.inputs.values(), strict=False))
            yield task.replace(inputs=inputs, outputs=nodes[5:8])


def error_falls(boards: Boards, name: str, count: int, method: str) -> list[float]:
    """Return how many times a built-in task's error falls on each board, and print a summary."""
    falls = []
    for number in range(count):
        run = boards.train(load_task(name), number, method=method, eval_every=0)
        if run.initial and run.final:
            falls.append(run.initial / run.final)

    thousandfold = sum(fall >= 1000 for fall in falls)
    print(
        f"  {name}, {method}: a median of {median(falls):,.0f}; least {min(falls):,.0f}; "
        f"1,000 or more on {thousandfold}"
    )
    return falls


def best_method(boards: Boards, count: int) -> bool:
    """Say whether the best method lowers the error far enough. The standard one is shown too."""
    print(f"How many times the error falls, on {count} boards")
    error_falls(boards, "regression", count, "standard")
    regression = error_falls(boards, "regression", count, "best")
    error_falls(boards, "allostery", count, "standard")
    allostery = error_falls(boards, "allostery", count, "best")

    is_steady = sum(fall >= 1000 for fall in regression) >= 0.9 * count
    return is_steady and median(regression) >= 2000 and median(allostery) >= 100_000


def late_drift(boards: Boards, placements: int, steps: int) -> bool:
    """Say whether the best method keeps classifiers from getting worse in a long run.

    Iris and wine each take half of the placements.
    """
    print(f"Classification on {placements} random placements, for up to {steps:,} steps")
    tasks: list[Task] = []
    for name in ("iris", "wine"):
        tasks += boards.placed_at_random(data_task(name), placements // 2)

    count_drifted(boards, tasks, steps, "standard")
    return count_drifted(boards, tasks, steps, "best") <= 0.02 * placements


def count_drifted(boards: Boards, tasks: list[Task], steps: int, method: str) -> int:
    """Train each task on a board of its own, and return how many end worse than they were early."""
    early_step = min(EARLY_STEP, steps)
    early_errors = []
    final_errors = []
    for number, task in enumerate(tasks):
        seen: list[Step] = []
        run = boards.train(
            task, number, method=method, steps=steps, eval_every=early_step, callbacks=seen.append
        )
        final_errors.append(run.final)
        if len(seen) >= early_step:
            early_errors.append(seen[early_step - 1].error)
        else:  # The run stopped sooner.
            early_errors.append(run.final)

    early = np.array(early_errors, dtype=float)
    final = np.array(final_errors, dtype=float)
    drifted = int(np.count_nonzero(final >= early + DRIFT))
    print(
        f"  {method}: {drifted} end {100 * DRIFT:.0f} points worse than at step {early_step}; "
        f"mean {final.mean():.1%} wrong"
    )
    return drifted


def pairs(boards: Boards, count: int) -> bool:
    """Say whether an output that is a pair of nodes learns a negative weight."""
    v1, v2 = np.random.default_rng(0).uniform(1, 5, (2, 420))
    task = load_task(
        {
            "kind": "regression",
            "data": {"v1": v1, "v2": v2, "y": 0.3 * v1 - 0.2 * v2},
            "inputs": {"G": "v1", "F": "v2", "E": 0.0},
            "targets": {"H-B": "y"},
        }
    )
    print(f"y = 0.3 V1 - 0.2 V2 on the pair H-B, on {count} boards")
    errors = {}
    for method in ("paper", "standard", "best"):
        runs = [boards.train(task, number, method=method, eval_every=0) for number in range(count)]
        errors[method] = median(0 if run.final is None else run.final for run in runs)
        print(f"  {method}: a median of {errors[method]:.2g} V²")
    return max(errors["standard"], errors["best"]) <= 5e-3


def hard_examples(boards: Boards, placements: int, steps: int) -> bool:
    """Say whether training on the hard examples classifies iris well from random placements."""
    errors: dict[str, list[float | None]] = {"untrained": [], "shuffled": [], "hard": []}
    for number, task in enumerate(boards.placed_at_random(load_task("iris"), placements)):
        shuffled = boards.train(task, number, steps=steps, sampling="shuffled")
        hard = boards.train(task, number, steps=steps, sampling="hard")
        errors["untrained"].append(shuffled.initial)
        errors["shuffled"].append(shuffled.plateau)
        errors["hard"].append(hard.plateau)

    print(f"Iris on {placements} random placements: median (quartiles) wrong")
    for name, shares in errors.items():
        low, middle, high = np.percentile(np.array(shares, dtype=float), (25, 50, 75))
        print(f"  {name:<10}{middle:.1%} ({low:.1%} to {high:.1%})")
    return bool(np.median(np.array(errors["hard"], dtype=float)) <= 0.065)


def stopping(boards: Boards, count: int) -> bool:
    """Say whether nine in ten allostery runs reach a small error and stop there."""
    task = load_task("allostery")
    runs = [boards.train(task, number, steps=1000, stop_at=1e-4) for number in range(count)]
    steps = [run.steps for run in runs if run.status == "reached"]

    line = f"Allostery reached 1e-4 V² on {len(steps)} of {count} boards"
    if steps:
        line += f", at a median of step {median(steps):.0f} and at most {max(steps)}"
    print(line)
    return len(steps) >= 0.9 * count


def measure_in_full(boards: Boards, parts: list[str], splits: int) -> dict[str, bool]:
    """Run these parts, and return whether each target was met, by its name."""
    met = {}
    if "best" in parts:
        met["the best method"] = best_method(boards, count=20)
        met["late drift"] = late_drift(boards, placements=100, steps=2400)
    if "pairs" in parts:
        met["pairs"] = pairs(boards, count=20)
    if "hard" in parts:
        met["hard examples"] = hard_examples(boards, placements=40, steps=900)
    if "stop" in parts:
        met["stopping"] = stopping(boards, count=20)
    if "plan" in parts:
        for name in DATA_SETS:
            met[name] = planning(name, seeds=splits, steps=900, first_seed=boards.first_seed)
    return met


def try_quickly(boards: Boards, parts: list[str]) -> None:
    """Run these parts too briefly for a verdict, to see that they run."""
    if "best" in parts:
        best_method(boards, count=1)
        late_drift(boards, placements=2, steps=30)
    if "pairs" in parts:
        pairs(boards, count=1)
    if "hard" in parts:
        hard_examples(boards, placements=2, steps=30)
    if "stop" in parts:
        stopping(boards, count=1)
    if "plan" in parts:
        planning("penguins", seeds=1, steps=30, first_seed=boards.first_seed, placements=4)


def parse_arguments() -> argparse.Namespace:
    """Return the options on the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS)
    add("--flaws", choices=("typical", "harsh"), help="for all but plan; the targets are for none")
    add("--first-seed", type=int, default=5000, help="the methods were developed on lower ones")
    add("--seeds", type=int, default=9, help="splits to plan for each data set")
    add("--quick", action="store_true", help="one short pass, to see that it runs; no verdict")
    return parser.parse_args()


def main() -> int:
    """Run the parts that were asked for, and return the exit status."""
    arguments = parse_arguments()
    boards = Boards(arguments.flaws, arguments.first_seed)
    if arguments.quick:
        try_quickly(boards, arguments.only)
        return 0

    met = measure_in_full(boards, arguments.only, arguments.seeds)
    missed = [name for name, was_met in met.items() if not was_met]
    if missed:
        print(f"MISSED: {', '.join(missed)}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
