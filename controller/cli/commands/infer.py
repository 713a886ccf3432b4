"""`twinrig infer`."""

import csv
import io
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli import options
from controller.messages.terminal import command, say_data, say_json

ORDER = 20


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(infer))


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
    from controller.records.layout import as_text
    from controller.records.run import load_run
    from controller.resuming.inference import read_inputs
    from controller.resuming.resume import check_run, rig_of
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    run = load_run(run_dir)
    spec = load_rig(rig) if rig else rig_of(run)
    check_run(run, spec)
    read_inputs(
        run, data, spec.limits, extrapolate=extrapolate
    )  # Bad rows are refused before the rig is opened.
    with Session.open(spec, seed=run.info["seed"], patched=patched) as session:
        result = session.infer(run, data, extrapolate=extrapolate, force=force)

    columns: dict[str, list[Any]] = {"line": result.lines}
    columns |= {f"free_{node}": volts.round(6).tolist() for node, volts in result.volts.items()}
    if result.classes is not None:
        columns["predicted"] = (
            result.classes if as_json else [as_text(name) for name in result.classes]
        )
    rows = list(zip(*columns.values(), strict=True))
    if as_json:
        say_json(
            {
                "simulated": spec.simulated,
                "rows": [dict(zip(columns, row, strict=True)) for row in rows],
            }
        )
    else:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(columns), *rows])
        say_data(text.getvalue().removesuffix("\n"))
