"""`twinrig flash`."""

from typing import Annotated

import typer

from controller.cli import options
from controller.cli.registering import BENCH, add_commands
from controller.messages.terminal import print_json, print_result

ORDER = 75


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, BENCH, flash)


def flash(
    port: Annotated[
        str,
        typer.Option(
            "--port", metavar="PORT", help="The Pico's serial port, such as /dev/ttyACM0 or COM3."
        ),
    ],
    as_json: options.JsonOption = False,
) -> None:
    """Install twinrig's firmware on a Raspberry Pi Pico with MicroPython, replacing its main.py."""
    from drivers.pico import flash as installer

    flashed = installer.flash(port)
    if as_json:
        print_json({"ok": True, "port": port, **flashed._asdict()})
    else:
        print_result(
            f"{port}: Pico {flashed.board} runs version {flashed.version} of the firmware, "
            "and its files are verified."
        )
