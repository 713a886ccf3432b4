"""How often `twinrig doctor` is right, on random simulated boards, for docs/validation.md.

python bench_scripts/benchmarks/doctor_rates.py [--boards 100] [--flaws typical] [--untuned]
    [--pico] [--twin-offsets]
"""

import argparse
import logging
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from boards import CODES, SIM16, Bench, add_bench_options

from controller import Session
from drivers import RigSpec

EDGE_KINDS = ("cut", "short", "stuck", "inverted", "twin_offset")
RIG_KINDS = ("dead_trigger", "fast_clock", "short_settle", "low_supply")
KINDS = (*EDGE_KINDS, "swapped_sense", "dead_drive", *RIG_KINDS)
#: These show only when the edges step, so that no test can find them behind a dead trigger.
NEED_STEPS = {"stuck", "inverted", "fast_clock", "low_supply"}
LEAVES_AND_BRIDGE = ["A-B", "B-C", "A-C", "C-D", "D-E", "E-F", "D-F", "F-G", "A-H"]

#: The twin offsets that are tried: whether the doctor may clock the board, the free twin's code,
#: and how many codes higher the clamped twin is.
OFFSET_CASES = [
    (False, 10, 2),
    (False, 10, 3),
    (False, 64, 5),
    (False, 64, 7),
    (False, 127, -9),
    (False, 127, -12),
    (True, 127, -5),
]

#: A fault's kind, and where it is.
Fault = tuple[str, str]


class Outcome(NamedTuple):
    """What the doctor made of one board."""

    faults: set[Fault]
    found: set[Fault]
    #: Whether every edge ended on the code that it began on.
    put_back: bool
    #: Whether every edge that ended on another code is under `not_put_back` or `unverified`.
    moves_listed: bool
    #: Whether the doctor said that all is well.
    ok: bool
    rig_time_s: float
    on_sim16: bool

    @property
    def exactly_right(self) -> bool:
        """Whether the doctor found every fault, and nothing else."""
        return self.found == self.faults

    @property
    def hidden(self) -> bool:
        """Whether a dead trigger hides another of the board's faults."""
        kinds = {kind for kind, _ in self.faults}
        return "dead_trigger" in kinds and bool(kinds & NEED_STEPS)


def network_for(seed: int) -> dict[str, Any]:
    """Return a board's `[network]` table: sim16 for an even seed, and five others in turn."""
    if seed % 2 == 0:
        return SIM16
    others: list[dict[str, Any]] = [
        {"generate": "grid", "size": 3},
        {"generate": "random", "size": 8, "seed": seed},
        {"edges": LEAVES_AND_BRIDGE},
        {"generate": "triangular", "size": 3},
        {"generate": "grid", "size": 4},
    ]
    return others[seed // 2 % len(others)]


def draw_faults(rng: np.random.Generator, rig: RigSpec, count: int, kinds: list[str]) -> set[Fault]:
    """Draw this many faults, with each of these kinds as likely as any other.

    No two faults are on the same edge, node or whole-rig setting.
    """
    edges = rng.permutation(rig.network.edges).tolist()
    nodes = rng.permutation(rig.network.nodes).tolist()
    faults: set[Fault] = set()
    while len(faults) < count:
        kind = str(rng.choice(kinds))
        if kind in EDGE_KINDS:
            where = edges.pop()
        elif kind in RIG_KINDS:
            where = "rig"
        elif kind == "swapped_sense":
            where = ",".join(sorted([nodes.pop(), nodes.pop()]))
        else:
            where = nodes.pop()
        faults.add((kind, where))
    return faults


def train_at_random(rng: np.random.Generator, session: Session) -> None:
    """Train on a random task. Targets that cannot be reached run edges into their end stops."""
    high, low, *others = rng.permutation(session.rig.network.nodes).tolist()
    outputs = others[: rng.integers(3, 6) - 2]  # There are one to three.
    task = {
        "kind": "allostery",
        "inputs": {high: 5.0, low: 0.0},
        "targets": {node: rng.uniform(0.5, 4.5) for node in outputs},
        "steps": int(rng.integers(30, 400)),
    }
    session.train(task, record=False, eval_every=0)


def examine(bench: Bench, seed: int, fault_count: int) -> Outcome:
    """Train a new board, give it this many faults, and run the doctor. Print any mistake."""
    rng = np.random.default_rng([seed, fault_count])
    network = network_for(seed)
    if not bench.serves(network):
        network = SIM16
    kinds = list(KINDS)
    if bench.pico:
        kinds.remove("swapped_sense")  # A Pico has no sense cables to swap.

    with bench.new_board(seed, network) as board:
        with board.open() as session:
            rig = session.rig.spec
            train_at_random(rng, session)
        faults = draw_faults(rng, rig, fault_count, kinds)
        before = board.codes()
        board.change(faults=[{"kind": kind, "where": where} for kind, where in sorted(faults)])
        with board.open() as session:
            # Decision curves lead to no finding, but they move edges that must be put back.
            diagnosis = session.doctor(curves=not faults)
        free_moved, clamped_moved = board.codes() != before

    has_moved = free_moved | clamped_moved
    if any(kind == "twin_offset" for kind, _ in faults):
        has_moved = free_moved  # That fault moves the clamped twin by itself.
    moved = set(compress(rig.network.edges, has_moved))
    unlisted = moved - {*diagnosis.not_put_back, *diagnosis.unverified}
    found = {(finding.kind, finding.where) for finding in diagnosis.findings}
    if found != faults or (not faults and (moved or not diagnosis.ok)) or unlisted:
        print(
            f"board {seed}: has {sorted(faults)}, found {sorted(found)} in "
            f"{diagnosis.rig_time_s:.0f} s, moved {sorted(moved)}, unlisted {sorted(unlisted)}",
            flush=True,
        )
    return Outcome(
        faults,
        found,
        put_back=not moved,
        moves_listed=not unlisted,
        ok=diagnosis.ok,
        rig_time_s=diagnosis.rig_time_s,
        on_sim16=seed % 2 == 0,
    )


def report(healthy: list[Outcome], faulty: list[Outcome]) -> None:
    """Print the doctor's rates of success, and the time that it took."""

    def show(label: str, hits: list[bool]) -> None:
        print(f"{label:52} {sum(hits):4} of {len(hits):<4} {sum(hits) / max(len(hits), 1):6.1%}")

    show("healthy boards with no finding", [not board.found for board in healthy])
    show("healthy boards that are ok", [board.ok for board in healthy])
    show("healthy boards that end on the same codes", [board.put_back for board in healthy])

    show("faulty boards with exactly the right findings", [board.exactly_right for board in faulty])
    for count in (1, 2):
        with_count = [board for board in faulty if len(board.faults) == count]
        show(f"  with {count}", [board.exactly_right for board in with_count])
    findable = [board for board in faulty if not board.hidden]
    show("  with none behind a dead trigger", [board.exactly_right for board in findable])
    show("faulty boards with no false finding", [board.found <= board.faults for board in faulty])
    show("faulty boards that end on the same codes", [board.put_back for board in faulty])
    show("faulty boards with every moved edge listed", [board.moves_listed for board in faulty])

    named = []
    for board in faulty:
        named += [(kind, (kind, where) in board.found) for kind, where in board.faults]
    show("faults named with the right kind and place", [hit for _, hit in named])
    for kind in KINDS:
        show(f"  {kind}", [hit for other, hit in named if other == kind])

    for label, boards in (("healthy", healthy), ("faulty", faulty)):
        times_s = [board.rig_time_s for board in boards if board.on_sim16]
        if not times_s:
            times_s = [np.nan]
        print(
            f"rig time on {label} sim16: "
            f"median {np.median(times_s):.0f} s, longest {max(times_s):.0f} s"
        )
    longest_s = max(board.rig_time_s for board in healthy + faulty)
    print(f"longest rig time on any board: {longest_s:.0f} s")


def twin_offsets(bench: Bench, seeds: range) -> None:
    """Print how often each small offset is found, on sim16 with the other edges at random codes."""
    for clock, code, offset in OFFSET_CASES:
        hits = sum(finds_offset(bench, seed, code, offset, clock) for seed in seeds)
        print(
            f"twins {abs(offset)} apart at code {code}, clock {clock}: {hits} of {len(seeds)}",
            flush=True,
        )


def finds_offset(bench: Bench, seed: int, code: int, offset: int, clock: bool) -> bool:
    """Say whether the doctor finds one of `OFFSET_CASES` on this board, and nothing else."""
    edges = SIM16["edges"]
    codes = np.random.default_rng(seed).integers(0, CODES, (1, len(edges))).repeat(2, axis=0)
    edge = seed % len(edges)
    codes[:, edge] = (code, code + offset)
    with bench.new_board(seed) as board:
        board.set_codes(codes)
        with board.open() as session:
            findings = session.doctor(clock=clock, curves=False).findings
    found = [(finding.kind, finding.where) for finding in findings]
    return found == [("twin_offset", edges[edge])]


def main() -> None:
    """Examine faulty and healthy boards, and print the rates."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_bench_options(parser, boards=100)
    parser.add_argument(
        "--twin-offsets", action="store_true", help="find the least offset that shows, instead"
    )
    args = parser.parse_args()
    # Some targets are unreachable on purpose, so the warnings about them are not wanted.
    logging.getLogger("twinrig").setLevel(logging.ERROR)
    bench = Bench.from_options(args)
    seeds = range(args.seed, args.seed + args.boards)
    if args.twin_offsets:
        twin_offsets(bench, seeds)
        return

    # The count of faults changes with every second seed, so that sim16 gets both one and two.
    faulty = [examine(bench, seed, fault_count=1 + seed // 2 % 2) for seed in seeds]
    print(f"{len(faulty)} faulty boards done", flush=True)
    healthy = [examine(bench, seed, fault_count=0) for seed in seeds]
    report(healthy, faulty)


if __name__ == "__main__":
    main()
