"""The points of a sweep: every combination of its settings, checked before any trial runs."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from controller.tasks.task import Task
from controller.training.preparing import prepare_run
from controller.training.settings import TRACKING_SETTINGS, Settings
from controller.trials.simulated_rig import SimulatedRig
from drivers.errors import InputError, nearest
from drivers.files.names import fold_key
from drivers.files.tables import fold_keys
from drivers.files.values import plain_value

#: A grid may have this many combinations, each of which is checked before the sweep starts.
MAX_POINTS = 10_000

#: The training settings that can be swept.
_TRAINING_KEYS = tuple(
    name for name in Settings.model_fields if name not in ("seed", *TRACKING_SETTINGS)
)
#: The keys of a task that can be swept.
_TASK_KEYS = ("train_per_class", "test_rows", "hold_steps", "split_seed")
#: The tables of a rig file whose keys can be swept, written as TABLE.KEY.
_RIG_TABLES = ("sim", "timing", "limits", "network")

#: The values of each setting that is swept.
Grid = dict[str, list[Any]]


class Point(NamedTuple):
    """One combination of settings, and the rig, task and options that it leads to."""

    #: The value of each swept setting.
    values: dict[str, Any]
    rig: SimulatedRig
    task: Task
    #: The options for `Session.train`.
    options: dict[str, Any]

    @property
    def steps(self) -> int:
        """How many steps a trial of this point is meant to make."""
        if self.options["steps"] is None:
            return self.task.table.steps
        return int(self.options["steps"])


def check_grid(settings: Mapping[str, Iterable[Any]]) -> Grid:
    """Return the settings with each key in its usual spelling, and the values as JSON has them."""
    if not hasattr(settings, "items"):
        raise InputError(
            f'settings: is {settings!r:.60}; give a dictionary, such as {{"eta": [0.1, 0.3]}}'
        )
    grid: Grid = {}
    for written, given in settings.items():
        key = _known_key(written)
        if key in grid:
            raise InputError(f"{written}: given twice; list all of its values in one place")
        values = [_json_value(key, value) for value in _listed(given)]
        if not values:
            raise InputError(f"{key}: has no values; give at least one")
        grid[key] = values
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
    """Return the grid's points, with its last key changing fastest, and their warnings.

    `steps`, unless it is None, takes the place of the task's own. A point that could not be trained
    is refused with an InputError that names it.
    """
    if steps is not None and "steps" in grid:
        raise InputError("steps: is given both as one number and as a setting to sweep; remove one")
    points = []
    warnings = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        try:
            point = _point(task, rig, values, steps)
            spec = point.rig.checked()
            warnings += prepare_run(point.task, spec, seed=0, **point.options).warnings
        except InputError as error:
            where = f"with {values_text(values)}: " if values else ""
            raise InputError(f"{where}{error}") from None
        points.append(point)
    return points, list(dict.fromkeys(warnings))


def value_text(value: Any) -> str:
    """Return a word as it is, and any other value as JSON."""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def values_text(values: Mapping[str, Any]) -> str:
    """Return settings on one line, as in "eta = 0.1, method = best"."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())


def _listed(given: Any) -> Iterable[Any]:
    """Return the values given for one setting, where a single value counts as a list of one."""
    is_collection = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    is_scalar_array = getattr(given, "ndim", None) == 0
    if not is_collection or is_scalar_array:
        return [given]
    # One value past the limit is enough to refuse the rest, which might never end.
    return itertools.islice(given, MAX_POINTS + 1)


def _known_key(written: str) -> str:
    """Return a key in its usual spelling, or refuse it if it cannot be swept."""
    key = ".".join(map(fold_key, str(written).split(".")))
    table, _, name = key.partition(".")
    if key in ("sim.state_file", "network.file"):
        raise InputError(f"{key}: names a file, and trials use none; remove it")
    if key == "seed":
        raise InputError("seed: every sweep runs over seeds; give their number with --seeds")
    is_rig_key = table in _RIG_TABLES and name != "" and "." not in name
    if key in _TRAINING_KEYS or key in _TASK_KEYS or is_rig_key:
        return key
    tables = ", ".join(f"{table}.KEY" for table in _RIG_TABLES)
    cure = nearest(key, [*_TRAINING_KEYS, *_TASK_KEYS])
    raise InputError(f"{written}: is not a setting; {cure}, or a key of the rig file: {tables}")


def _json_value(key: str, value: Any) -> Any:
    """Return the value as it will be read back from sweep.json, or refuse it."""
    value = plain_value(value, under=key)
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: {value!r:.60} is not a finite number, a word or a list; correct it"
        ) from None


def _point(task: Task, rig: SimulatedRig, values: dict[str, Any], steps: int | None) -> Point:
    task_changes = {key: values[key] for key in _TASK_KEYS if key in values}
    swept_options = {key: values[key] for key in _TRAINING_KEYS if key in values}
    rig = _changed_rig(rig, values)
    if task_changes:
        task = task.replace(**task_changes)
    return Point(values, rig, task, options={"steps": steps, **swept_options})


def _changed_rig(rig: SimulatedRig, values: dict[str, Any]) -> SimulatedRig:
    """Return the rig with each swept value whose key is TABLE.KEY put into that table."""
    tables = dict(rig.tables)
    # A network that is swept takes the place of the rig's own.
    if "network.generate" in values:
        own = tables["network"]  # Only its size and seed still apply.
        tables["network"] = {key: own[key] for key in own if key in ("size", "seed")}
    elif "network.edges" in values:
        tables["network"] = {}

    for key, value in values.items():
        table, _, name = key.partition(".")
        if name:  # A key with no dot is a setting of the training or of the task.
            tables[table] = {**fold_keys(tables.get(table, {}), f"{table}."), name: value}
    return rig._replace(tables=tables)
