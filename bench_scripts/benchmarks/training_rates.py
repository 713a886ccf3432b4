"""Training on a flawed bench: whether healthy runs stop, what they reach, and how soon a fault stops them.

Prints the tables of docs/validation.md.
"""

import argparse
import contextlib
import logging
from collections import Counter
from typing import Any

import numpy as np
from boards import SIM16, Bench, add_bench_options

from twinrig import HardwareError, load_task

TASKS = ("allostery", "regression", "iris")
NODES = "ABCDEFGHI"
MANUAL = {
    "patching": "manual",
    "trigger": "sim:trigger",
    "outputs": [f"sim:out{number}" for number in range(8)],
    **{
        twin: {node: {"sense": f"sim:{twin}{node}"} for node in NODES}
        for twin in ("free", "clamped")
    },
}


def plateaus(bench: Bench, seed: int, eval_every: int = 5, **tables: Any) -> list[float]:
    """Each task from power-up on one board. NaN for a run that stopped."""
    found = []
    with bench.new_board(seed, **tables) as board, board.open() as session:
        for task in TASKS:
            plateau = None
            with contextlib.suppress(HardwareError):
                plateau = session.train(task, record=False, eval_every=eval_every).summary.plateau
            found.append(np.nan if plateau is None else plateau)
            session.reset()
    return found


def stops_in_time(bench: Bench, seed: int) -> tuple[str, bool]:
    """A fault at a random place and step: what kind it was, and whether the run stopped within 3 steps, naming it."""
    rng = np.random.default_rng(seed)
    task = load_task(TASKS[seed % len(TASKS)])
    driven = [*task.inputs, *task.outputs]
    at_step = int(rng.integers(5, 250))
    if seed % 2:
        where = str(rng.choice(SIM16["edges"]))
        label = (
            "short between driven nodes"
            if set(where.split("-")) <= set(driven)
            else "short at an undriven node"
        )
        fault = {"kind": "short"}
        named = f"edge {where}"
    else:
        where = str(rng.choice(driven))
        label = "dead drive"
        fault = {"kind": "dead_drive", "twin": str(rng.choice(["both", "clamped"]))}
        named = f"node {where} "
    with bench.new_board(seed) as board:
        board.change(faults=[{**fault, "where": where, "at_step": at_step}])
        with board.open() as session:
            try:
                session.train(task, steps=at_step + 3, record=False, eval_every=0)
            except HardwareError as error:
                return label, session.rig.ticks >= at_step and named in str(error)
    return label, False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_bench_options(parser, boards=60)
    parser.add_argument(
        "--manual", action="store_true", help="eight loose cables in place of switches"
    )
    parser.add_argument(
        "--faults", action="store_true", help="give each board a short or a dead drive, instead"
    )
    args = parser.parse_args()
    logging.getLogger("twinrig").setLevel(
        logging.ERROR
    )  # A Pico cannot measure the supply, and says so each time.
    bench = Bench.from_options(args)
    seeds = range(args.seed, args.seed + args.boards)
    if args.faults:
        outcomes = Counter(stops_in_time(bench, seed) for seed in seeds)
        for label in sorted({label for label, _ in outcomes}):
            named = outcomes[label, True]
            print(f"{label:<27} named within 3 steps: {named} of {named + outcomes[label, False]}")
        return
    tables: dict[str, Any] = {"wiring": MANUAL} if args.manual else {}
    if args.pico:
        tables["training"] = {"eval": "basis"}  # As in the pico-bench template.
    for task, found in zip(
        TASKS, np.transpose([plateaus(bench, seed, **tables) for seed in seeds]), strict=True
    ):
        stopped = f"{np.isnan(found).sum()} of {len(seeds)} stopped"
        print(
            f"{task:<11} {stopped}; plateau: median {np.nanmedian(found):.4f}, worst {np.nanmax(found):.4f}"
        )


if __name__ == "__main__":
    main()
