"""Signals, kills and `twinrig stop` at random moments, on the simulator and on each emulator."""

import contextlib
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from typer.testing import CliRunner

from controller.cli import make_app
from sim_backend.emulators.emulator import PROTOCOLS, Emulator
from twinrig import RigSpec, Run, Session, TwinrigError, load_rig, load_run

BENCHES = ("simulator", *PROTOCOLS)
#: Each task, and the steps from one of its evaluations to the next.
TASKS = (("allostery", 1), ("regression", 50), ("iris", 200))
#: Each stopped run is resumed for this many steps.
_FURTHER_STEPS = 5
#: A run that takes longer than this to start or to end has hung.
_DEADLINE_S = 60
#: What stands for the exit status of a run that has hung.
_HUNG = -1
#: A Pico must let go of its outputs this soon after its host dies.
_FLOAT_S = 3

Child: TypeAlias = "subprocess.Popen[bytes]"
#: A function that returns the true state of the board.
BoardState: TypeAlias = Callable[[], dict[str, Any]]


def signals(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """Send this many runs a signal that they can catch."""
    return _trials("signals", count, seed, benches, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])


def kills(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """Kill this many runs outright."""
    return _trials("kills", count, seed, benches, [signal.SIGKILL])


def stops(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """End this many runs with `twinrig stop`.

    Each must end as after SIGTERM, and its board must be at 0 V as soon as the command returns.
    """
    return _trials("stops", count, seed, benches, [signal.SIGTERM], by_command=True)


def _trials(
    name: str,
    count: int,
    seed: int,
    benches: Sequence[str],
    numbers: list[signal.Signals],
    *,
    by_command: bool = False,
) -> tuple[str, list[str]]:
    """Start, stop and resume this many runs, on each bench in turn.

    Args:
        name: What the trials are called in the line of figures.
        count: How many trials to make.
        seed: The seed of the choices of signal, task and moment.
        benches: The benches to use.
        numbers: The signals to choose from.
        by_command: Whether `twinrig stop` ends each run, which is then judged as if by the signal.
    """
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        # Under nohup, each run would inherit this setting and rightly ignore its SIGHUP. A handler
        # is not inherited, so one that does nothing takes the setting's place.
        signal.signal(signal.SIGHUP, lambda number, frame: None)
    if by_command:
        benches = [bench for bench in benches if bench in PROTOCOLS]

    rng = random.Random(seed)
    seen: Counter[str] = Counter()
    problems = []
    float_times_s = []
    for trial in range(count):
        bench = benches[trial % len(benches)]
        number = rng.choice(numbers)
        task, eval_every = rng.choice(TASKS)
        found: list[str] = []
        with tempfile.TemporaryDirectory() as scratch, _bench(bench, Path(scratch), trial) as board:
            folder = Path(scratch)
            stop = partial(_signal, number)
            if by_command:
                stop = partial(_stop_by_command, folder, board, found)
            words = [task, "--eval-every", str(eval_every), "--seed", str(trial)]
            status = _stop_at_random(folder, words, stop, rng)

            if bench == "pico" and number == signal.SIGKILL:
                float_s = _time_to_float(board)
                float_times_s.append(float_s)
                if float_s > _FLOAT_S:
                    found.append(f"the outputs were live for over {_FLOAT_S} s")
            try:
                found += _check(folder, board, number, status, seen)
            except TwinrigError as error:
                found.append(str(error))

        case = f"trial {trial}, {number.name}, {task} on the {bench} bench"
        problems += [f"{case}: {problem}" for problem in found]

    tally = ", ".join(f"{times} {what}" for what, times in sorted(seen.items()))
    summary = f"{count} {name}: {tally}"
    if float_times_s:
        summary += f"; a Pico's outputs floated within {max(float_times_s):.2f} s"
    return summary, problems


def _time_to_float(board: BoardState) -> float:
    """Return how long the outputs stay live. The wait ends just after the time that is allowed."""
    began_s = time.monotonic()
    while any(board()["output_volts"]) and time.monotonic() - began_s <= _FLOAT_S:
        time.sleep(0.02)
    return time.monotonic() - began_s


@contextlib.contextmanager
def _bench(name: str, folder: Path, seed: int) -> Iterator[BoardState]:
    """Write rig.toml, and give a way to look at the board itself."""
    if name == "simulator":
        edges = json.dumps(load_rig("sim16").network.edges)
        text = f'[network]\nedges = {edges}\n[sim]\nstate_file = "board.json"\n'
        (folder / "rig.toml").write_text(text, encoding="utf-8")
        yield lambda: json.loads((folder / "board.json").read_text(encoding="utf-8"))
        return
    with Emulator(name, load_rig("sim16"), seed) as emulator:
        emulator.write_rig(folder / "rig.toml")

        def look() -> dict[str, Any]:
            with emulator.live as bench:
                return bench.state().model_dump()

        yield look


def _signal(number: signal.Signals, child: Child) -> None:
    child.send_signal(number)


def _stop_by_command(folder: Path, board: BoardState, problems: list[str], child: Child) -> None:
    """Run `twinrig stop`, and add to `problems` if it fails or leaves an output live.

    It runs in this process, because starting another would put off every stop by half a second.
    """
    result = CliRunner().invoke(make_app(), ["stop", "--rig", str(folder / "rig.toml")])
    if result.exit_code or any(board()["output_volts"]):
        problems.append(
            f"stop exited {result.exit_code}, with outputs at {board()['output_volts']}: "
            f"{result.output}"
        )


def _stop_at_random(
    folder: Path, words: list[str], stop: Callable[[Child], None], rng: random.Random
) -> int:
    """Start `twinrig train` with these words, stop it at a random moment, and return its status.

    The moment is counted from when the run's folder appears, so that some stops come while that
    folder is being filled.
    """
    command = [sys.executable, "-m", "controller", "train", *words]
    command += ["--steps", "9999999", "--rig", "rig.toml", "--out", "run"]
    with (
        (folder / "said.txt").open("wb") as said,
        subprocess.Popen(command, cwd=folder, stdout=said, stderr=said) as child,
    ):
        try:
            deadline = time.monotonic() + _DEADLINE_S
            while (
                not (folder / "run").exists()
                and child.poll() is None
                and time.monotonic() < deadline
            ):
                time.sleep(0.001)
            time.sleep(0.8 * rng.random() ** 2)  # The square makes early moments more likely.
            stop(child)
            return child.wait(_DEADLINE_S)
        except subprocess.TimeoutExpired:
            return _HUNG
        finally:
            child.kill()


def _check(
    folder: Path,
    board: BoardState,
    number: signal.Signals,
    status: int,
    seen: Counter[str],
) -> Iterator[str]:
    """Yield each problem with a stopped run's ending and record, and count outcomes in `seen`."""
    killed = number == signal.SIGKILL
    rig = load_rig(folder / "rig.toml")
    if killed:
        Session.open(rig).close()  # As `twinrig safe` does.
    elif status == _HUNG:
        yield "it hung"
    elif status != 128 + number:
        said = (folder / "said.txt").read_text(encoding="utf-8")
        yield f"exit status {status}: {said}"
    if any(board()["output_volts"]):
        yield "outputs were left live"
    if not (folder / "run" / "run.json").exists():
        seen["before the run began"] += 1
        if board()["steps"] or not killed:
            yield "there is no record"
        return

    run = load_run(folder / "run")
    rows = run.summary.steps
    # A killed simulator's state file is as old as the run's start, so it says nothing here.
    if not (killed and rig.in_process):
        unrecorded = board()["steps"] - rows
        if unrecorded:
            seen["between a trigger and its row"] += 1
        most_unrecorded = 1 if killed else 0
        if not 0 <= unrecorded <= most_unrecorded:
            yield f"the board made {unrecorded} more steps than are on disk"
    if not killed and run.info["status"] != "interrupted":
        yield f"the record says {run.info['status']}"

    yield from _check_resuming(folder, board, rig, run, seen)


def _check_resuming(
    folder: Path, board: BoardState, rig: RigSpec, run: Run, seen: Counter[str]
) -> Iterator[str]:
    """Resume a run, and yield each problem. On the simulator it must equal an unbroken run."""
    total = run.summary.steps + _FURTHER_STEPS
    with Session.open(rig) as session:
        resumed = session.resume(run, steps=total)
    seen["resumed"] += 1
    if not board()["steps"] == resumed["step"][-1] == total:
        yield f"after resuming to step {total}, the board has made {board()['steps']}"
    if rig.in_process:
        eval_every = run.info["settings"]["eval_every"]
        with Session.open("sim16", seed=run.info["seed"]) as session:
            unbroken = session.train(
                run.task, out=folder / "unbroken", steps=total, eval_every=eval_every
            )
        seen["equal to an unbroken run"] += 1
        if (unbroken.path / "steps.csv").read_bytes() != (run.path / "steps.csv").read_bytes():
            seen["equal to an unbroken run"] -= 1  # The count is still shown, even if it is 0.
            yield "the resumed run differs from an unbroken one"
