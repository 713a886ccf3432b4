"""How well measure, save and restore do on simulated boards, for docs/validation.md."""

import argparse
import logging
from typing import Any

import numpy as np
from boards import CODES, SIM16, Bench, Board, add_bench_options

NETWORKS: dict[str, dict[str, Any]] = {
    "sim16": SIM16,
    "divider": {"edges": ["A-B", "B-C"]},
    "tree": {"edges": ["A-B", "B-C", "B-D", "D-E", "E-F", "E-G"]},
    "4 x 4 grid": {"generate": "grid", "size": 4},
    "random, 12 nodes": {"generate": "random", "size": 12},
}
#: Each task, and the network that it is trained on.
TASKS = {"divider": "divider", "allostery": "sim16", "regression": "sim16", "iris": "sim16"}


def round_trip(board: Board) -> dict[str, float]:
    """Measure, save, and restore after a power cycle, in three sessions. Return how each did."""
    before = board.codes()
    began_s = board.truth()["time_s"]
    snapshot = board.folder / "snapshot.json"
    with board.open() as session:
        measured = session.measure()
    right, unflagged = board.judge(measured)
    measure_s = board.truth()["time_s"] - began_s
    with board.open() as session:
        saved = session.save(snapshot)
    undisturbed = (board.codes() == before).all()
    saved_s = board.truth()["time_s"]
    with board.open() as session:
        session.reset()
        result = session.restore(snapshot)
    worst = np.abs(board.codes() - before).max()
    return {
        "right or flagged": right,
        "none flagged": unflagged,
        "left as found": undisturbed,
        "all verified": not saved.unverified,
        "complete": saved.complete,
        "FALSE complete": saved.complete and worst > 1,
        "within one": worst <= 1,
        "exact": worst == 0,
        "ok": result.ok,
        "FALSE ok": result.ok and worst > 1,
        "clocks": result.clocks,
        "measure_s": measure_s,
        "save_s": saved_s - began_s - measure_s,
        "restore_s": board.truth()["time_s"] - saved_s,
    }


def trained(bench: Bench, task: str, seed: int) -> dict[str, float]:
    """Return the `round_trip` of a board that has been trained on this task."""
    with bench.new_board(seed, NETWORKS[TASKS[task]]) as board:
        with board.open() as session:
            session.train(task, record=False, eval_every=0)
        return round_trip(board)


def at_random_codes(bench: Bench, network: str, seed: int) -> dict[str, float]:
    """Return the `round_trip` of a board whose twins are at the same random codes."""
    with bench.new_board(seed, NETWORKS[network]) as board:
        taps = bench.sim.get("taps", CODES)
        _, edges = board.codes().shape
        codes = np.random.default_rng(seed).integers(0, taps, (1, edges))
        board.set_codes(codes.repeat(2, axis=0))
        return round_trip(board)


def show(name: str, trips: list[dict[str, float]]) -> None:
    """Print a row: a count for each yes or no, and the median and greatest of each number."""
    cells = []
    for key in trips[0]:
        values = np.array([trip[key] for trip in trips])
        if values.dtype == bool:
            cells.append(f"{key} {values.sum()}")
        else:
            cells.append(f"{key} {np.median(values):.3g}/{values.max():.3g}")
    print(f"  {name:<17} {', '.join(cells)}", flush=True)


def main() -> None:
    """Print a row for each task, and one for each network at random codes."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_bench_options(parser, boards=20)
    parser.add_argument(
        "--only", nargs="+", choices=[*TASKS, *NETWORKS], default=[*TASKS, *NETWORKS], metavar="ROW"
    )
    parser.add_argument("--taps", type=int, help="the chips' taps, where the rig file says 128")
    args = parser.parse_args()
    # A Pico cannot measure the supply, and would warn of that each time.
    logging.getLogger("twinrig").setLevel(logging.ERROR)
    bench = Bench.from_options(args)
    if args.taps:
        bench.sim["taps"] = args.taps
    seeds = range(args.seed, args.seed + args.boards)
    print(f"{len(seeds)} boards a row: counts, then medians and greatest values\ntrained on")
    for task in TASKS:
        if task in args.only:
            show(task, [trained(bench, task, seed) for seed in seeds])
    print("at random codes")
    for network, table in NETWORKS.items():
        if network in args.only and bench.serves(table):
            show(network, [at_random_codes(bench, network, seed) for seed in seeds])


if __name__ == "__main__":
    main()
