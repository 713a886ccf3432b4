"""Measure the terminal UI at full simulator speed, and check each figure against its target.

    python bench_scripts/benchmarks/ui_benchmark.py [--quick]

The UI is drawn in full at 160x48, into memory in place of a terminal. Keys come from another thread, as a
terminal's do. Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import contextlib
import random
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import psutil
from textual import events
from textual.drivers.headless_driver import HeadlessDriver

from controller.tui.app import TwinrigApp
from controller.tui.own_rig import OwnRig
from controller.watching.commands import Start, TaskTables
from twinrig import Session, load_rig, load_task

KEY_MS = 100
RATE_SHARE = 0.5
GROWTH_MB = 5
#: What a key does, the key, the words that show it has acted, and the key that undoes it.
KEYS = [
    ("make safe", "ctrl+c", "PAUSED", "space"),
    ("pause", "space", "PAUSED", "space"),
    ("help", "question_mark", "The bench", "escape"),
    ("eta", "e", "How far each clamp", "escape"),
    ("task picker", "t", "Another file", "escape"),
    ("task form", "w", "Write a task", "escape"),
]


class Figure(NamedTuple):
    name: str
    measured: str
    target: str
    met: bool


class Terminal(HeadlessDriver):
    """Takes all that a terminal would be sent, and notes when some awaited words go by."""

    is_headless = False
    awaited = ""
    seen_at: float | None = None

    def write(self, data: str) -> None:
        data.encode()
        if self.seen_at is None and self.awaited in data:
            self.seen_at = time.perf_counter()

    def press(self, key: str, awaited: str = "") -> None:
        self.awaited = awaited
        self.seen_at = None
        self.process_message(events.Key(key, None))


def wait_until(ready: Callable[[], object], every_s: float = 0.05) -> None:
    deadline = time.monotonic() + 900
    while not ready():
        if time.monotonic() > deadline:
            raise TimeoutError("the UI did not get there")
        time.sleep(every_s)


def in_the_ui(
    task: str, steps: int, observe: Callable[[OwnRig, Terminal], list[float]]
) -> list[float]:
    """Train at full speed under the UI, while `observe` watches from another thread."""
    results: list[list[float]] = []

    def operator() -> None:
        try:
            wait_until(lambda: rig.view().connected)
            terminal = app._driver
            assert isinstance(terminal, Terminal)
            terminal.press("f")
            wait_until(lambda: rig.view().pace is None)
            rig.send(Start(TaskTables.of(load_task(task).replace(steps=steps))))
            wait_until(lambda: rig.view().run)
            results.append(observe(rig, terminal))
        finally:
            app.leave()

    async def sit_down(pilot: object) -> None:
        threading.Thread(target=operator, daemon=True).start()

    with OwnRig(load_rig("sim16")) as rig:
        app = TwinrigApp(rig)
        app.driver_class = Terminal
        app.run(size=(160, 48), auto_pilot=sit_down)
    return results[0]


def keys(presses: int) -> Iterator[Figure]:
    def observe(rig: OwnRig, terminal: Terminal) -> list[float]:
        times_ms = []
        pauses = random.Random(0)
        for _ in range(presses):
            for _, key, words, undo in KEYS:
                time.sleep(pauses.uniform(0.3, 0.6))
                pressed = time.perf_counter()
                terminal.press(key, words)
                wait_until(lambda: terminal.seen_at)
                times_ms.append(1e3 * ((terminal.seen_at or 0) - pressed))
                terminal.press(undo, "RUNNING")
                wait_until(lambda: terminal.seen_at)
        return times_ms

    times_ms = in_the_ui("allostery", 10**9, observe)
    for place, (name, *_) in enumerate(KEYS):
        own = times_ms[place :: len(KEYS)]
        measured = f"median {statistics.median(own):.0f} ms, worst {max(own):.0f} ms of {presses}"
        yield Figure(f"key to screen: {name}", measured, f"worst ≤ {KEY_MS} ms", max(own) <= KEY_MS)


def rate(task: str, steps: int, rounds: int) -> Figure:
    def observe(rig: OwnRig, terminal: Terminal) -> list[float]:
        wait_until(lambda: not rig.view().in_run, 0.2)
        run = rig.view().run
        assert run is not None
        return [run.summary.steps_per_second]

    headless = []
    shown = []
    for _ in range(rounds):
        with Session.open("sim16") as session:
            headless.append(session.train(task, steps=steps).summary.steps_per_second)
        shown += in_the_ui(task, steps, observe)
    without = statistics.median(headless)
    within = statistics.median(shown)
    measured = f"{within / without:.0%}: {within:,.0f} of {without:,.0f} steps/s"
    return Figure(
        f"rate against headless: {task}",
        measured,
        f"≥ {RATE_SHARE:.0%}",
        within >= RATE_SHARE * without,
    )


def memory(steps: int) -> Figure:
    def observe(rig: OwnRig, terminal: Terminal) -> list[float]:
        def reached(step: int) -> bool:
            return (run := rig.view().run) is not None and run.summary.steps >= step

        megabytes = []
        for tenth in range(1, 11):
            wait_until(partial(reached, steps * tenth // 10))
            megabytes.append(psutil.Process().memory_info().rss / 1e6)
        return megabytes

    first, *later = in_the_ui("allostery", steps, observe)
    growth = max(later) - first
    measured = f"{growth:+.1f} MB on {first:.0f} MB at step {steps // 10:,}"
    return Figure(
        f"memory over {steps:,} steps", measured, f"≤ +{GROWTH_MB} MB", growth <= GROWTH_MB
    )


def figures(quick: bool) -> Iterator[Figure]:
    # First, while no memory that an earlier test has freed could hide a leak.
    yield memory(2_000 if quick else 200_000)
    yield rate("allostery", *((1_000, 1) if quick else (30_000, 3)))
    yield rate("iris", *((300, 1) if quick else (10_000, 3)))
    yield from keys(1 if quick else 10)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="one short pass, to see that it runs; no verdict"
    )
    quick = parser.parse_args().quick
    missed = 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for figure in figures(quick):
            verdict = "" if quick else "met" if figure.met else "MISSED"
            print(f"{figure.name:<36}{figure.measured:<40}{figure.target:<18}{verdict}", flush=True)
            missed += verdict == "MISSED"
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
