"""How much of each flaw a bench may have. It prints the figures for docs/validation.md.

Each flaw is tried alone, on tuned boards, at one, two and three times its harsh size.
"""

import argparse
import logging
from typing import Any

import numpy as np
from boards import Bench
from measure_restore_rates import round_trip
from training_rates import TASKS, plateaus

from sim_backend.settings import FLAW_PRESETS
from twinrig import TwinrigError

#: The outcomes of `check_upkeep` that are counted.
COUNTED = ("no finding", "put back", "right or flagged", "left as found", "within one", "FALSE ok")
#: The `[sim]` keys of each flaw.
FLAWS = {
    "series": ("output_ohms", "switch_ohms"),
    "outputs": ("output_gain_percent", "output_offset_volts"),
    "inputs": ("input_gain_percent", "input_offset_volts"),
    "meter": ("meter_ohms",),
    "bias": ("comparator_input_amps",),
    "leakage": ("switch_leakage_amps",),
    "hum": ("hum_volts",),
    "edges": ("edge_size_percent",),
    "twins": ("twin_size_percent",),
    "wiper": ("wiper_ohms", "wiper_spread_percent"),
    "taps": ("tap_error_codes",),
    "drift": ("drift_celsius",),
}


def settings(flaw: str, times: float) -> dict[str, Any]:
    """Return a `[sim]` table with only this flaw, at this many times its harsh size."""
    table = {}
    for key in FLAWS[flaw]:
        if "spread" in key:
            factor = 1.0  # A spread is a share of a size that is scaled already.
        elif key == "meter_ohms":
            factor = 1 / times  # A lower resistance is the worse flaw.
        else:
            factor = times
        table[key] = FLAW_PRESETS["harsh"][key] * factor
    return table


def check_upkeep(bench: Bench, seed: int) -> dict[str, Any]:
    """Run the doctor, measure and restore on a trained board, and return how each did."""
    with bench.new_board(seed) as board:
        with board.open() as session:
            session.train(TASKS[seed % len(TASKS)], record=False, eval_every=0)
        before = board.codes()
        with board.open() as session:
            no_finding = session.doctor().ok
        outcome = {"no finding": no_finding, "put back": (board.codes() == before).all()}
        try:
            return outcome | round_trip(board)
        except TwinrigError:
            return outcome


def show_row(flaw: str, times: float, seeds: range) -> None:
    """Print how training and upkeep fare with one flaw at one size."""
    bench = Bench(settings(flaw, times))
    found = np.array([plateaus(bench, seed, eval_every=10) for seed in seeds])
    stopped = np.isnan(found).sum()
    medians = " ".join(f"{median:.4f}" for median in np.nanmedian(found, axis=0))

    outcomes = [check_upkeep(bench, seed) for seed in seeds]
    counts = []
    for key in COUNTED:
        count = sum(outcome.get(key, False) for outcome in outcomes)
        counts.append(f"{key} {count}")
    print(
        f"{flaw:<8} x{times:g}: {stopped} stopped, plateaus {medians}; {', '.join(counts)}",
        flush=True,
    )


def main() -> None:
    """Print a row for each flaw and size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=6, help="for each row")
    parser.add_argument("--seed", type=int, default=1000, help="the first board's")
    parser.add_argument("--only", nargs="+", choices=FLAWS, default=list(FLAWS))
    parser.add_argument(
        "--times", nargs="+", type=float, default=[1, 2, 3], help="multiples of the harsh size"
    )
    args = parser.parse_args()
    logging.getLogger("twinrig").setLevel(logging.ERROR)
    seeds = range(args.seed, args.seed + args.boards)
    for flaw in args.only:
        for times in args.times:
            show_row(flaw, times, seeds)


if __name__ == "__main__":
    main()
