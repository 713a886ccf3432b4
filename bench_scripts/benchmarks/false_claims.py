"""Count the false claims that twinrig makes on boards with random mixtures of flaws.

    python bench_scripts/benchmarks/false_claims.py [--boards N] [--seed S]
    python bench_scripts/benchmarks/false_claims.py --healthy [--boards N] [--seed S]

Each board is tuned, trained, examined, saved, reset and restored, and whatever a command says is
held against the board's true state. A refusal or a warning is no false claim. With --healthy the
boards are sound and only trained, and any warning is a false alarm. It exits 1 if it finds either.
"""

import argparse
import logging
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from boards import Bench, Board
from flaw_mixtures import Flaw, draw_flaws

from twinrig import Evaluation, Session, Task, TwinrigError, load_rig, load_task

NETWORK = load_rig("sim16").network
#: A typical bench's channels are off by at most 7 mV and 0.15 %. These allow for measuring them.
MOST_OFFSET_VOLTS = 0.015
MOST_GAIN_ERROR = 0.004
#: A run must warn if its true error ends above this, in V², or its twins end this far apart.
FAR_ERROR = 0.3
FAR_CODES = 16
#: These findings blame no wire and no chip.
BLAMELESS = ("unexplained", "unsteady")


def false_claims(seed: int) -> tuple[list[Flaw], list[str]]:
    """Draw a board's flaws, use every command on it, and return the flaws and what was false."""
    flaws = draw_flaws(np.random.default_rng(seed))
    sim: dict[str, Any] = {"flaws": "typical"}
    for flaw in flaws:
        sim |= flaw.settings
    sim["faults"] = [flaw.fault for flaw in flaws if flaw.fault]

    found: list[str] = []
    with Bench(sim, tuned=False).new_board(seed) as board:
        for judge in (judge_tuning, judge_run, judge_doctor, judge_snapshot):
            try:
                found += judge(board, flaws)
            except TwinrigError as refusal:
                if all(flaw.harmless for flaw in flaws):
                    found.append(f"rule 5: {refusal}")
    return flaws, found


def judge_tuning(board: Board, flaws: list[Flaw]) -> Iterator[str]:
    """Rule 1: a stored tuning has no correction larger than the bench's true errors."""
    with board.open() as session:
        tuning = session.tune()
    for channel, error in tuning.channels.items():
        if abs(error.offset_volts) > MOST_OFFSET_VOLTS or abs(error.gain - 1) > MOST_GAIN_ERROR:
            yield f"rule 1: {channel} was stored as {error}"


def judge_run(board: Board, flaws: list[Flaw]) -> Iterator[str]:
    """Rule 2: a run warns if it ends far off, or with its twins apart."""
    task = load_task("regression" if board.seed % 2 else "allostery")
    try:
        with board.open() as session:
            training = session.start(task, eval_every=0, record=False)
            summary = training.run().summary
    finally:
        # A brown-out is one event. The simulator would repeat it after each power-up.
        faults = board.tables["sim"]["faults"]
        board.change(faults=[fault for fault in faults if fault["kind"] != "brown_out"])
    if summary.warnings:
        return

    assert training.evaluation is not None
    error = true_error(board, task, training.evaluation)
    if error > FAR_ERROR:
        yield f"rule 2: the true error is {error:.2f} V², and {summary.final:.2f} was reported"
    free, clamped = board.codes()
    far = (np.abs(free - clamped) >= FAR_CODES) & (np.abs(free - clamped) > free / 4)
    if far.any():
        yield f"rule 2: the twins are at codes {free[far]} and {clamped[far]}"


def judge_doctor(board: Board, flaws: list[Flaw]) -> Iterator[str]:
    """Rule 3: `ok` means that no edge moved, and nothing that is sound is blamed."""
    before = board.codes()
    with board.open() as session:
        diagnosis = session.doctor(curves=False)
    moved = edges_where((board.codes() != before).any(axis=0))
    if diagnosis.ok and moved:
        yield f"rule 3: the doctor is ok, and moved {moved}"

    apart = edges_where((np.ptp(before, axis=0) > 0) | (np.ptp(board.codes(), axis=0) > 0))
    at_fault = {name for flaw in flaws for name in flaw.blamed}
    for finding in diagnosis.findings:
        places = finding.where.split(",")
        is_true = finding.kind in at_fault or not at_fault.isdisjoint(places)
        is_true |= finding.kind == "twin_offset" and bool(apart) and places[0] in [*apart, "rig"]
        is_true |= finding.kind in BLAMELESS and not all(flaw.harmless for flaw in flaws)
        if not is_true:
            yield f"rule 3: the doctor found {finding.kind} at {finding.where}"


def judge_snapshot(board: Board, flaws: list[Flaw]) -> Iterator[str]:
    """Rule 4: `save` names what it moved, and a complete snapshot comes back within one code."""
    before = board.codes()
    path = board.folder / "snapshot.json"
    with board.open() as session:
        saved = session.save(path)
    moved = edges_where((board.codes() != before).any(axis=0))
    if unnamed := set(moved) - set(saved.off_by_codes):
        yield f"rule 4: save moved {sorted(unnamed)}, and did not say so"

    try:
        with board.open() as session:
            session.reset()
            says_ok = session.restore(path).ok
    except TwinrigError:
        says_ok = False
    conducts = np.isfinite(true_ohms(board))
    codes_off = np.abs(board.codes() - before[0])[:, conducts].max()
    if codes_off > 1 and saved.complete:
        yield f"rule 4: the snapshot is complete, and came back {codes_off} codes off"
    if codes_off > 1 and says_ok:
        yield f"rule 4: restore is ok, and {codes_off} codes off"


def true_ohms(board: Board) -> Any:
    """Return the free twin's resistances. The state file has null for an open edge."""
    return np.nan_to_num(
        np.array(board.truth()["free_ohms"], dtype=float), nan=np.inf, posinf=np.inf
    )


def true_error(board: Board, task: Task, test: Evaluation) -> float:
    """Solve the free twin from its true resistances, and return its error on the test rows."""
    nodes = np.eye(len(NETWORK.nodes))
    incidence = nodes[NETWORK.ends[0]] - nodes[NETWORK.ends[1]]
    # Passive summing acts like twice its resistor across every edge.
    siemens = 1 / true_ohms(board) + 0.5 / board.tables["sim"].get("summing_ohms", 1e12)
    matrix = incidence.T @ (siemens[:, None] * incidence)
    inputs = [NETWORK.index[node] for node in task.inputs]
    matrix[inputs] = nodes[inputs]
    volts = np.linalg.solve(matrix, nodes[:, inputs] @ test.inputs.T).T
    outputs = volts[:, [NETWORK.index[node] for node in task.outputs]]
    return float(np.square(outputs - test.desired).sum(axis=1).mean())


def edges_where(chosen: Any) -> list[str]:
    return [edge for edge, is_chosen in zip(NETWORK.edges, chosen, strict=True) if is_chosen]


def false_alarms(seed: int) -> list[str]:
    """Rule 6: train a built-in task on a sound board, and return its warnings.

    The seed takes the three tasks in turn, on typical and harsh boards, tuned and untuned.
    """
    task = ("allostery", "regression", "iris")[seed % 3]
    preset = ("typical", "harsh")[seed // 3 % 2]
    rig = load_rig("sim16").document() | {"sim": {"flaws": preset}}
    with Session.open(rig, seed=seed) as session:
        if seed // 6 % 2:
            session.tune()
        summary = session.train(task, eval_every=0, record=False).summary
    return [f"{task}, {preset}: {warning}" for warning in summary.warnings]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--boards", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1000, help="the first board's")
    parser.add_argument("--healthy", action="store_true", help="count false alarms instead")
    args = parser.parse_args()
    logging.getLogger("twinrig").setLevel(logging.ERROR)

    wrong_boards = 0
    for seed in range(args.seed, args.seed + args.boards):
        flaws, found = ([], false_alarms(seed)) if args.healthy else false_claims(seed)
        if found:
            wrong_boards += 1
            print(f"board {seed}:", *(flaw.fault or flaw.settings for flaw in flaws))
            print(*(f"  {text}" for text in found), sep="\n", flush=True)
    what = "a false alarm" if args.healthy else "a false claim"
    print(f"{wrong_boards} of {args.boards} boards had {what}")
    return int(wrong_boards > 0)


if __name__ == "__main__":
    sys.exit(main())
