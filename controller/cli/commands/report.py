"""`twinrig report`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_data, print_json

ORDER = 30


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, report)


def report(
    run_dir: options.RunArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="An .html or .png file. Default: report.html in RUN_DIR."
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Draw a run as one self-contained page. It touches no rig."""
    from controller.reports.report import write_report

    path = write_report(run_dir, out)
    if as_json:
        print_json({"report": str(path.absolute()), "run_dir": str(run_dir.absolute())})
    else:
        print_data(str(out or run_dir / path.name))
