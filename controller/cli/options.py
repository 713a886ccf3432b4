"""Arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

TRAINING = "Training"
BENCH = "The bench"
SIMULATOR = "The simulator"

TaskArgument = Annotated[
    str,
    typer.Argument(
        metavar="TASK",
        help="divider, allostery, regression, iris, or a task file.",
        show_default=False,
    ),
]
RunArgument = Annotated[
    Path, typer.Argument(metavar="RUN_DIR", help="A run's directory.", show_default=False)
]
RigOption = Annotated[
    str | None,
    typer.Option(
        "--rig",
        metavar="RIG",
        help="sim16, sim16-typical, sim-divider or a rig file. Default: $TWINRIG_RIG, or sim16.",
    ),
]
RunRigOption = Annotated[
    str | None, typer.Option("--rig", metavar="RIG", help="A rig in place of the run's own.")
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
    typer.Option("--pid", metavar="N", help="The session of this process, on whatever rig it is."),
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
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the trials on the Dask cluster with this scheduler."),
]


def typed(context: typer.Context, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that the user gave, so that a flag's own default hides no file's."""
    sources = {name: context.get_parameter_source(name) for name in names}
    return {
        name: context.params[name]
        for name, source in sources.items()
        if source and source.name != "DEFAULT"
    }
