"""Measure twinrig's speed beside a plain SciPy loop, and check each figure against its target.

    python bench_scripts/benchmarks/benchmark.py [--only NAME ...] [--quick]

Run it on an idle machine. It exits 1 if a target is missed.
"""

import sys
from itertools import chain

from speed import measures
from targets import parser_with_quick, report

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
    """Measure the groups that were asked for, and return the exit status."""
    parser = parser_with_quick(__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=GROUPS, default=list(GROUPS), help="run just these groups"
    )
    arguments = parser.parse_args()

    groups = [GROUPS[name](arguments.quick) for name in arguments.only]
    return report(chain(*groups), widths=(44, 54, 14), quick=arguments.quick)


if __name__ == "__main__":
    sys.exit(main())
