"""Run a sweep: check every point, run the trials that its directory lacks, and draw them.

A "point" is one combination of settings, and a "trial" is one run of it, on the board of one seed.
"""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

from controller.messages.progress import Progress
from controller.notebook.progress import shows_progress
from controller.session import TaskLike
from controller.sweeps.grid import Grid, Point, check_grid, make_points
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

#: A sweep may have this many trials. All of their rows are held in memory.
MAX_TRIALS = 1_000_000

#: The keys of a trial's row that are copied from its run's summary under the same name.
_SUMMARY_KEYS = ("status", "metric", "initial", "final", "best", "plateau", "reason")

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

    Args:
        task: The task to train: a built-in name, a path, a dictionary or a `Task`.
        out: The directory for results.csv, sweep.json and sweep.png.
        seeds: How many boards each combination is trained on.
        settings: The values to try for each setting, as in {"eta": [0.1, 0.3]}. A key is a training
            setting, a key of the task, or a key of the rig file such as "sim.edge_tolerance".
        steps: The steps of each trial, in place of the task's own.
        rig: A simulated rig. By default it is the one that the task would be trained on.
        workers: How many local processes run the trials. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run the trials on its cluster instead.
        progress: A function that is given a text and the fraction done.

    Raises:
        InputError: An argument or a combination is wrong, or `out` holds another sweep.
    """
    task = load_task(task)
    folder = fixed_path(out, "out")
    spec = load_rig(rig, default=task.default_rig)
    has_instruments = not spec.in_process
    if has_instruments:
        raise InputError(
            f"{spec.name}: has instruments under [devices], "
            "and a sweep makes a new simulated board for every trial; "
            "give it a copy of the file with no [devices] and no [wiring]"
        )
    simulated = detached(spec)  # This form of the rig uses no file, so any worker can open it.
    grid = check_grid({} if settings is None else settings)
    seeds = whole_number("seeds", seeds, least=1)
    if steps is not None:
        steps = whole_number("steps", steps, least=0)
    points, warnings = make_points(task, simulated, grid, steps)
    if seeds * len(points) > MAX_TRIALS:
        raise InputError(
            f"seeds: {seeds:,} makes more than the limit of {MAX_TRIALS:,} trials; lower it"
        )
    for warning in warnings:
        _log.warning("%s", warning)

    tuned = stored_tuning(spec) is not None
    head = {
        "seeds": seeds,
        "steps": steps,
        "settings": grid,
        "tuned": tuned,
        **_task_identity(task),
        "rig": simulated.tables,
    }
    store = Store(folder, head, [point.values for point in points])
    with store.held():
        reused = len(store.rows)
        if store.tuned != tuned:
            _warn_of_changed_tuning(folder, spec.name, began_tuned=store.tuned)
        points = [point._replace(rig=point.rig._replace(tuned=store.tuned)) for point in points]
        with open_executor(workers, scheduler) as executor:
            store.write()
            _run_missing(executor, store, points, progress)
        store.write()

        rows = [store.rows[trial] for trial in range(store.total)]
        trained = [trained_error(row, point.steps) for row, point in zip(rows, cycle(points))]
        summaries = _summaries(points, rows, trained)
        result = Sweep(folder, task.metric, rows, summaries, reused, trained)
        noun = "seeds" if seeds > 1 else "seed"
        title = f"{Path(task.name).name} on {Path(spec.name).name} (simulated), {seeds} {noun}"
        _write_plot(result, grid, title)
    return result


def _warn_of_changed_tuning(folder: Path, rig_name: str, *, began_tuned: bool) -> None:
    if began_tuned:
        message = "%s: began on tuned boards and goes on so, though %s now has no tuning"
    else:
        message = "%s: began on untuned boards and goes on so, though %s now has a tuning"
    _log.warning(message, folder, rig_name)


def _run_missing(
    executor: Executor, store: Store, points: list[Point], progress: Progress | None
) -> None:
    """Run the trials that the store has no row for, and add each row as its trial ends."""
    missing = [trial for trial in range(store.total) if trial not in store.rows]
    # A job is a point and a seed. The trials go through all the points for each seed in turn.
    jobs = ((points[trial % len(points)], trial // len(points)) for trial in missing)
    failed = 0

    def report() -> None:
        if progress is None:
            return
        text = f"{len(store.rows):,} of {store.total:,} trials"
        if failed:
            text += f", {failed:,} failed"
        progress(text, len(store.rows) / store.total)

    report()
    for number, outcome in executor.run(_run_trial, jobs):
        if isinstance(outcome, Failure):
            failed += 1
            outcome = {"status": "failed", "reason": outcome.reason}
        store.add(missing[number], outcome)
        report()


def _run_trial(job: tuple[Point, int]) -> Row:
    """Train one point on the board of one seed. This runs in a worker."""
    point, seed = job
    with point.rig.open(seed) as session:
        summary = session.train(point.task, record=False, check=False, **point.options).summary
    copied = {key: getattr(summary, key) for key in _SUMMARY_KEYS}
    return {"steps_made": summary.steps, "rig_time_s": summary.time_s, **copied}


def _summaries(
    points: list[Point], rows: list[Row], trained: list[float | None]
) -> list[dict[str, Any]]:
    """Summarise each point over its seeds. The rows go through all the points for each seed."""
    stride = len(points)
    return [
        summarise(point.values, rows[first::stride], trained[first::stride])
        for first, point in enumerate(points)
    ]


def _write_plot(result: Sweep, grid: Grid, title: str) -> None:
    # Matplotlib is imported only here, because every worker imports this module.
    from controller.figures.style import file_bytes
    from controller.sweeps.plot import draw_sweep

    with replacing(result.path / PLOT) as file:
        file.write(file_bytes(draw_sweep(result, grid, title), "png"))


def _task_identity(task: Task) -> dict[str, Any]:
    """Return what sweep.json knows a task by. Its data count by their content, not their path."""
    tables = {key: value for key, value in task.document().items() if key != "data"}
    digest = None
    if task.data is not None:
        digest = "sha256:" + hashlib.sha256(task.data.text.encode()).hexdigest()
    return {"task": tables, "data": digest}
