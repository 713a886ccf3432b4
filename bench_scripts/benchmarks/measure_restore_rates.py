"""How well measure, save and restore do on simulated boards. Prints the tables of docs/validation.md."""

import argparse
import logging
from typing import Any

import numpy as np
from boards import SIM16, Bench, Board, add_bench_options

NETWORKS: dict[str, dict[str, Any]] = {
    "sim16": SIM16,
    "divider": {"edges": ["A-B", "B-C"]},
    "tree": {"edges": ["A-B", "B-C", "B-D", "D-E", "E-F", "E-G"]},
    "4 x 4 grid": {"generate": "grid", "size": 4},
    "random, 12 nodes": {"generate": "random", "size": 12},
}
TASKS = {"divider": "divider", "allostery": "sim16", "regression": "sim16", "iris": "sim16"}


def round_trip(board: Board) -> dict[str, float]:
    """Measure, save, power-cycle and restore, each in a session of its own."""
    before = board.codes()
    began_s = board.truth()["time_s"]
    snapshot = board.folder / "snapshot.json"
    with board.open() as session:
        measured = session.measure()
    (right, unflagged), measure_s = board.judge(measured), board.truth()["time_s"] - began_s
    with board.open() as session:
        session.save(snapshot)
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
        "within one": worst <= 1,
        "exact": worst == 0,
        "ok": result.ok,
        "FALSE ok": result.ok and worst > 1,
        "clocks": result.clocks,
        "measure_s": measure_s,
        "restore_s": board.truth()["time_s"] - saved_s,
    }


def trained(bench: Bench, task: str, seed: int) -> dict[str, float]:
    with bench.new_board(seed, NETWORKS[TASKS[task]]) as board:
        with board.open() as session:
            session.train(task, record=False, eval_every=0)
        return round_trip(board)


def at_random_codes(bench: Bench, network: str, seed: int) -> dict[str, float]:
    with bench.new_board(seed, NETWORKS[network]) as board:
        board.set_codes(
            np.random.default_rng(seed)
            .integers(0, 128, (1, board.codes().shape[1]))
            .repeat(2, axis=0)
        )
        return round_trip(board)


def show(name: str, trips: list[dict[str, float]]) -> None:
    columns = {key: np.array([trip[key] for trip in trips]) for key in trips[0]}
    cells = (
        f"{key} {values.sum()}"
        if values.dtype == bool
        else f"{key} {np.median(values):.3g}/{values.max():.3g}"
        for key, values in columns.items()
    )
    print(f"  {name:<17} {', '.join(cells)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_bench_options(parser, boards=20)
    parser.add_argument(
        "--only", nargs="+", choices=[*TASKS, *NETWORKS], default=[*TASKS, *NETWORKS], metavar="ROW"
    )
    args = parser.parse_args()
    logging.getLogger("twinrig").setLevel(
        logging.ERROR
    )  # A Pico cannot measure the supply, and says so each time.
    bench = Bench.from_options(args)
    seeds = range(args.seed, args.seed + args.boards)
    print(f"{len(seeds)} boards a row: counts, then medians and greatest values\ntrained on")
    for task in (task for task in TASKS if task in args.only):
        show(task, [trained(bench, task, seed) for seed in seeds])
    print("at random codes")
    for network in (
        network for network in NETWORKS if network in args.only and bench.serves(NETWORKS[network])
    ):
        show(network, [at_random_codes(bench, network, seed) for seed in seeds])


if __name__ == "__main__":
    main()
