"""Run a sweep: check every point, run the trials that its directory lacks, and draw the result."""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from typing import Any

from controller.messages.progress import Progress
from controller.notebook.progress import shows_progress
from controller.session import TaskLike
from controller.sweeps.grid import Point, check_grid, make_points
from controller.sweeps.results import Sweep, summarise, trained_error
from controller.sweeps.store import PLOT, Row, Store
from controller.tasks.task import Task, load_task
from controller.trials.executor import Executor, Failure, open_executor
from controller.trials.simulated_rig import detached
from controller.trials.tuned_flaws import stored_tuning
from drivers.errors import InputError
from drivers.files.paths import PathLike, fixed_path
from drivers.files.replacing import replacing
from drivers.files.values import whole_number
from drivers.spec.rig_file import RigLike, load_rig

MAX_TRIALS = 1_000_000

_log = logging.getLogger("twinrig")


@shows_progress
def sweep(
    task: TaskLike,
    *,
    out: PathLike,
    seeds: int = 10,
    settings: Mapping[str, Iterable[Any]] | None = None,
    steps: int | None = None,
    rig: RigLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Train on a new simulated board for each seed from 0 and each combination of `settings`.

    Called again with the same `out`, it runs only the trials that are missing or that failed.
    """
    task = load_task(task)
    folder = fixed_path(out, "out")
    spec = load_rig(rig, default=task.default_rig)
    if not spec.in_process:
        raise InputError(
            f"{spec.name}: has instruments under [devices], and a sweep makes a new simulated board for every trial; "
            "give it a copy of the file with no [devices] and no [wiring]"
        )
    board = detached(spec)
    grid = check_grid({} if settings is None else settings)
    seeds = whole_number("seeds", seeds, least=1)
    steps = None if steps is None else whole_number("steps", steps, least=0)
    points, warnings = make_points(task, board, grid, steps)
    if seeds * len(points) > MAX_TRIALS:
        raise InputError(
            f"seeds: {seeds:,} makes more than the limit of {MAX_TRIALS:,} trials; lower it"
        )
    for warning in warnings:
        _log.warning("%s", warning)

    tuned = stored_tuning(spec) is not None
    head = {
        "version": version("twinrig"),
        "seeds": seeds,
        "steps": steps,
        "settings": grid,
        "tuned": tuned,
    }
    store = Store(
        folder, {**head, **_identity(task), "rig": board.tables}, [point.values for point in points]
    )
    with store.held():
        reused = len(store.rows)
        if store.tuned != tuned:
            began, now = ("tuned", "has no tuning") if store.tuned else ("untuned", "has a tuning")
            _log.warning(
                "%s: began on %s boards and goes on so, though %s now %s",
                folder,
                began,
                spec.name,
                now,
            )
        points = [point._replace(rig=point.rig._replace(tuned=store.tuned)) for point in points]
        with open_executor(workers, scheduler) as executor:
            store.write()
            _run_missing(executor, store, points, progress)
        store.write()

        from controller.sweeps.plot import draw_sweep

        rows = [store.rows[trial] for trial in range(store.total)]
        trained = [trained_error(row, point.steps) for row, point in zip(rows, cycle(points))]
        count = len(points)
        summaries = [
            summarise(point.values, rows[n::count], trained[n::count])
            for n, point in enumerate(points)
        ]
        result = Sweep(folder, task.metric, rows, summaries, reused, trained)
        title = f"{Path(task.name).name} on {Path(spec.name).name} (simulated), {seeds} seed{'s' * (seeds > 1)}"
        with replacing(result.path / PLOT) as file:
            draw_sweep(result, grid, title).savefig(file, format="png")
    return result


def _run_missing(
    executor: Executor, store: Store, points: list[Point], progress: Progress | None
) -> None:
    missing = [trial for trial in range(store.total) if trial not in store.rows]
    jobs = ((points[trial % len(points)], trial // len(points)) for trial in missing)
    failed = 0

    def report() -> None:
        if progress is not None:
            text = f"{len(store.rows):,} of {store.total:,} trials" + (
                f", {failed:,} failed" if failed else ""
            )
            progress(text, len(store.rows) / store.total)

    report()
    for number, outcome in executor.run(_run_trial, jobs):
        if isinstance(outcome, Failure):
            failed += 1
            outcome = {"status": "failed", "reason": outcome.reason}
        store.add(missing[number], outcome)
        report()


def _run_trial(job: tuple[Point, int]) -> Row:
    point, seed = job
    with point.rig.open(seed) as session:
        summary = session.train(point.task, record=False, **point.options).summary
    same_name = ("status", "metric", "initial", "final", "best", "plateau", "reason")
    return {"steps_made": summary.steps, "rig_time_s": summary.time_s} | {
        k: getattr(summary, k) for k in same_name
    }


def _identity(task: Task) -> dict[str, Any]:
    """The data count by what they hold, wherever they lie."""
    tables = {key: value for key, value in task.document().items() if key != "data"}
    return {
        "task": tables,
        "data": task.data and f"sha256:{hashlib.sha256(task.data.text.encode()).hexdigest()}",
    }
