"""Measure the methods that go beyond the paper, on the simulator, and check each against its target.

    python bench_scripts/beyond_paper.py [--only best pairs hard stop plan] [--flaws typical] [--quick]

docs/training.md and docs/planning.md explain them. It exits 1 if a target is missed.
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


class Boards(NamedTuple):
    """New simulated boards of 16 edges. One with flaws is tuned before it is trained."""

    flaws: str | None
    first_seed: int

    def train(self, task: Task, number: int, **options: Any) -> Summary:
        rig = load_rig(
            load_rig("sim16").document() | {"sim": {"flaws": self.flaws} if self.flaws else {}}
        )
        with Session.open(rig, seed=self.first_seed + number, serve=False) as session:
            if self.flaws:
                session.tune()
            return session.train(task, record=False, **options).summary

    def placed_at_random(self, task: Task, count: int) -> Iterator[Task]:
        rng = np.random.default_rng(self.first_seed)
        for _ in range(count):
            nodes = rng.permutation(list("ABCDEFGHI")).tolist()
            yield task.replace(
                inputs=dict(zip(nodes, task.table.inputs.values(), strict=False)),
                outputs=nodes[5:8],
            )


def falls(boards: Boards, name: str, count: int, method: str) -> list[float]:
    runs = [
        boards.train(load_task(name), number, method=method, eval_every=0)
        for number in range(count)
    ]
    found = [run.initial / run.final for run in runs if run.initial and run.final]
    thousand = sum(fall >= 1000 for fall in found)
    print(
        f"  {name}, {method}: a median of {median(found):,.0f}; least {min(found):,.0f}; 1,000 or more on {thousand}"
    )
    return found


def best_method(boards: Boards, count: int) -> bool:
    print(f"How many times the error falls, on {count} boards")
    found = {
        (t, m): falls(boards, t, count, m)
        for t in ("regression", "allostery")
        for m in ("standard", "best")
    }
    regression = found["regression", "best"]
    allostery = found["allostery", "best"]
    steady = sum(fall >= 1000 for fall in regression) >= 0.9 * count
    return steady and median(regression) >= 2000 and median(allostery) >= 100_000


def late_drift(boards: Boards, placements: int, steps: int) -> bool:
    """Iris and wine, each on half of the placements."""
    print(f"Classification on {placements} random placements, for up to {steps:,} steps")
    tasks = [
        task
        for name in ("iris", "wine")
        for task in boards.placed_at_random(data_task(name), placements // 2)
    ]
    early = min(300, steps)
    drifted = {}
    for method in ("standard", "best"):
        ends = []
        for number, task in enumerate(tasks):
            seen: list[Step] = []
            final = boards.train(
                task, number, method=method, steps=steps, eval_every=early, callbacks=seen.append
            ).final
            ends.append((seen[early - 1].error if len(seen) >= early else final, final))
        then, finals = np.array(ends, dtype=float).T
        drifted[method] = np.count_nonzero(finals >= then + 0.05)
        print(
            f"  {method}: {drifted[method]} end 5 points worse than at step {early}; mean {finals.mean():.1%} wrong"
        )
    return bool(drifted["best"] <= 0.02 * placements)


def pairs(boards: Boards, count: int) -> bool:
    v1, v2 = np.random.default_rng(0).uniform(1, 5, (2, 420))
    tables = {"kind": "regression", "data": {"v1": v1, "v2": v2, "y": 0.3 * v1 - 0.2 * v2}}
    task = load_task(tables | {"inputs": {"G": "v1", "F": "v2", "E": 0.0}, "targets": {"H-B": "y"}})
    print(f"y = 0.3 V1 - 0.2 V2 on the pair H-B, on {count} boards")
    errors = {}
    for method in ("paper", "standard", "best"):
        errors[method] = median(
            boards.train(task, n, method=method, eval_every=0).final or 0 for n in range(count)
        )
        print(f"  {method}: a median of {errors[method]:.2g} V²")
    return max(errors["standard"], errors["best"]) <= 5e-3


def hard_examples(boards: Boards, placements: int, steps: int) -> bool:
    rows = []
    for number, task in enumerate(boards.placed_at_random(load_task("iris"), placements)):
        shuffled, hard = (
            boards.train(task, number, steps=steps, sampling=kind) for kind in ("shuffled", "hard")
        )
        rows.append((shuffled.initial, shuffled.plateau, hard.plateau))
    print(f"Iris on {placements} random placements: median (quartiles) wrong")
    for name, errors in zip(
        ("untrained", "shuffled", "hard"), np.array(rows, dtype=float).T, strict=True
    ):
        print(
            "  {:<10}{:.1%} ({:.1%} to {:.1%})".format(name, *np.percentile(errors, (50, 25, 75)))
        )
    return bool(np.median(np.array(rows, dtype=float)[:, 2]) <= 0.065)


def stopping(boards: Boards, count: int) -> bool:
    runs = [
        boards.train(load_task("allostery"), number, steps=1000, stop_at=1e-4)
        for number in range(count)
    ]
    steps = [run.steps for run in runs if run.status == "reached"]
    when = f", at a median of step {median(steps):.0f} and at most {max(steps)}" if steps else ""
    print(f"Allostery reached 1e-4 V² on {len(steps)} of {count} boards{when}")
    return len(steps) >= 0.9 * count


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--flaws", choices=("typical", "harsh"), help="for all but plan; the targets are for none"
    )
    parser.add_argument(
        "--first-seed", type=int, default=5000, help="the methods were developed on lower ones"
    )
    parser.add_argument("--seeds", type=int, default=9, help="splits to plan for each data set")
    parser.add_argument(
        "--quick", action="store_true", help="one short pass, to see that it runs; no verdict"
    )
    arguments = parser.parse_args()
    quick = arguments.quick
    met = {}
    boards = Boards(arguments.flaws, arguments.first_seed)
    count = 1 if quick else 20
    if "best" in arguments.only:
        met["the best method"] = best_method(boards, count)
        met["late drift"] = late_drift(boards, 2, 30) if quick else late_drift(boards, 100, 2400)
    if "pairs" in arguments.only:
        met["pairs"] = pairs(boards, count)
    if "hard" in arguments.only:
        met["hard examples"] = (
            hard_examples(boards, 2, 30) if quick else hard_examples(boards, 40, 900)
        )
    if "stop" in arguments.only:
        met["stopping"] = stopping(boards, count)
    if "plan" in arguments.only:
        for name in ("penguins",) if quick else DATA_SETS:
            size = (
                {"seeds": 1, "steps": 30, "placements": 4}
                if quick
                else {"seeds": arguments.seeds, "steps": 900}
            )
            met[name] = planning(name, first_seed=arguments.first_seed, **size)
    missed = [name for name, good in met.items() if not good and not quick]
    if missed:
        print(f"MISSED: {', '.join(missed)}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
