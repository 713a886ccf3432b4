"""Run every experiment of the paper over several seeds, and print each claim beside our median and spread.

It exits 1 if a claim fails. The first seed's runs and figures are kept. The placements are ours.
A rig that keeps its state is power-cycled before each experiment, so it needs --reset.
"""

import argparse
import os

# Before NumPy loads: the workers fill the cores, and BLAS threads would only get in their way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import importlib
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import clock_cascade
from helpers import paper_claims
from helpers.paper_table import Found, show, verdicts

from twinrig import InputError, RigSpec, Script, Session, TwinrigError, load_rig

# The scripts in order, each with the most seeds that it runs on, and on how many of them it measures resistances.
# Damage is last because it leaves wires out.
SCRIPTS = {
    "divider": (1000, 5),
    "allostery": (1000, 1),
    "regression": (1000, 0),
    "iris": (1000, 0),
    "retraining": (10, 3),
    "decision_curve": (5, 0),
    "clock_cascade": (5, 0),
    "damage": (1000, 1),
}


class Job(NamedTuple):
    name: str
    rig: RigSpec
    seed: int
    measuring: bool
    short: bool
    #: Where to keep its runs and its figure, if anywhere.
    out: Path | None


def carry_out(job: Job) -> Found:
    module = importlib.import_module(job.name)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) if job.out is None else job.out / job.name
        out.mkdir(parents=True, exist_ok=True)
        with Session.open(job.rig, seed=job.seed) as session:
            if keeps_state(job.rig):
                session.reset()
            script = Script(
                session,
                out,
                short=job.short,
                measuring=job.measuring,
                quiet=not keeps_state(job.rig),
            )
            result = module.protocol(script)
        if job.out is not None:
            module.draw(script, result).save(job.out / f"{job.name}.png")
        figures = getattr(paper_claims, f"of_{job.name}")(result)
        return [(f"{job.name}.{key}", value, untrained) for key, value, untrained in figures]


def keeps_state(rig: RigSpec) -> bool:
    return not rig.in_process or "state_file" in map(str.lower, rig.sim)


def plan_jobs(given: argparse.Namespace, rig: RigSpec) -> Iterator[Job]:
    rigs: dict[str, RigSpec | None] = dict.fromkeys(SCRIPTS, rig)
    # A simulated divider or clock must not stand in for part of the rig that was asked for.
    rigs["divider"] = load_rig("sim-divider") if rig.name == "sim16" else None
    rigs["clock_cascade"] = load_rig(clock_cascade.RIG) if rig.name == "sim16" else rig
    if given.divider_rig:
        rigs["divider"] = load_rig(given.divider_rig)
    seeds = given.seeds or (1 if given.short or keeps_state(rig) else 20)
    for name, (most_seeds, measured) in SCRIPTS.items():
        if name in given.only and (spec := rigs[name]):
            if keeps_state(spec) and not given.reset:
                raise InputError(
                    f"{spec.name}: would be power-cycled, and lose all that it has learned; add --reset"
                )
            for index in range(
                1 if name == "damage" and keeps_state(spec) else min(seeds, most_seeds)
            ):
                measuring = index < measured and not spec.wiring.manual
                # A board that lives only in this process can be run again from its seed. No other can.
                later = given.out / f"seed-{given.seed + index}" if keeps_state(spec) else None
                yield Job(
                    name,
                    spec,
                    given.seed + index,
                    measuring,
                    given.short,
                    later if index else given.out,
                )


def results(jobs: list[Job]) -> Iterator[Found]:
    if len(jobs) <= 1 or jobs[0].short or any(keeps_state(job.rig) for job in jobs):
        yield from map(carry_out, jobs)
        return
    pool = ProcessPoolExecutor(min(os.cpu_count() or 1, 8), multiprocessing.get_context("spawn"))
    try:
        # The longest first, so that no core is left with one at the end.
        yield from pool.map(carry_out, sorted(jobs, key=lambda job: not job.measuring))
    finally:
        pool.shutdown(cancel_futures=True)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    out = Path("runs", time.strftime("%Y%m%d-%H%M%S-paper"))
    add("--rig", help="the 16-edge rig (default: $TWINRIG_RIG, or sim16)")
    add(
        "--divider-rig",
        metavar="RIG",
        help="the two-edge rig; without it, only sim16 comes with a divider",
    )
    add("--seed", type=int, default=0, metavar="N", help="the first seed")
    add(
        "--seeds",
        type=int,
        metavar="N",
        help="how many (default: 20, or 1 on a rig that keeps its state)",
    )
    add("--out", type=Path, default=out, metavar="DIR", help="a new directory (default: in runs)")
    add(
        "--only",
        nargs="+",
        choices=SCRIPTS,
        default=list(SCRIPTS),
        metavar="SCRIPT",
        help=", ".join(SCRIPTS),
    )
    add(
        "--short",
        action="store_true",
        help="one seed and a tenth of the steps, to see that it runs; no verdicts",
    )
    add("--reset", action="store_true", help="allow the boards to be power-cycled")
    given = parser.parse_args()
    if given.seed < 0 or (given.seeds is not None and given.seeds < 1):
        parser.error("give a --seed of 0 or more, and --seeds of 1 or more")
    return given


def main() -> int:
    given = arguments()
    found = []
    jobs = list(plan_jobs(given, load_rig(given.rig)))
    if not jobs:
        raise InputError("the divider needs a two-edge rig; name one with --divider-rig")
    try:
        given.out.mkdir(parents=True, exist_ok=True)
        if any(given.out.iterdir()):
            raise InputError(f"{given.out}: is not empty; choose a new directory")
    except OSError as error:
        raise InputError(
            f"{given.out}: cannot hold the results ({error.strerror}); choose another place"
        ) from None
    try:
        for done, figures in enumerate(results(jobs), start=1):
            found += figures
            if sys.stderr.isatty() or done % 20 == 0:
                print(
                    f"{done} of {len(jobs)} experiments",
                    end="\r" if sys.stderr.isatty() else "\n",
                    file=sys.stderr,
                )
    finally:
        # Hours on a real rig are not to be lost to a fault in the last experiment.
        rows = [
            row
            for row in verdicts(found, judged=not given.short)
            if row.key.split(".")[0] in given.only
        ]
        show(rows, [job.rig for job in jobs], given.out)
    return int(any(row.verdict == "FAILS" for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except TwinrigError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
