"""Do to a run what a night can do, and check that nothing is lost. Needs a POSIX system.

    python bench_scripts/benchmarks/soak.py [--signals 200] [--kills 200] [--link-faults 1000]
        [--stops 100] [--resets 120] [--steps 1000000] [--over PROTOCOL ...]

Name some of the options to run only those parts. It exits 1 if anything was lost.
"""

import argparse
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from typing import NamedTuple

from soaks.endurance import endurance
from soaks.link_faults import link_faults
from soaks.resets import resets
from soaks.stops import BENCHES, kills, signals, stops

from sim_backend.emulators.emulator import PROTOCOLS


class Part(NamedTuple):
    """One part of the soak."""

    #: Takes a count, a seed and the benches, and returns a line of figures and the problems.
    run: Callable[[int, int, Sequence[str]], tuple[str, list[str]]]
    usual_count: int


# The long run goes first, so that the peak memory that it reports is its own.
PARTS = {
    "steps": Part(endurance, 10**6),
    "signals": Part(signals, 200),
    "kills": Part(kills, 200),
    "stops": Part(stops, 100),
    "link_faults": Part(link_faults, 1000),
    "resets": Part(resets, 120),
}


def main() -> int:
    """Run the parts that were named, or else all of them, and return the exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in PARTS:
        parser.add_argument("--" + name.replace("_", "-"), type=int, metavar="N")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--over", nargs="+", choices=PROTOCOLS, default=BENCHES, help="use only these emulators"
    )
    arguments = parser.parse_args()

    counts = {name: getattr(arguments, name) for name in PARTS if getattr(arguments, name)}
    if not counts:
        counts = {name: part.usual_count for name, part in PARTS.items()}
    # Runs this short are rightly warned about, but the warnings would bury the results.
    logging.getLogger("twinrig").setLevel(logging.ERROR)

    status = 0
    for name, count in counts.items():
        summary, problems = PARTS[name].run(count, arguments.seed, arguments.over)
        print(f"{summary}; {len(problems)} problems", *problems, sep="\n  ", flush=True)
        if problems:
            status = 1
    return status


if __name__ == "__main__":
    # Each soak has its own locks. A pty's number is soon reused, and would otherwise look busy
    # while another soak is running.
    with tempfile.TemporaryDirectory() as lock_folder:
        os.environ["TWINRIG_LOCK_DIR"] = lock_folder
        sys.exit(main())
