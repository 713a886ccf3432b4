"""`twinrig sweep`."""

import contextlib
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.cli.registering import SIMULATOR, add_commands
from controller.messages.terminal import attach_result, print_json, print_message, print_result
from controller.messages.wording import error_text

if TYPE_CHECKING:
    from controller.sweeps.results import Sweep

ORDER = 85

#: The table is cut short here, at about one screen. The CSV file has every point.
_MOST_LINES = 40


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, SIMULATOR, sweep)


def sweep(
    task: options.TaskArgument,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The folder for the table and the plot. Give it again to go on."
        ),
    ],
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Boards for each combination: seeds 0 to N-1.")
    ] = 10,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="The number of steps, in place of the task's own."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=V1,V2",
            help="Values of a training setting (eta) or a rig key (sim.edge_tolerance). "
            "Repeat it for a grid.",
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
            result = running.sweep(
                task,
                out=out,
                settings=grid,
                rig=rig,
                seeds=seeds,
                steps=steps,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        except (KeyboardInterrupt, SystemExit) as error:
            error.add_note(
                f"Stopped. Finished trials are kept in {out}. "
                "To go on, give the same command again."
            )
            attach_result(error, {"status": "interrupted", "out": str(out.absolute())})
            raise

    if as_json:
        print_json(_document(result))
    else:
        print_result(_text(result))
    if not result.failed:
        return 0
    first = next(row for row in result.rows if row["status"] == "failed")
    print_message(
        f"{result.failed:,} of {len(result.rows):,} trials failed, "
        f"first trial {first['trial']}: {first['reason']}"
    )
    return 1


def _parse_settings(texts: list[str]) -> dict[str, list[Any]]:
    """Return the values to try for each key, from texts such as "eta=0.1,0.3"."""
    from drivers.errors import InputError

    grid: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = text.partition("=")
        key = key.strip()
        if not (key and equals):
            raise InputError(f"--set: {text!r} is not a key with values; write it like eta=0.1,0.3")
        if key in grid:
            raise InputError(f"--set: {key} is given twice; list all of its values in one place")
        grid[key] = _parse_values(values.strip())
    return grid


def _parse_values(text: str) -> list[Any]:
    """Read values between commas: as a TOML list if they make one, and otherwise one by one."""
    from drivers.files.toml_syntax import check_key_depth

    try:
        check_key_depth(text)
        return tomllib.loads(f"values = [{text}]")["values"]
    except (ValueError, RecursionError):
        return [_bare_value(value.strip()) for value in text.split(",")]


def _bare_value(text: str) -> Any:
    """Read a value that TOML may refuse, such as a word with no quotes, True, or .5."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _document(result: "Sweep") -> dict[str, Any]:
    from controller.sweeps.store import PLOT, RESULTS

    folder = result.path.absolute()
    return {
        "status": "completed",
        "out": str(folder),
        "csv": str(folder / RESULTS),
        "plot": str(folder / PLOT),
        "trials": len(result.rows),
        "reused": result.reused,
        "failed": result.failed,
        "metric": result.metric,
        "points": result.points,
    }


def _text(result: "Sweep") -> str:
    from controller.sweeps.store import PLOT, RESULTS

    trials = f"Trials: {len(result.rows):,}"
    if result.reused:
        trials += f", {result.reused:,} of them from before"
    lines = [f"{trials} (SIMULATED). Medians over the seeds:"]

    header = [*result.points[0]["settings"], "untrained", "trained", "its quartiles", ""]
    rows = [_point_cells(point, result.metric) for point in result.points[:_MOST_LINES]]
    lines += _aligned([header, *rows])
    if len(result.points) > _MOST_LINES:
        lines.append(f"  and {len(result.points) - _MOST_LINES:,} more")

    lines.append(f"Wrote {result.path / RESULTS} and {result.path / PLOT}")
    return "\n".join(lines)


def _point_cells(point: dict[str, Any], metric: str) -> list[str]:
    """Return the table's row for one point of the grid: its settings, errors and failures."""
    from controller.sweeps.grid import value_text

    def without_unit(error: float) -> str:
        return error_text(error, metric).split()[0]

    cells = [value_text(value) for value in point["settings"].values()]
    if point["trained_quartiles"]:
        low, high = point["trained_quartiles"]
        cells.append(error_text(point["initial"], metric))
        cells.append(error_text(point["trained"], metric))
        cells.append(f"{without_unit(low)} to {without_unit(high)}")
    else:
        cells += ["-", "-", "-"]
    failed = point["failed"]
    cells.append(f"{failed:,} failed" if failed else "")
    return cells


def _aligned(table: list[list[str]]) -> list[str]:
    """Return an indented line for each row, with its cells padded into columns."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, cells, widths)) for cells in table]
    return [f"  {line}".rstrip() for line in lines]
