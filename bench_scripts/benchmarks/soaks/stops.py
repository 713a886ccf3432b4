"""Signals, kills and `twinrig stop` at random moments, in turn on the simulator and over each emulator."""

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
from twinrig import Session, TwinrigError, load_rig, load_run

BENCHES = ("simulator", *PROTOCOLS)
TASKS = (("allostery", 1), ("regression", 50), ("iris", 200))
_FURTHER_STEPS = 5
_DEADLINE_S = 60
_HUNG = -1
#: A Pico must let go of its outputs this soon after its host dies.
_FLOAT_S = 3
Child: TypeAlias = "subprocess.Popen[bytes]"


def signals(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    return _trials("signals", count, seed, benches, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])


def kills(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    return _trials("kills", count, seed, benches, [signal.SIGKILL])


def stops(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """The owner must end as after SIGTERM, and the board must be at 0 V as soon as the command returns."""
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
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        # Under nohup, each run would inherit that and rightly ignore its SIGHUP. A handler is not inherited.
        signal.signal(signal.SIGHUP, lambda number, frame: None)
    rng = random.Random(seed)
    seen: Counter[str] = Counter()
    problems = []
    benches = [bench for bench in benches if bench in PROTOCOLS or not by_command]
    float_times_s = []
    for trial in range(count):
        bench = benches[trial % len(benches)]
        number = rng.choice(numbers)
        (task, eval_every) = rng.choice(TASKS)
        with tempfile.TemporaryDirectory() as scratch, _bench(bench, Path(scratch), trial) as board:
            folder = Path(scratch)
            found: list[str] = []
            stop = (
                partial(_stop_by_command, folder, board, found)
                if by_command
                else partial(_signal, number)
            )
            status = _stop_at_random(
                folder, [task, "--eval-every", str(eval_every), "--seed", str(trial)], stop, rng
            )
            if bench == "pico" and number == signal.SIGKILL:
                float_times_s.append(_time_to_float(board))
                found += [f"the outputs were live for over {_FLOAT_S} s"] * (
                    float_times_s[-1] > _FLOAT_S
                )
            try:
                found += _check(folder, board, number, status, seen)
            except TwinrigError as error:
                found.append(str(error))
            problems += [
                f"trial {trial}, {number.name}, {task} on the {bench} bench: {problem}"
                for problem in found
            ]
    summary = f"{count} {name}: " + ", ".join(
        f"{times} {what}" for what, times in sorted(seen.items())
    )
    if float_times_s:
        summary += f"; a Pico's outputs floated within {max(float_times_s):.2f} s"
    return summary, problems


def _time_to_float(board: Callable[[], dict[str, Any]]) -> float:
    began_s = time.monotonic()
    while any(board()["output_volts"]) and time.monotonic() - began_s <= _FLOAT_S:
        time.sleep(0.02)
    return time.monotonic() - began_s


@contextlib.contextmanager
def _bench(name: str, folder: Path, seed: int) -> Iterator[Callable[[], dict[str, Any]]]:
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


def _stop_by_command(
    folder: Path, board: Callable[[], dict[str, Any]], problems: list[str], child: Child
) -> None:
    """In this process, since starting another would put off every stop by half a second."""
    result = CliRunner().invoke(make_app(), ["stop", "--rig", str(folder / "rig.toml")])
    if result.exit_code or any(board()["output_volts"]):
        problems.append(
            f"stop exited {result.exit_code}, with outputs at {board()['output_volts']}: {result.output}"
        )


def _stop_at_random(
    folder: Path, words: list[str], stop: Callable[[Child], None], rng: random.Random
) -> int:
    """The moment is counted from when the run directory appears, so some fall while it is being made."""
    command = [
        sys.executable,
        "-m",
        "controller",
        "train",
        *words,
        "--steps",
        "9999999",
        "--rig",
        "rig.toml",
        "--out",
        "run",
    ]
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
            time.sleep(0.8 * rng.random() ** 2)
            stop(child)
            return child.wait(_DEADLINE_S)
        except subprocess.TimeoutExpired:
            return _HUNG
        finally:
            child.kill()


def _check(
    folder: Path,
    board: Callable[[], dict[str, Any]],
    number: signal.Signals,
    status: int,
    seen: Counter[str],
) -> Iterator[str]:
    killed = number == signal.SIGKILL
    rig = load_rig(folder / "rig.toml")
    if killed:
        Session.open(rig).close()  # As `twinrig safe` does.
    elif status != 128 + number:
        yield (
            "it hung"
            if status == _HUNG
            else f"exit status {status}: {(folder / 'said.txt').read_text(encoding='utf-8')}"
        )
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
        if unrecorded not in ((0, 1) if killed else (0,)):
            yield f"the board made {unrecorded} more steps than are on disk"
    if not killed and run.info["status"] != "interrupted":
        yield f"the record says {run.info['status']}"

    total = rows + _FURTHER_STEPS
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
            seen["equal to an unbroken run"] -= 1
            yield "the resumed run differs from an unbroken one"
