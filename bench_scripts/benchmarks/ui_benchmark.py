"""Measure the terminal UI at full simulator speed, and check each figure against its target.

    python bench_scripts/benchmarks/ui_benchmark.py [--quick]

The UI is drawn in full at 160x48, into memory in place of a terminal. Keys come from another
thread, as a terminal's do. Run it on an idle machine. It exits 1 if a target is missed.
"""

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
from targets import Figure, parser_with_quick, report
from textual import events
from textual.drivers.headless_driver import HeadlessDriver

from controller.tui.app import TwinrigApp
from controller.tui.own_rig import OwnRig
from controller.watching.commands import Start, TaskTables
from twinrig import Session, load_rig, load_task

#: The longest that a key may take to show on the screen.
KEY_MS = 100
#: The least share of its rate with no UI that a run must keep.
RATE_SHARE = 0.5
#: The most that memory may grow in a long run.
GROWTH_MB = 5
#: The longest wait for anything, after which the UI is taken to have hung.
DEADLINE_S = 900


class Action(NamedTuple):
    """Something that a key does, whose delay is timed."""

    name: str
    key: str
    #: The words on the screen that show that the key has acted.
    shows: str
    undo_key: str


ACTIONS = [
    Action("make safe", "ctrl+c", "PAUSED", "space"),
    Action("pause", "space", "PAUSED", "space"),
    Action("help", "question_mark", "The bench", "escape"),
    Action("eta", "e", "How far each clamp", "escape"),
    Action("task picker", "t", "Another file", "escape"),
    Action("task form", "w", "Write a task", "escape"),
]


class Terminal(HeadlessDriver):
    """Takes all that a terminal would be sent, and notes when some awaited words go by."""

    is_headless = False
    awaited = ""
    seen_at: float | None = None

    def write(self, data: str) -> None:
        data.encode()  # A real terminal's driver would spend this time too.
        if self.seen_at is None and self.awaited in data:
            self.seen_at = time.perf_counter()

    def press(self, key: str, awaited: str = "") -> None:
        """Press a key, and begin to watch for the `awaited` words."""
        self.awaited = awaited
        self.seen_at = None
        self.process_message(events.Key(key, None))


def wait_until(ready: Callable[[], object], every_s: float = 0.05) -> None:
    """Ask `ready` at this interval until it gives something true."""
    deadline = time.monotonic() + DEADLINE_S
    while not ready():
        if time.monotonic() > deadline:
            raise TimeoutError("the UI did not get there")
        time.sleep(every_s)


def in_the_ui(
    task: str, steps: int, observe: Callable[[OwnRig, Terminal], list[float]]
) -> list[float]:
    """Train at full speed under the UI, and return what `observe` finds from another thread."""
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

    async def start_operator(pilot: object) -> None:
        threading.Thread(target=operator, daemon=True).start()

    with OwnRig(load_rig("sim16")) as rig:
        app = TwinrigApp(rig)
        app.driver_class = Terminal
        app.run(size=(160, 48), auto_pilot=start_operator)
    return results[0]


def keys(presses: int) -> Iterator[Figure]:
    """Yield each action's delay from key to screen, over this many presses in a run."""

    def observe(rig: OwnRig, terminal: Terminal) -> list[float]:
        times_ms = []
        pauses = random.Random(0)
        for _ in range(presses):
            for action in ACTIONS:
                time.sleep(pauses.uniform(0.3, 0.6))
                pressed = time.perf_counter()
                terminal.press(action.key, action.shows)
                wait_until(lambda: terminal.seen_at)
                assert terminal.seen_at is not None
                times_ms.append(1e3 * (terminal.seen_at - pressed))
                terminal.press(action.undo_key, "RUNNING")
                wait_until(lambda: terminal.seen_at)
        return times_ms

    times_ms = in_the_ui("allostery", 10**9, observe)
    for place, action in enumerate(ACTIONS):
        delays = times_ms[place :: len(ACTIONS)]
        worst_ms = max(delays)
        measured = (
            f"median {statistics.median(delays):.0f} ms, worst {worst_ms:.0f} ms of {presses}"
        )
        name = f"key to screen: {action.name}"
        yield Figure(name, measured, f"worst ≤ {KEY_MS} ms", worst_ms <= KEY_MS)


def rate(task: str, steps: int, rounds: int) -> Figure:
    """Return a run's rate under the UI as a share of its rate with none, from rounds of both."""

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
    without_ui = statistics.median(headless)
    with_ui = statistics.median(shown)
    measured = f"{with_ui / without_ui:.0%}: {with_ui:,.0f} of {without_ui:,.0f} steps/s"
    return Figure(
        f"rate against headless: {task}",
        measured,
        f"≥ {RATE_SHARE:.0%}",
        with_ui >= RATE_SHARE * without_ui,
    )


def memory(steps: int) -> Figure:
    """Return how much the process's memory grows after the first tenth of a run."""

    def observe(rig: OwnRig, terminal: Terminal) -> list[float]:
        def reached(step: int) -> bool:
            run = rig.view().run
            return run is not None and run.summary.steps >= step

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
    """Yield every figure. Memory is first, as what another test had freed could hide a leak."""
    if quick:
        yield memory(steps=2_000)
        yield rate("allostery", steps=1_000, rounds=1)
        yield rate("iris", steps=300, rounds=1)
        yield from keys(presses=1)
    else:
        yield memory(steps=200_000)
        yield rate("allostery", steps=30_000, rounds=3)
        yield rate("iris", steps=10_000, rounds=3)
        yield from keys(presses=10)


def main() -> int:
    """Run the benchmark in a scratch folder, and return the exit status."""
    quick = parser_with_quick(__doc__).parse_args().quick
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return report(figures(quick), widths=(36, 40, 18), quick=quick)


if __name__ == "__main__":
    sys.exit(main())
