"""How often `twinrig doctor` is right, on random simulated boards. Makes the rates in docs/validation.md.

python bench_scripts/benchmarks/doctor_rates.py [--boards 100] [--flaws typical] [--untuned] [--pico]
    [--twin-offsets]
"""

import argparse
import logging
from typing import Any, NamedTuple

import numpy as np
from boards import Bench, add_bench_options

from controller import Session
from drivers import RigSpec, load_rig

EDGE_KINDS = ("cut", "short", "stuck", "inverted", "twin_offset")
RIG_KINDS = ("dead_trigger", "fast_clock", "short_settle", "low_supply")
KINDS = (*EDGE_KINDS, "swapped_sense", "dead_drive", *RIG_KINDS)
#: These show only when the edges step, so that no test can find them behind a dead trigger.
NEED_STEPS = {"stuck", "inverted", "fast_clock", "low_supply"}
LEAVES_AND_BRIDGE = ["A-B", "B-C", "A-C", "C-D", "D-E", "E-F", "D-F", "F-G", "A-H"]

Fault = tuple[str, str]


class Outcome(NamedTuple):
    faults: set[Fault]
    found: set[Fault]
    put_back: bool
    #: Every edge that ended on another code is under `not_put_back` or `unverified`.
    owned_up: bool
    rig_time_s: float
    on_sim16: bool

    @property
    def hidden(self) -> bool:
        kinds = {kind for kind, _ in self.faults}
        return "dead_trigger" in kinds and bool(kinds & NEED_STEPS)


def network_for(seed: int) -> dict[str, Any]:
    """Every other board is sim16."""
    others: list[dict[str, Any]] = [
        {"generate": "grid", "size": 3},
        {"generate": "random", "size": 8, "seed": seed},
        {"edges": LEAVES_AND_BRIDGE},
        {"generate": "triangular", "size": 3},
        {"generate": "grid", "size": 4},
    ]
    return (
        others[seed // 2 % len(others)]
        if seed % 2
        else {"edges": list(load_rig("sim16").network.edges)}
    )


def draw_faults(rng: np.random.Generator, rig: RigSpec, count: int, kinds: list[str]) -> set[Fault]:
    """Any kind is as likely as any other. No two faults are on the same edge, node or whole-rig setting."""
    edges, nodes = (
        rng.permutation(names).tolist() for names in (rig.network.edges, rig.network.nodes)
    )
    faults: set[Fault] = set()
    while len(faults) < count:
        kind = str(rng.choice(kinds))
        if kind in EDGE_KINDS:
            faults.add((kind, edges.pop()))
        elif kind in RIG_KINDS:
            faults.add((kind, "rig"))
        else:
            faults.add(
                (
                    kind,
                    ",".join(
                        sorted(nodes.pop() for _ in range(2 if kind == "swapped_sense" else 1))
                    ),
                )
            )
    return faults


def train_at_random(rng: np.random.Generator, session: Session) -> None:
    """The targets need not be reachable, and those that are not run edges into their end stops."""
    nodes = rng.permutation(session.rig.network.nodes).tolist()
    inputs = {nodes[0]: 5.0, nodes[1]: 0.0}
    targets = {node: rng.uniform(0.5, 4.5) for node in nodes[2 : rng.integers(3, 6)]}
    task = {
        "kind": "allostery",
        "inputs": inputs,
        "targets": targets,
        "steps": int(rng.integers(30, 400)),
    }
    session.train(task, record=False, eval_every=0)


def examine(bench: Bench, seed: int, fault_count: int) -> Outcome:
    rng = np.random.default_rng([seed, fault_count])
    network = network_for(seed) if bench.serves(network_for(seed)) else network_for(0)
    # A Pico has no sense cables to swap.
    kinds = [kind for kind in KINDS if not (bench.pico and kind == "swapped_sense")]
    with bench.new_board(seed, network) as board:
        with board.open() as session:
            rig = session.rig.spec
            train_at_random(rng, session)
        faults = draw_faults(rng, rig, fault_count, kinds)
        before = board.truth()
        board.change(faults=[{"kind": kind, "where": where} for kind, where in sorted(faults)])
        with board.open() as session:
            diagnosis = session.doctor(
                curves=not faults
            )  # The curves lead to no finding, but must be put back.
        after = board.truth()
    # A twin offset moves the clamped twin by itself.
    twins = ["free_codes"] + ["clamped_codes"] * all(kind != "twin_offset" for kind, _ in faults)
    moved = {
        edge
        for i, edge in enumerate(rig.network.edges)
        if any(before[key][i] != after[key][i] for key in twins)
    }
    put_back = not moved
    silent = moved - {*diagnosis.not_put_back, *diagnosis.unverified}
    found = {(finding.kind, finding.where) for finding in diagnosis.findings}
    if found != faults or not (put_back or faults) or silent:
        outcome = f"found {sorted(found)} in {diagnosis.rig_time_s:.0f} s, moved {sorted(moved)}, unlisted {sorted(silent)}"
        print(f"board {seed}: has {sorted(faults)}, {outcome}", flush=True)
    return Outcome(faults, found, put_back, not silent, diagnosis.rig_time_s, seed % 2 == 0)


def report(healthy: list[Outcome], faulty: list[Outcome]) -> None:
    def show(label: str, hits: list[bool]) -> None:
        print(f"{label:52} {sum(hits):4} of {len(hits):<4} {sum(hits) / max(len(hits), 1):6.1%}")

    show("healthy boards with no finding", [not board.found for board in healthy])
    show("healthy boards that end on the same codes", [board.put_back for board in healthy])
    show(
        "faulty boards with exactly the right findings",
        [board.found == board.faults for board in faulty],
    )
    for count in (1, 2):
        show(
            f"  with {count}",
            [board.found == board.faults for board in faulty if len(board.faults) == count],
        )
    show(
        "  with none behind a dead trigger",
        [board.found == board.faults for board in faulty if not board.hidden],
    )
    show("faulty boards with no false finding", [board.found <= board.faults for board in faulty])
    show("faulty boards that end on the same codes", [board.put_back for board in faulty])
    show("faulty boards with every moved edge listed", [board.owned_up for board in faulty])
    named = [(fault[0], fault in board.found) for board in faulty for fault in board.faults]
    show("faults named with the right kind and place", [hit for _, hit in named])
    for kind in KINDS:
        show(f"  {kind}", [hit for other, hit in named if other == kind])
    for label, boards in (("healthy", healthy), ("faulty", faulty)):
        times = [board.rig_time_s for board in boards if board.on_sim16] or [np.nan]
        print(
            f"rig time on {label} sim16: median {np.median(times):.0f} s, longest {max(times):.0f} s"
        )
    print(
        f"longest rig time on any board: {max(board.rig_time_s for board in healthy + faulty):.0f} s"
    )


def twin_offsets(bench: Bench, seeds: range) -> None:
    """How small an offset is found, on sim16 with the other edges at random codes."""
    for clock, cases in (
        (False, ((10, 2), (10, 3), (64, 5), (64, 7), (127, -9), (127, -12))),
        (True, ((127, -5),)),
    ):
        for code, offset in cases:
            hits = sum(finds_offset(bench, seed, code, offset, clock) for seed in seeds)
            print(
                f"twins {abs(offset)} apart at code {code}, clock {clock}: {hits} of {len(seeds)}",
                flush=True,
            )


def finds_offset(bench: Bench, seed: int, code: int, offset: int, clock: bool) -> bool:
    codes = np.random.default_rng(seed).integers(0, 128, (1, 16)).repeat(2, axis=0)
    edge = seed % 16
    codes[:, edge] = code, code + offset
    with bench.new_board(seed, network_for(0)) as board:
        board.set_codes(codes)
        with board.open() as session:
            found = [
                (finding.kind, finding.where)
                for finding in session.doctor(clock=clock, curves=False).findings
            ]
            return found == [("twin_offset", session.rig.network.edges[edge])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_bench_options(parser, boards=100)
    parser.add_argument(
        "--twin-offsets", action="store_true", help="find the least offset that shows, instead"
    )
    args = parser.parse_args()
    logging.getLogger("twinrig").setLevel(logging.ERROR)  # Unreachable targets are meant.
    bench = Bench.from_options(args)
    seeds = range(args.seed, args.seed + args.boards)
    if args.twin_offsets:
        twin_offsets(bench, seeds)
        return
    faulty = [examine(bench, seed, 1 + seed // 2 % 2) for seed in seeds]
    print(f"{len(faulty)} faulty boards done", flush=True)
    healthy = [examine(bench, seed, 0) for seed in seeds]
    report(healthy, faulty)


if __name__ == "__main__":
    main()
