"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.completion import complete_rig, complete_task

TaskArgument = Annotated[
    str,
    typer.Argument(
        metavar="TASK",
        help="divider, allostery, regression, iris, or a task file.",
        autocompletion=complete_task,
    ),
]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run's directory.")]
RigOption = Annotated[
    str | None,
    typer.Option(
        "--rig",
        metavar="RIG",
        help="sim16, sim16-typical, sim-divider or a rig file. Default: $TWINRIG_RIG, or sim16.",
        autocompletion=complete_rig,
    ),
]
RunRigOption = Annotated[
    str | None,
    typer.Option(
        "--rig", metavar="RIG", help="A rig in place of the run's own.", autocompletion=complete_rig
    ),
]
SeedOption = Annotated[
    int,
    typer.Option(
        "--seed",
        metavar="N",
        min=0,
        help="Fixes the data split, the example order and a new simulated board.",
    ),
]
JsonOption = Annotated[
    bool,
    typer.Option("--json", help="Print one JSON object, and nothing else, on standard output."),
]
PidOption = Annotated[
    int | None,
    typer.Option(
        "--pid", metavar="N", help="Choose the session by its process number, on any rig."
    ),
]
DetachOption = Annotated[
    bool, typer.Option("--detach", help="Go on in the background, once the run has begun.")
]
PatchedOption = Annotated[
    bool, typer.Option("--patched", help="The manual patch is made: check it, but do not ask.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Go ahead even if the network no longer answers as it did.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="How many local processes to use. Default: one for each core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the trials on the Dask cluster with this scheduler."),
]
