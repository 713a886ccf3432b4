"""Instruments that restart or are unplugged in a run. The record must never be silently wrong."""

import contextlib
import itertools
import random
import tempfile
import threading
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sim_backend.emulators.emulator import PROTOCOLS, Emulator, instruments_for
from twinrig import PowerLossError, Session, Step, TwinrigError, load_rig, load_run

#: The length of each run, which needs only a few steps on each side of its fault.
_STEPS = 30


def resets(count: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """Make this many runs over the emulators in `benches`, each with one reset or unplugging."""
    protocols = [bench for bench in benches if bench in PROTOCOLS]
    rng = random.Random(seed)
    outcomes: Counter[str] = Counter()
    problems: list[str] = []
    cases = itertools.product(("reset", "unplug", "button"), (True, False), protocols)
    # Only the Pico has a button, which can reset it in the middle of a request.
    possible = [
        (kind, has_supply, name)
        for kind, has_supply, name in cases
        if kind != "button" or name == "pico"
    ]
    for kind, has_supply, protocol in itertools.islice(itertools.cycle(possible), count):
        rig = load_rig("sim16")
        names, wiring = instruments_for(protocol).layout(rig)
        if not has_supply:
            wiring["supply"] = []
        layout = dict.fromkeys(names, protocol), wiring
        with Emulator(protocol, rig, rng.randrange(2**31), layout=layout) as emulator:
            try:
                outcome, found = _train_through(emulator, kind, rng)
            except TwinrigError as error:
                outcome = "failed"
                found = [str(error)]
        outcomes[outcome] += 1
        problems += [f"{protocol}, {kind}: {problem}" for problem in (*found, *emulator.violations)]

    tally = ", ".join(f"{times} {outcome}" for outcome, times in outcomes.items())
    return f"{count} resets and unpluggings: {tally}", problems


def _train_through(emulator: Emulator, kind: str, rng: random.Random) -> tuple[str, list[str]]:
    """Train through one fault of this kind, and return how the run ended and any problems."""
    at_step = rng.randrange(1, _STEPS - 5)
    after = rng.randrange(8)
    pico: Any = emulator.servers.get("pico")

    def spoil(step: Step) -> None:
        if step.step == at_step and kind == "button":
            threading.Timer(0.01 * rng.random(), pico.reset).start()
        elif step.step == at_step:
            emulator.faults.inject(kind, after)

    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(PowerLossError), Session.open(emulator.tables) as session:
            session.train("allostery", steps=_STEPS, eval_every=0, out=folder, callbacks=[spoil])
        run = load_run(folder)
        summary = run.summary
        events = {event["kind"] for event in run.events}
    with emulator.live as bench:
        state = bench.state()

    problems = []
    if any(state.output_volts):
        problems.append("outputs were left live")
    lost_power = not state.powered or state.power_ups > 1
    reported_loss = summary.status == "failed" and "power_loss" in events
    if lost_power != reported_loss:
        fate = "lost" if lost_power else "kept"
        problems.append(f"the boards {fate} their power, and the run is {summary.status}")

    if lost_power:
        return "stopped for a power loss", problems
    if pico is not None:
        return _judge_pico(
            pico.carrier.steps_cut_short, state.steps - summary.steps, events, problems
        )
    if state.steps == summary.steps + summary.counts.get("extra_clocks", 0):
        return "completed with every step recorded", problems
    if "trigger_unknown" not in events:
        problems.append(
            f"the board made {state.steps} steps and the record has {summary.steps}, with no event"
        )
    return "completed with unseen steps", problems


def _judge_pico(
    cut_short: int, unrecorded: int, events: set[str], problems: list[str]
) -> tuple[str, list[str]]:
    """Return how a run on a Pico ended, and `problems` with any more that its record shows.

    More is asked of a Pico: its flip-flop leaves no doubt about the count of steps, and it knows
    when it has been reset.

    Args:
        cut_short: How many steps were under way when the Pico was reset.
        unrecorded: How many more steps the board made than the record has.
        events: The kinds of event in the record.
        problems: The problems so far.
    """
    if unrecorded or events & {"trigger_unknown", "stray_step"} or "device_reset" not in events:
        problems.append(
            f"{unrecorded} steps have no row, and the record has {', '.join(sorted(events))}"
        )
    if cut_short and "direction_unknown" not in events:
        problems.append("the reset came inside a step, and the record does not say so")
    if "direction_unknown" not in events:
        return "completed with every step recorded", problems
    how = "rightly" if cut_short else "needlessly"
    return f"completed with one step's direction in doubt, {how}", problems
