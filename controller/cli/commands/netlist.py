"""`twinrig netlist`."""

from typing import Annotated

import typer

from controller.cli import options
from controller.cli.completion import complete_task
from controller.cli.registering import SIMULATOR, add_commands
from controller.messages.terminal import print_data, print_json

ORDER = 95


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, SIMULATOR, netlist)


def netlist(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    task: Annotated[
        str | None,
        typer.Option(
            "--task",
            metavar="TASK",
            help="Drive this task's first test inputs in both twins.",
            autocompletion=complete_task,
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Print the simulated board's present circuit for SPICE."""
    from controller.tasks.checks import check_task
    from controller.tasks.examples.factory import make_examples
    from controller.tasks.task import load_task
    from drivers.errors import InputError
    from drivers.spec.rig_file import load_rig
    from sim_backend import spice
    from sim_backend.bench.bench import SimulatedBench

    loaded = None if task is None else load_task(task)
    spec = load_rig(rig, default=loaded.default_rig if loaded else "sim16")
    if not spec.in_process:
        raise InputError(
            f"{spec.name}: only a simulated board can be read out; "
            "on a real one use `twinrig measure`"
        )

    sources = {}
    if loaded is not None:
        check_task(loaded, spec)
        volts = make_examples(loaded, spec, seed).test_inputs[0].tolist()
        nodes = [spec.network.node(name) for name in loaded.inputs]
        sources = dict(zip(nodes, volts, strict=True))

    text = spice.netlist(SimulatedBench(spec, seed), sources)
    if as_json:
        print_json({"netlist": text})
    else:
        print_data(text.removesuffix("\n"))
