"""`twinrig plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_json, print_result, quoted
from controller.messages.wording import error_text

if TYPE_CHECKING:
    from controller.planning.planner import Plan

ORDER = 35


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, plan)


def plan(
    task: options.TaskArgument,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The task file to write. Its data go beside it.")
    ],
    rig: options.RigOption = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="Fixes the data split and the search.")
    ] = 0,
    placements: Annotated[
        int | None, typer.Option(metavar="N", help="How many placements to try. Default: 160.")
    ] = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Choose a task's nodes, pairs and feature inversions, in simulation. Touches no instrument."""
    from controller.planning import planner
    from controller.tasks.task import load_task
    from drivers.spec.rig_file import load_rig

    loaded = load_task(task)
    spec = load_rig(rig, default=loaded.default_rig)
    if placements is None:
        placements = planner.PLACEMENTS
    with showing_progress() as progress:
        result = planner.plan(
            loaded,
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
        names = {"task": loaded.name, "rig": spec.name, "out": str(out.absolute())}
        print_json({**chosen, **vars(result), **names})
        return

    print_result(
        f"{loaded.name} on a simulated copy of {spec.name}: "
        f"the best of {result.placements:,} placements"
    )
    rows = _choice_rows(tables, loaded.table.steps) | _forecast_rows(result)
    print_result("\n".join(f"  {label:<10} {text}" for label, text in rows.items()))
    next_command = f"twinrig train {quoted(out)}"
    if rig is not None or spec.name != "sim16":
        next_command += f" --rig {quoted(spec.name)}"
    print_result(f"To train it: {next_command}")


def _choice_rows(tables: dict[str, Any], given_steps: int) -> dict[str, str]:
    """Return the rows that say what the plan chose, from the `tables` of the planned task."""
    rows = {"inputs": _sources_text(tables["inputs"])}
    if "targets" in tables:
        rows["targets"] = _sources_text(tables["targets"])
    else:
        rows["outputs"] = ", ".join(tables["outputs"])
        rows["inverted"] = ", ".join(tables["invert"]) or "none"
        rows["sampling"] = tables["sampling"]
        if "positive" in tables:
            rows["positive"] = tables["positive"]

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


def _forecast_rows(result: "Plan") -> dict[str, str]:
    """Return the rows that say how well the planned task is expected to learn."""

    def text(error: float | None) -> str:
        return error_text(error, result.metric)

    best, worst = result.expected_range
    rows = {
        "rehearsed": f"on {result.rehearsed_on}",
        "untrained": text(result.untrained_error),
        "expected": f"about {text(result.expected_error)}",
        "range": f"{text(best)} on the best boards, {text(worst)} on the worst",
    }
    if result.kept_given:
        rows["as given"] = "the task's own nodes are kept, because no others were clearly better"
    elif result.given_error is not None:
        rows["as given"] = f"{text(result.given_error)} on the task's own nodes"
    else:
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
