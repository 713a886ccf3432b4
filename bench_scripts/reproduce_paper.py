"""Run the paper's experiments over several seeds, and print each claim beside our own figures.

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
from helpers.paper_claims import Figure
from helpers.paper_table import show, verdicts

from twinrig import InputError, RigSpec, Script, Session, TwinrigError, load_rig

#: How many seeds are run unless --seeds says otherwise.
USUAL_SEEDS = 20
#: At most this many experiments run side by side.
MOST_WORKERS = 8
#: In a log file, progress is reported once in this many experiments.
LOG_EVERY = 20


class Effort(NamedTuple):
    """How much of one experiment is run."""

    most_seeds: int
    #: Resistances are measured on this many of the seeds, because measuring is slow.
    measured_seeds: int


#: The scripts in the order in which they run. Damage is last because it leaves wires out.
SCRIPTS = {
    "divider": Effort(most_seeds=1000, measured_seeds=5),
    "allostery": Effort(most_seeds=1000, measured_seeds=1),
    "regression": Effort(most_seeds=1000, measured_seeds=0),
    "iris": Effort(most_seeds=1000, measured_seeds=0),
    "retraining": Effort(most_seeds=10, measured_seeds=3),
    "decision_curve": Effort(most_seeds=5, measured_seeds=0),
    "clock_cascade": Effort(most_seeds=5, measured_seeds=0),
    "damage": Effort(most_seeds=1000, measured_seeds=1),
}


class Job(NamedTuple):
    """One script, to be run on one rig with one seed."""

    name: str
    rig: RigSpec
    seed: int
    measuring: bool
    short: bool
    #: Where to keep its runs and its figure, if anywhere.
    out: Path | None


def carry_out(job: Job) -> list[Figure]:
    """Run one job from power-up, and return its figures under their keys in the table of claims."""
    module = importlib.import_module(job.name)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        if job.out is not None:
            out = job.out / job.name
        out.mkdir(parents=True, exist_ok=True)

        with Session.open(job.rig, seed=job.seed) as session:
            if keeps_state(job.rig):
                session.reset()
            quiet = not keeps_state(job.rig)
            script = Script(session, out, short=job.short, measuring=job.measuring, quiet=quiet)
            result = module.protocol(script)

        if job.out is not None:
            module.draw(script, result).save(job.out / f"{job.name}.png")
        figures = getattr(paper_claims, f"of_{job.name}")(result)
        return [figure._replace(key=f"{job.name}.{figure.key}") for figure in figures]


def keeps_state(rig: RigSpec) -> bool:
    """Say whether the rig's edges outlast a session, as on a bench or in a state file."""
    return not rig.in_process or "state_file" in map(str.lower, rig.sim)


def rigs_by_script(given: argparse.Namespace, rig: RigSpec) -> dict[str, RigSpec]:
    """Return the rig for each script. The divider is left out if there is no rig for it."""
    rigs = {name: rig for name in SCRIPTS if name != "divider"}
    # A simulated divider or clock must not stand in for part of any other rig that was asked for.
    if rig.name == "sim16":
        rigs["divider"] = load_rig("sim-divider")
        rigs["clock_cascade"] = load_rig(clock_cascade.RIG)
    if given.divider_rig:
        rigs["divider"] = load_rig(given.divider_rig)
    return rigs


def plan_jobs(given: argparse.Namespace, rig: RigSpec) -> list[Job]:
    """Return all the jobs that the command line asks for, in order."""
    if given.seeds is not None:
        seeds = given.seeds
    elif given.short or keeps_state(rig):
        seeds = 1
    else:
        seeds = USUAL_SEEDS

    rigs = rigs_by_script(given, rig)
    jobs: list[Job] = []
    for name in SCRIPTS:
        if name in given.only and name in rigs:
            jobs += jobs_of_script(name, rigs[name], seeds, given)
    return jobs


def jobs_of_script(name: str, rig: RigSpec, seeds: int, given: argparse.Namespace) -> Iterator[Job]:
    """Yield a job for each seed on which one script runs, up to this many."""
    if keeps_state(rig) and not given.reset:
        raise InputError(
            f"{rig.name}: would be power-cycled, and lose all that it has learned; add --reset"
        )
    effort = SCRIPTS[name]
    if name == "damage" and keeps_state(rig):
        seeds = 1  # The wires that it pulls stay out.

    for index in range(min(seeds, effort.most_seeds)):
        seed = given.seed + index
        measuring = index < effort.measured_seeds and not rig.wiring.needs_operator
        if index == 0:
            out = given.out
        elif keeps_state(rig):
            out = given.out / f"seed-{seed}"
        else:
            out = None  # A board that lives only in this process can be run again from its seed.
        yield Job(name, rig, seed, measuring, given.short, out)


def results(jobs: list[Job]) -> Iterator[list[Figure]]:
    """Yield each job's figures. Long jobs on boards that keep no state run side by side."""
    if len(jobs) <= 1 or jobs[0].short or any(keeps_state(job.rig) for job in jobs):
        yield from map(carry_out, jobs)
        return

    workers = min(os.cpu_count() or 1, MOST_WORKERS)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        # The jobs that measure are the longest. They go first, so that the cores finish together.
        yield from pool.map(carry_out, sorted(jobs, key=lambda job: not job.measuring))
    finally:
        pool.shutdown(cancel_futures=True)


def parse_arguments() -> argparse.Namespace:
    """Return the options on the command line."""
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
        help=f"how many (default: {USUAL_SEEDS}, or 1 on a rig that keeps its state)",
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


def make_empty_folder(out: Path) -> None:
    """Make the folder for the results, and refuse one that holds anything."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out}: is not empty; choose a new directory")
    except OSError as error:
        raise InputError(
            f"{out}: cannot hold the results ({error.strerror}); choose another place"
        ) from None


def show_progress(done: int, total: int) -> None:
    """Count the experiments on one line of a terminal, or now and then in a log file."""
    line = f"{done} of {total} experiments"
    if sys.stderr.isatty():
        print(line, end="\r", file=sys.stderr)
    elif done % LOG_EVERY == 0:
        print(line, file=sys.stderr)


def main() -> int:
    """Run the experiments, show the table of claims, and return the exit status."""
    given = parse_arguments()
    jobs = plan_jobs(given, load_rig(given.rig))
    if not jobs:
        raise InputError("the divider needs a two-edge rig; name one with --divider-rig")
    make_empty_folder(given.out)

    found = []
    try:
        for done, figures in enumerate(results(jobs), start=1):
            found += figures
            show_progress(done, len(jobs))
    finally:
        # The table is shown even after a fault, so that hours on a real rig are not lost.
        all_rows = verdicts(found, judged=not given.short)
        rows = [row for row in all_rows if row.script in given.only]
        show(rows, [job.rig for job in jobs], given.out)

    any_fails = any(row.verdict == "FAILS" for row in rows)
    return 1 if any_fails else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except TwinrigError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)  # This is the shell's status for a program that Ctrl-C has ended.
