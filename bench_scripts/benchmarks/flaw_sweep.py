"""How much of each flaw a bench may have. Each is tried alone, tuned, at one, two and three times its harsh size.

Prints the figures behind the table in docs/validation.md.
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

#: The `[sim]` keys of each flaw. All are scaled, but for those that give a spread.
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
    def factor(key: str) -> float:
        return 1.0 if "spread" in key else 1 / times if key == "meter_ohms" else times

    return {key: FLAW_PRESETS["harsh"][key] * factor(key) for key in FLAWS[flaw]}


def looks_after(bench: Bench, seed: int) -> dict[str, Any]:
    """Whether the doctor, measure and restore do right by a trained board."""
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


def main() -> None:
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
            bench = Bench(settings(flaw, times))
            found = np.array([plateaus(bench, seed, eval_every=10) for seed in seeds])
            outcomes = [looks_after(bench, seed) for seed in seeds]
            keys = (
                "no finding",
                "put back",
                "right or flagged",
                "left as found",
                "within one",
                "FALSE ok",
            )
            counts = ", ".join(
                f"{key} {sum(outcome.get(key, False) for outcome in outcomes)}" for key in keys
            )
            medians = " ".join(f"{median:.4f}" for median in np.nanmedian(found, axis=0))
            print(
                f"{flaw:<8} x{times:g}: {np.isnan(found).sum()} stopped, plateaus {medians}; {counts}",
                flush=True,
            )


if __name__ == "__main__":
    main()
