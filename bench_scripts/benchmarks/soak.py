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

from soaks.endurance import endurance
from soaks.link_faults import link_faults
from soaks.resets import resets
from soaks.stops import BENCHES, kills, signals, stops

from sim_backend.emulators.emulator import PROTOCOLS

# The long run goes first, so that the peak memory that it reports is its own.
PARTS = {
    "steps": (endurance, 10**6),
    "signals": (signals, 200),
    "kills": (kills, 200),
    "stops": (stops, 100),
    "link_faults": (link_faults, 1000),
    "resets": (resets, 120),
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in PARTS:
        parser.add_argument("--" + name.replace("_", "-"), type=int, metavar="N")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--over", nargs="+", choices=PROTOCOLS, help="use only these emulators")
    arguments = parser.parse_args()

    asked = {name: getattr(arguments, name) for name in PARTS if getattr(arguments, name)}
    logging.getLogger("twinrig").setLevel(
        logging.ERROR
    )  # Runs this short are rightly warned about.
    failed = False
    for name, count in (asked or {name: count for name, (_, count) in PARTS.items()}).items():
        summary, problems = PARTS[name][0](count, arguments.seed, arguments.over or BENCHES)
        print(f"{summary}; {len(problems)} problems", *problems, sep="\n  ", flush=True)
        failed |= bool(problems)
    return int(failed)


if __name__ == "__main__":
    # Locks of its own: a pty's number is soon reused, and would look busy beside another soak.
    with tempfile.TemporaryDirectory() as os.environ["TWINRIG_LOCK_DIR"]:
        sys.exit(main())
