"""Link faults that a run must come through unharmed, at random places, over each protocol."""

import random
import tempfile
import time
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sim_backend.emulators.emulator import PROTOCOLS, Emulator
from sim_backend.emulators.link_faults import HARMLESS
from twinrig import Run, Session, Step, TwinrigError, load_rig

# Short deadlines, so that a thousand timeouts take minutes and not an hour.
_TIMEOUT_S = 0.15
_TIMING = {"reconnects": 8, "reconnect_s": 0.05}
#: The events that would be false alarms, because no instrument is reset here.
_ALARMS = {"device_reset", "stray_step", "direction_unknown"}
#: The allostery task asks for this voltage on each of its outputs, E, I and F.
_TARGET_VOLTS = 3
#: Two readings of the same outputs that differ by this much cannot both be right.
_MOST_DOUBT_VOLTS = 0.1


def link_faults(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """Share this many faults among the emulators in `benches`, with one long run over each."""
    protocols = [bench for bench in benches if bench in PROTOCOLS]
    injected: Counter[str] = Counter()
    problems: list[str] = []
    steps = 0
    longest_s = 0.0
    for number, protocol in enumerate(protocols):
        share = len(range(number, count, len(protocols)))
        with Emulator(protocol, load_rig("sim16"), seed) as emulator:
            found: list[str] = []
            rng = random.Random(seed + number)
            try:
                made, stall_s = _train_through_faults(emulator, share, rng, found)
            except TwinrigError as error:
                found = [str(error)]
                made = 0
                stall_s = 0.0
            problems += [f"{protocol}: {problem}" for problem in (*found, *emulator.violations)]
            injected += emulator.faults.injected
            steps += made
            longest_s = max(longest_s, stall_s)

    kinds = ", ".join(f"{times} {kind}" for kind, times in injected.items())
    summary = (
        f"{injected.total()} link faults ({kinds}) in {steps} steps; "
        f"the slowest step took {longest_s:.1f} s"
    )
    return summary, problems


def _train_through_faults(
    emulator: Emulator, count: int, rng: random.Random, problems: list[str]
) -> tuple[int, float]:
    """Train until this many faults have struck, and add what went wrong to `problems`.

    Return the number of steps, and how many seconds the slowest took.
    """
    kinds = [HARMLESS[i % len(HARMLESS)] for i in range(count)]
    rng.shuffle(kinds)
    times = [time.monotonic()]

    def spoil(step: Step) -> bool:
        """Plan another fault once those so far have struck. End the run when all have."""
        times.append(time.monotonic())
        planned = count - len(kinds)
        if emulator.faults.injected.total() == planned:
            # One fault in four has a second on its heels, which lands in the reconnection.
            burst = 2 if rng.random() < 0.25 else 1
            for _ in range(min(burst, len(kinds))):
                emulator.faults.inject(kinds.pop(), after=rng.randrange(8))
        return emulator.faults.injected.total() == count

    tables = emulator.tables
    devices = {name: table | {"timeout_s": _TIMEOUT_S} for name, table in tables["devices"].items()}
    rig = load_rig(tables | {"devices": devices, "timing": _TIMING})
    with tempfile.TemporaryDirectory() as folder, Session.open(rig) as session:
        run = session.train("allostery", steps=10**6, out=folder, callbacks=[spoil])
        doubt = _doubt_volts(run)
    with emulator.live as bench:
        state = bench.state()
    if state.steps != run.summary.steps:
        problems.append(
            f"the board made {state.steps} steps and the record has {run.summary.steps}"
        )
    alarms = {event["kind"] for event in run.events} & _ALARMS
    if alarms:
        problems.append(f"no instrument was reset, and the record has {', '.join(sorted(alarms))}")
    if any(state.output_volts):
        problems.append("outputs were left live")
    if not doubt < _MOST_DOUBT_VOLTS:
        problems.append(f"a reading that was {doubt:.2f} V off reached the record")
    return run.summary.steps, float(np.diff(times).max())


def _doubt_volts(run: Run) -> float:
    """Return the worst disagreement between two readings of the same outputs in a record.

    Each step's free outputs are the ones that the step before was scored on, read a second time.
    """
    free_volts = np.array([run[f"free_{node}"][1:] for node in "EIF"])
    miss_read_again = np.sqrt(((free_volts - _TARGET_VOLTS) ** 2).sum(axis=0))
    miss_as_scored = np.sqrt(run["error"][:-1])
    return float(np.abs(miss_read_again - miss_as_scored).max())
