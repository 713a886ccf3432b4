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
    from controller.resuming.inference import Inference

ORDER = 20


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, infer)


def infer(
    run_dir: options.RunArgument,
    data: Annotated[
        Path, typer.Argument(metavar="DATA.csv", help="New rows, with the task's input columns.")
    ],
    rig: options.RunRigOption = None,
    extrapolate: Annotated[
        bool,
        typer.Option(
            "--extrapolate",
            help="Shrink rows that fall outside the limits, and scale their answers back.",
        ),
    ] = False,
    force: options.ForceOption = False,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Put new inputs through the network that a run left. Prints CSV."""
    from controller.records.run import load_run
    from controller.resuming.inference import read_inputs
    from controller.resuming.resume import check_run, rig_of
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    run = load_run(run_dir)
    spec = load_rig(rig) if rig else rig_of(run)
    check_run(run, spec)
    # Reading the rows now refuses a bad one before the rig is opened.
    read_inputs(run, data, spec.limits, extrapolate=extrapolate)
    with Session.open(spec, seed=run.info["seed"], patched=patched) as session:
        result = session.infer(run, data, extrapolate=extrapolate, force=force)

    columns = _columns(result)
    if as_json:
        rows = zip(*columns.values(), strict=True)
        named_rows = [dict(zip(columns, row, strict=True)) for row in rows]
        print_json({"simulated": spec.simulated, "rows": named_rows})
    else:
        print_data(_csv_text(columns))


def _columns(result: "Inference") -> dict[str, list[Any]]:
    """Return the columns of the answer by their names, with voltages to the microvolt."""
    columns: dict[str, list[Any]] = {"line": result.lines}
    for node, volts in result.volts.items():
        columns[f"free_{node}"] = volts.round(6).tolist()
    if result.classes is not None:
        columns["predicted"] = result.classes
    return columns


def _csv_text(columns: dict[str, list[Any]]) -> str:
    from controller.records.layout import as_text

    if "predicted" in columns:
        columns = columns | {"predicted": [as_text(name) for name in columns["predicted"]]}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue().removesuffix("\n")
