"""`twinrig plan`."""

import csv
import math
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from controller.cli import options
from controller.cli.completion import complete_task
from controller.cli.progress import showing_progress
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_json, print_result, quoted
from controller.messages.wording import error_text, figure_text, r_squared_text

if TYPE_CHECKING:
    from controller.planning.planner import Plan
    from drivers.spec.rig_file import RigSpec

ORDER = 35


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, plan)


def plan(
    task: Annotated[
        str,
        typer.Argument(
            metavar="TASK",
            help="A built-in task or a task file. With --target, a table of data.",
            autocompletion=complete_task,
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The task file to write. Its data go beside it.")
    ],
    target: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The table's column to predict.")
    ] = None,
    features: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The columns to use. Default: all the numeric ones."),
    ] = None,
    kind: Annotated[
        Literal["regression", "classification"] | None,
        typer.Option(help="The kind of task. Default: told from the target's values."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table's sheet in a workbook.")
    ] = None,
    rig: options.RigOption = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="Fixes the data split and the search.")
    ] = 0,
    placements: Annotated[
        int | None, typer.Option(metavar="N", help="Placements to train. Default: 24 or 160.")
    ] = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Make a task from a table, or choose a task's nodes, in simulation. Touches no instrument."""
    from controller.planning import planner
    from controller.tasks.task import load_task
    from drivers.spec.rig_file import load_rig

    default_rig = "sim16"
    given_steps = 0
    if target is None:
        planner.refuse_table_options(task, features=features, kind=kind, sheet=sheet)
        loaded = load_task(task)
        default_rig = loaded.default_rig
        given_steps = loaded.table.steps
    spec = load_rig(rig, default=default_rig)
    with showing_progress() as progress:
        result = planner.plan(
            task,
            target=target,
            features=None if features is None else _listed(features),
            kind=kind,
            sheet=sheet,
            out=out,
            rig=spec,
            seed=seed,
            placements=placements,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )

    tables = result.task.document()
    if as_json:
        chosen = {key: value for key, value in tables.items() if key not in ("format", "data")}
        names = {"task": result.task.name, "rig": spec.name, "out": str(out.absolute())}
        print_json({**chosen, **vars(result), **names})
        return

    print_result(
        f"{result.task.name} on a simulated copy of {spec.name}: "
        f"the best of {result.placements:,} placements"
    )
    rows = _table_rows(result) | _choice_rows(tables, given_steps) | _forecast_rows(result, spec)
    print_result("\n".join(f"  {label:<10} {text}" for label, text in rows.items()))
    next_command = f"twinrig train {quoted(out)}"
    if rig is not None or spec.name != "sim16":
        next_command += f" --rig {quoted(spec.name)}"
    print_result(f"To train it: {next_command}")


def _listed(names: str) -> list[str]:
    """Split a list of names at its commas. A name that holds a comma is put in double quotes."""
    cells = next(csv.reader([names.replace("\n", " ")], skipinitialspace=True), [])
    return [cell.strip() for cell in cells if cell.strip()]


def _table_rows(result: "Plan") -> dict[str, str]:
    """Return the rows that say what was made of a table. A task has none."""
    if not result.kind_reason:
        return {}
    task = result.task
    train_rows, test_rows = task.split()
    rows = {
        "kind": f"{task.kind}, {result.kind_reason}",
        "rows": f"{len(train_rows):,} to train on, and {len(test_rows):,} kept for the test",
        "used": ", ".join(name for name in task.table.inputs.values() if isinstance(name, str)),
    }
    by_reason = defaultdict(list)
    for name, reason in result.left_out.items():
        by_reason[reason].append(name)
    groups = [f"{', '.join(names)} ({reason})" for reason, names in by_reason.items()]
    rows["left out"] = "; ".join(groups) or "none"
    return rows


def _choice_rows(tables: dict[str, Any], given_steps: int) -> dict[str, str]:
    """Return the rows that say what the plan chose, from the `tables` of the planned task."""
    rows = {"inputs": _sources_text(tables["inputs"])}
    if "targets" in tables:
        rows["targets"] = _sources_text(tables["targets"])
    else:
        rows["outputs"] = ", ".join(tables["outputs"])
    if "invert" in tables:
        rows["inverted"] = ", ".join(tables["invert"]) or "none"
    if "target_volts" in tables:
        rows["span"] = _spans_text(tables["target_volts"])
    for key in ("sampling", "teach", "positive"):
        if key in tables:
            rows[key] = tables[key]

    rows["method"] = f"{tables['method']}, for at most {tables['steps']:,} steps"
    if tables["steps"] < given_steps:
        rows["method"] += f"; the task's {given_steps:,} did no better"
    return rows


def _sources_text(sources: dict[str, float | str]) -> str:
    """List nodes, each with its fixed voltage or the name of its column."""
    texts = []
    for node, source in sources.items():
        if isinstance(source, float):
            texts.append(f"{node} = {source:g} V")
        else:
            texts.append(f"{node} = {source}")
    return ", ".join(texts)


def _spans_text(spans: list[float] | dict[str, list[float]]) -> str:
    if isinstance(spans, dict):
        return ", ".join(f"{output}: {_spans_text(span)}" for output, span in spans.items())
    return f"{spans[0]:g} to {spans[1]:g} V"


def _error_text(error: float, result: "Plan", spec: "RigSpec") -> str:
    """Return an error in words. That of a scaled regression is in its own units, and as R²."""
    from controller.tasks.volts import Units

    scales = Units(result.task, spec.limits).targets
    if not scales or not result.target_variance:
        return error_text(error, result.metric)
    text = f"R² {r_squared_text(1 - error / result.target_variance)}"
    if len(scales) > 1:
        return text
    (scale,) = scales.values()
    (column,) = result.task.table.stated_targets().values()
    rms = math.sqrt(error) * abs(scale.units_per_volt)
    return f"{figure_text(rms)} rms in {column}, {text}"


def _forecast_rows(result: "Plan", spec: "RigSpec") -> dict[str, str]:
    """Return the rows that say how well the planned task is expected to learn."""

    def text(error: float) -> str:
        return _error_text(error, result, spec)

    best, worst = result.expected_range
    rows = {
        "rehearsed": f"on {result.rehearsed_on}",
        "untrained": text(result.untrained_error),
        "expected": f"about {text(result.expected_error)}",
        "range": f"{text(best)} on the best boards, {text(worst)} on the worst",
    }
    if result.baseline_error is not None:
        rows["baseline"] = f"{text(result.baseline_error)} by {result.baseline}, on the same rows"
    if result.kept_given:
        rows["as given"] = "the task's own nodes are kept, because no others were clearly better"
    elif result.given_error is not None:
        rows["as given"] = f"{text(result.given_error)} on the task's own nodes"
    elif not result.kind_reason:
        rows["as given"] = "the task's own nodes cannot be trained on this rig"

    if result.task.data is not None:
        rows["note"] = (
            "these are rough, and may be low: "
            "they rest on the training rows, which also chose the nodes"
        )
    if result.given_error is not None and result.given_error < result.expected_error:
        rows["advice"] = (
            "this estimate does not show the plan to beat the task's own nodes; train both"
        )
    return rows
