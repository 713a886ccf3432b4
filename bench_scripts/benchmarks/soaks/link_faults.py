"""Link faults that a run must come through unharmed, at random places in it, over each protocol."""

import random
import tempfile
import time
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sim_backend.emulators.emulator import PROTOCOLS, Emulator
from sim_backend.emulators.link_faults import HARMLESS
from twinrig import Session, Step, TwinrigError, load_rig

# Short deadlines, so that a thousand timeouts take minutes and not an hour.
_TIMEOUT_S = 0.15
_TIMING = {"reconnects": 8, "reconnect_s": 0.05}


def link_faults(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    protocols = [bench for bench in benches if bench in PROTOCOLS]
    injected: Counter[str] = Counter()
    problems: list[str] = []
    steps = 0
    longest_s = 0.0
    for number, protocol in enumerate(protocols):
        share = len(range(number, count, len(protocols)))
        with Emulator(protocol, load_rig("sim16"), seed) as emulator:
            found: list[str] = []
            try:
                made, stall_s = _train_through_faults(
                    emulator, share, random.Random(seed + number), found
                )
            except TwinrigError as error:
                found = [str(error)]
                made = 0
                stall_s = 0.0
            problems += [f"{protocol}: {problem}" for problem in (*found, *emulator.violations)]
            injected += emulator.faults.injected
            steps = steps + made
            longest_s = max(longest_s, stall_s)
    kinds = ", ".join(f"{times} {kind}" for kind, times in injected.items())
    return (
        f"{injected.total()} link faults ({kinds}) in {steps} steps; the slowest step took {longest_s:.1f} s",
        problems,
    )


def _train_through_faults(
    emulator: Emulator, count: int, rng: random.Random, problems: list[str]
) -> tuple[int, float]:
    kinds = [HARMLESS[i % len(HARMLESS)] for i in range(count)]
    rng.shuffle(kinds)
    times = [time.monotonic()]

    def spoil(step: Step) -> bool:
        times.append(time.monotonic())
        if emulator.faults.injected.total() == count - len(kinds):
            # One fault in four has a second on its heels, which lands in the reconnection.
            for _ in range(min(1 + (rng.random() < 0.25), len(kinds))):
                emulator.faults.inject(kinds.pop(), after=rng.randrange(8))
        return emulator.faults.injected.total() == count

    tables = emulator.tables
    devices = {name: table | {"timeout_s": _TIMEOUT_S} for name, table in tables["devices"].items()}
    rig = load_rig(tables | {"devices": devices, "timing": _TIMING})
    with tempfile.TemporaryDirectory() as folder, Session.open(rig) as session:
        run = session.train("allostery", steps=10**6, out=folder, callbacks=[spoil])
        free = np.array([run[f"free_{node}"][1:] for node in "EIF"])
        # Each step's free outputs are the ones that the step before was scored on, read a second time.
        doubt = np.abs(np.sqrt(((free - 3) ** 2).sum(axis=0)) - np.sqrt(run["error"][:-1])).max()
    with emulator.live as bench:
        state = bench.state()
    if state.steps != run.summary.steps:
        problems.append(
            f"the board made {state.steps} steps and the record has {run.summary.steps}"
        )
    if alarms := {event["kind"] for event in run.events} & {
        "device_reset",
        "stray_step",
        "direction_unknown",
    }:
        problems.append(f"no instrument was reset, and the record has {', '.join(sorted(alarms))}")
    if any(state.output_volts):
        problems.append("outputs were left live")
    if not doubt < 0.1:
        problems.append(f"a reading that was {doubt:.2f} V off reached the record")
    return run.summary.steps, float(np.diff(times).max())
