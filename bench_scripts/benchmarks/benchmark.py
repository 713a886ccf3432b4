"""Measure twinrig's speed beside a plain SciPy loop, and check each figure against its target.

    python bench_scripts/benchmarks/benchmark.py [--only NAME ...] [--quick]

Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import sys

from speed import measures

GROUPS = {
    "networks": measures.networks,
    "flaws": measures.flaws,
    "largest": measures.largest,
    "controller": measures.controller_alone,
    "commands": measures.commands,
    "modelled": measures.modelled_bench,
    "emulators": measures.emulators,
    "pico": measures.pico,
    "sweep": measures.sweep,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--only", nargs="+", choices=GROUPS, default=list(GROUPS), help="run just these groups"
    )
    parser.add_argument(
        "--quick", action="store_true", help="one short pass, to see that it runs; no verdict"
    )
    arguments = parser.parse_args()

    missed = 0
    for name in arguments.only:
        for figure in GROUPS[name](arguments.quick):
            verdict = "" if arguments.quick else "met" if figure.met else "MISSED"
            print(f"{figure.name:<44}{figure.measured:<54}{figure.target:<14}{verdict}", flush=True)
            missed += verdict == "MISSED"
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
