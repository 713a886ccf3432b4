"""The points of a sweep: every combination of its settings, each checked before any trial runs."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from controller.tasks.checks import check_task
from controller.tasks.task import Task
from controller.training.settings import TRACKING_SETTINGS, Settings, settings_for
from controller.trials.simulated_rig import SimulatedRig
from drivers.errors import InputError, nearest
from drivers.files.names import fold_key
from drivers.files.tables import fold_keys
from drivers.files.values import plain_value

MAX_POINTS = 10_000

_TRAINING_KEYS = tuple(
    name for name in Settings.model_fields if name not in ("seed", *TRACKING_SETTINGS)
)
_TASK_KEYS = ("train_per_class", "test_rows", "hold_steps", "split_seed")
_RIG_TABLES = ("sim", "timing", "limits", "network")
_NETWORK_SOURCES = ("edges", "generate")

Grid = dict[str, list[Any]]


class Point(NamedTuple):
    values: dict[str, Any]
    rig: SimulatedRig
    task: Task
    #: For `Session.train`.
    options: dict[str, Any]

    @property
    def steps(self) -> int:
        return (
            self.task.table.steps if self.options["steps"] is None else int(self.options["steps"])
        )


def check_grid(settings: Mapping[str, Iterable[Any]]) -> Grid:
    """The keys in their one spelling, and the values as JSON holds them."""
    if not hasattr(settings, "items"):
        raise InputError(
            f'settings: is {settings!r:.60}; give a dictionary, such as {{"eta": [0.1, 0.3]}}'
        )
    grid: Grid = {}
    for written, given in settings.items():
        key = _known_key(written)
        if key in grid:
            raise InputError(f"{written}: given twice; list all of its values in one place")
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        listed = (
            itertools.islice(given, MAX_POINTS + 1)
            if several and getattr(given, "ndim", None) != 0
            else [given]
        )
        grid[key] = values = [_plain(key, value) for value in listed]
        if not values:
            raise InputError(f"{key}: has no values; give at least one")
        if math.prod(map(len, grid.values())) > MAX_POINTS:
            raise InputError(
                f"{key}: takes the grid past {MAX_POINTS:,} combinations; give fewer values"
            )
        for place, value in enumerate(values):
            if value in values[:place]:
                raise InputError(f"{key}: has the value {value_text(value)} twice; remove one")
    return grid


def make_points(
    task: Task, rig: SimulatedRig, grid: Grid, steps: int | None
) -> tuple[list[Point], list[str]]:
    """The points, with the last key changing fastest, and the warnings that they give."""
    if steps is not None and "steps" in grid:
        raise InputError("steps: is given both as one number and as a setting to sweep; remove one")
    points = []
    warnings = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        try:
            point = _point(task, rig, values, steps)
            spec = point.rig.checked()
            settings_for(point.task, spec, seed=0, **point.options)
            warnings += check_task(point.task, spec)
        except InputError as error:
            raise InputError(
                f"with {values_text(values)}: {error}" if values else str(error)
            ) from None
        points.append(point)
    return points, list(dict.fromkeys(warnings))


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def values_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())


def _known_key(written: str) -> str:
    key = ".".join(map(fold_key, str(written).split(".")))
    table, _, name = key.partition(".")
    if key in ("sim.state_file", "network.file"):
        raise InputError(f"{key}: names a file, and trials use none; remove it")
    if key == "seed":
        raise InputError("seed: every sweep runs over seeds; give their number with --seeds")
    if key in (*_TRAINING_KEYS, *_TASK_KEYS) or (table in _RIG_TABLES and name and "." not in name):
        return key
    tables = ", ".join(f"{table}.KEY" for table in _RIG_TABLES)
    cure = nearest(key, [*_TRAINING_KEYS, *_TASK_KEYS])
    raise InputError(f"{written}: is not a setting; {cure}, or a key of the rig file: {tables}")


def _plain(key: str, value: Any) -> Any:
    value = plain_value(value, under=key)
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: {value!r:.60} is not a finite number, a word or a list; correct it"
        ) from None


def _point(task: Task, rig: SimulatedRig, values: dict[str, Any], steps: int | None) -> Point:
    tables = dict(rig.tables)
    if any(f"network.{source}" in values for source in _NETWORK_SOURCES):
        kept = ("size", "seed") if "network.generate" in values else ()
        tables["network"] = {key: value for key, value in tables["network"].items() if key in kept}
    for key, value in values.items():
        table, _, name = key.partition(".")
        if name:
            tables[table] = {**fold_keys(tables.get(table, {}), f"{table}."), name: value}
    changes = {key: values[key] for key in _TASK_KEYS if key in values}
    options = {"steps": steps} | {key: values[key] for key in _TRAINING_KEYS if key in values}
    return Point(
        values, rig._replace(tables=tables), task.replace(**changes) if changes else task, options
    )
