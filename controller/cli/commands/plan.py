"""`twinrig plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.messages.terminal import command, quoted, say, say_json

if TYPE_CHECKING:
    from controller.planning.planner import Plan

ORDER = 35


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(plan))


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
        int | None, typer.Option(metavar="N", help="How many to try. Default: 160.")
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
    given: dict[str, Any] = {"seed": seed, "workers": workers, "scheduler": scheduler}
    given["placements"] = planner.PLACEMENTS if placements is None else placements
    with showing_progress() as progress:
        result = planner.plan(loaded, out=out, rig=spec, progress=progress, **given)
    if as_json:
        tables = {
            key: value
            for key, value in result.task.document().items()
            if key not in ("format", "data")
        }
        say_json(
            {
                **tables,
                **vars(result),
                "task": loaded.name,
                "rig": spec.name,
                "out": str(out.absolute()),
            }
        )
        return
    say(
        f"{loaded.name} on a simulated copy of {spec.name}: the best of {result.placements:,} placements"
    )
    say(
        "\n".join(
            f"  {name:<10} {text}" for name, text in _rows(result, loaded.table.steps).items()
        )
    )
    on_rig = "" if spec.name == "sim16" and rig is None else f" --rig {quoted(spec.name)}"
    say(f"To train it: twinrig train {quoted(out)}{on_rig}")


def _rows(result: "Plan", given_steps: int) -> dict[str, str]:
    from controller.messages.wording import error_text

    def roles(sources: dict[str, Any]) -> str:
        texts = {node: f"{s:g} V" if isinstance(s, float) else s for node, s in sources.items()}
        return ", ".join(f"{node} = {text}" for node, text in texts.items())

    tables = result.task.document()
    rows = {"inputs": roles(tables["inputs"])}
    if "targets" in tables:
        rows["targets"] = roles(tables["targets"])
    else:
        rows |= {
            "outputs": ", ".join(tables["outputs"]),
            "inverted": ", ".join(tables["invert"]) or "none",
        }
        rows["sampling"] = tables["sampling"]
        if "positive" in tables:
            rows["positive"] = tables["positive"]
    rows["method"] = f"{tables['method']}, for at most {tables['steps']:,} steps"
    if tables["steps"] < given_steps:
        rows["method"] += f"; the task's {given_steps:,} did no better"
    rows["rehearsed"] = f"on {result.rehearsed_on}"
    best, worst = (error_text(error, result.metric) for error in result.expected_range)
    rows["untrained"] = error_text(result.untrained_error, result.metric)
    rows["expected"] = f"about {error_text(result.expected_error, result.metric)}"
    rows["range"] = f"{best} on the best boards, {worst} on the worst"
    rows["as given"] = "the task's own nodes cannot be trained on this rig"
    if result.kept_given:
        rows["as given"] = "the task's own nodes are kept, because no others were clearly better"
    elif result.given_error is not None:
        rows["as given"] = (
            f"{error_text(result.given_error, result.metric)} on the task's own nodes"
        )
    if result.task.data is not None:
        rows["note"] = (
            "these are rough, and may be low: they rest on the training rows, which also chose the nodes"
        )
    if result.given_error is not None and result.given_error < result.expected_error:
        rows["advice"] = (
            "this estimate does not show the plan to beat the task's own nodes; train both"
        )
    return rows
