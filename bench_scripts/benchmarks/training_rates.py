"""Training on a flawed bench, for the tables of docs/validation.md.

It shows whether healthy runs stop, what they reach, and how soon a fault stops a run.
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
#: The wiring of a bench with eight loose cables in place of switches.
MANUAL = {
    "patching": "manual",
    "trigger": "sim:trigger",
    "outputs": [f"sim:out{number}" for number in range(8)],
    "free": {node: {"sense": f"sim:free{node}"} for node in NODES},
    "clamped": {node: {"sense": f"sim:clamped{node}"} for node in NODES},
}


def plateaus(bench: Bench, seed: int, eval_every: int = 5, **tables: Any) -> list[float]:
    """Train one board on each task from power-up, and return the plateaus, with NaN for a stop."""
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
    """Give a run a fault at a random place and step.

    Return the kind of fault, and whether the run stopped within 3 steps and named the place.
    """
    rng = np.random.default_rng(seed)
    task = load_task(TASKS[seed % len(TASKS)])
    driven = [*task.inputs, *task.outputs]
    at_step = int(rng.integers(5, 250))
    if seed % 2:
        where = str(rng.choice(SIM16["edges"]))
        if set(where.split("-")) <= set(driven):
            label = "short between driven nodes"
        else:
            label = "short at an undriven node"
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


def show_faults(bench: Bench, seeds: range) -> None:
    """Print how often each kind of fault is named in time."""
    outcomes = Counter(stops_in_time(bench, seed) for seed in seeds)
    for label in sorted({label for label, _ in outcomes}):
        named = outcomes[label, True]
        print(f"{label:<27} named within 3 steps: {named} of {named + outcomes[label, False]}")


def show_plateaus(bench: Bench, seeds: range, manual: bool) -> None:
    """Print how many healthy runs of each task stopped, and the plateaus of the others."""
    tables: dict[str, Any] = {}
    if manual:
        tables["wiring"] = MANUAL
    if bench.pico:
        tables["training"] = {"eval": "basis"}  # The pico-bench template has this too.

    by_board = [plateaus(bench, seed, **tables) for seed in seeds]
    for task, found in zip(TASKS, np.transpose(by_board), strict=True):
        print(
            f"{task:<11} {np.isnan(found).sum()} of {len(seeds)} stopped; "
            f"plateau: median {np.nanmedian(found):.4f}, worst {np.nanmax(found):.4f}"
        )


def main() -> None:
    """Print the table for healthy boards, or the one for faulty boards."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_bench_options(parser, boards=60)
    parser.add_argument(
        "--manual", action="store_true", help="eight loose cables in place of switches"
    )
    parser.add_argument(
        "--faults", action="store_true", help="give each board a short or a dead drive, instead"
    )
    args = parser.parse_args()
    # A Pico cannot measure the supply, and would warn of that each time.
    logging.getLogger("twinrig").setLevel(logging.ERROR)
    bench = Bench.from_options(args)
    seeds = range(args.seed, args.seed + args.boards)
    if args.faults:
        show_faults(bench, seeds)
    else:
        show_plateaus(bench, seeds, args.manual)


if __name__ == "__main__":
    main()
