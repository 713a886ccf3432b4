"""`twinrig sweep`."""

import contextlib
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.messages.terminal import attach_result, command, say, say_json, tell

if TYPE_CHECKING:
    from controller.sweeps.results import Sweep

ORDER = 85

_MOST_LINES = 40


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.SIMULATOR)(command(sweep))


def sweep(
    task: options.TaskArgument,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="For the table and the plot. Give it again to go on."),
    ],
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Boards for each combination: seeds 0 to N-1.")
    ] = 10,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="In place of the task's own.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=V1,V2",
            help="Values of a training setting (eta) or a rig key (sim.edge_tolerance). Repeat it for a grid.",
        ),
    ] = None,
    rig: options.RigOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Train a task on many simulated boards, over a grid of settings."""
    from controller.sweeps import running

    grid = _parse_settings(settings or [])
    with showing_progress() as progress:
        try:
            given: dict[str, Any] = {
                "seeds": seeds,
                "steps": steps,
                "workers": workers,
                "scheduler": scheduler,
            }
            result = running.sweep(
                task, out=out, settings=grid, rig=rig, progress=progress, **given
            )
        except (KeyboardInterrupt, SystemExit) as error:
            error.add_note(
                f"Stopped. Finished trials are kept in {out}. To go on, give the same command again."
            )
            attach_result(error, {"status": "interrupted", "out": str(out.absolute())})
            raise
    if as_json:
        say_json(_document(result))
    else:
        say(_text(result))
    for row in [row for row in result.rows if row["status"] == "failed"][:1]:
        tell(
            f"{result.failed:,} of {len(result.rows):,} trials failed, first trial {row['trial']}: {row['reason']}"
        )
    return int(result.failed > 0)


def _parse_settings(texts: list[str]) -> dict[str, list[Any]]:
    from drivers.errors import InputError
    from drivers.files.toml_syntax import check_key_depth

    grid: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"--set: {text!r} is not a key with values; write it like eta=0.1,0.3")
        if key in grid:
            raise InputError(f"--set: {key} is given twice; list all of its values in one place")
        try:
            check_key_depth(values)
            grid[key] = tomllib.loads(f"values = [{values}]")["values"]
        except (ValueError, RecursionError):
            grid[key] = [_bare_value(value.strip()) for value in values.split(",")]
    return grid


def _bare_value(text: str) -> Any:
    """What TOML would refuse: a word with no quotes, True, or .5."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _document(result: "Sweep") -> dict[str, Any]:
    from controller.sweeps.store import PLOT, RESULTS

    folder = result.path.absolute()
    files = {"out": str(folder), "csv": str(folder / RESULTS), "plot": str(folder / PLOT)}
    counts = {"trials": len(result.rows), "reused": result.reused, "failed": result.failed}
    return {
        "status": "completed",
        **files,
        **counts,
        "metric": result.metric,
        "points": result.points,
    }


def _text(result: "Sweep") -> str:
    from controller.messages.wording import error_text
    from controller.sweeps.grid import value_text
    from controller.sweeps.store import PLOT, RESULTS

    def error(value: float) -> str:
        return error_text(value, result.metric)

    table = [[*result.points[0]["settings"], "untrained", "trained", "its quartiles", ""]]
    for point in result.points[:_MOST_LINES]:
        figures = ["-"] * 3
        if point["trained_quartiles"]:
            low, high = map(error, point["trained_quartiles"])
            figures = [
                error(point["initial"]),
                error(point["trained"]),
                f"{low.split()[0]} to {high.split()[0]}",
            ]
        failed = f"{point['failed']:,} failed" if point["failed"] else ""
        table.append([*map(value_text, point["settings"].values()), *figures, failed])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [("  " + "  ".join(map(str.ljust, cells, widths))).rstrip() for cells in table]
    lines += [f"  and {len(result.points) - _MOST_LINES:,} more"] * (
        len(result.points) > _MOST_LINES
    )
    reused = f", {result.reused:,} of them from before" if result.reused else ""
    heading = f"Trials: {len(result.rows):,}{reused} (SIMULATED). Medians over the seeds:"
    return "\n".join([heading, *lines, f"Wrote {result.path / RESULTS} and {result.path / PLOT}"])
