"""`twinrig infer`."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_data, print_json

if TYPE_CHECKING:
    from controller.resuming.answers import Inference

ORDER = 20
#: A target is printed to this many significant digits, since its unit may be of any size.
_TARGET_DIGITS = 9


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, infer)


def infer(
    run_dir: options.RunArgument,
    data: Annotated[
        Path, typer.Argument(metavar="DATA.csv", help="New rows, with the task's input columns.")
    ],
    rig: options.RunRigOption = None,
    sheet: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The sheet of a workbook. Default: the first with the columns."
        ),
    ] = None,
    extrapolate: Annotated[
        bool,
        typer.Option(
            "--extrapolate",
            help="Also answer rows outside the training range, and mark them.",
        ),
    ] = False,
    force: options.ForceOption = False,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Put new inputs through the network that a run left. Prints CSV."""
    from controller.records.run import load_run
    from controller.resuming.new_rows import read_new_rows
    from controller.resuming.resume import check_run, rig_of
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    run = load_run(run_dir)
    spec = load_rig(rig) if rig else rig_of(run)
    check_run(run, spec)
    # Reading the rows now refuses a bad one before the rig is opened.
    read_new_rows(run, data, spec.limits, sheet=sheet, extrapolate=extrapolate)
    with Session.open(spec, seed=run.info["seed"], patched=patched) as session:
        result = session.infer(run, data, sheet=sheet, extrapolate=extrapolate, force=force)

    columns = _columns(result)
    if as_json:
        rows = zip(*columns.values(), strict=True)
        named_rows = [dict(zip(columns, row, strict=True)) for row in rows]
        unanswered = list(result.unanswered)
        print_json({"simulated": spec.simulated, "rows": named_rows, "unanswered": unanswered})
    else:
        print_data(_csv_text(columns))


def _columns(result: "Inference") -> dict[str, list[Any]]:
    """Return the columns of the answer by their names, with voltages to the microvolt."""
    from controller.resuming.answers import answer_columns

    voltages = {f"free_{node}" for node in result.volts}
    columns: dict[str, list[Any]] = {"line": result.lines}
    for name, values in answer_columns(result).items():
        if name in voltages:
            columns[name] = values.round(6).tolist()
        elif isinstance(values, list):
            columns[name] = values
        else:
            columns[name] = [float(f"{value:.{_TARGET_DIGITS}g}") for value in values]
    return columns


def _csv_text(columns: dict[str, list[Any]]) -> str:
    from controller.records.layout import as_text

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue().removesuffix("\n")
