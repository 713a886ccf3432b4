"""Make a command of a function that returns its exit status."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from controller.cli.exits import report_failure
from controller.cli.help_pages import Command
from controller.messages.terminal import print_message

#: The headings under which `twinrig --help` lists the commands.
TRAINING = "Training"
BENCH = "The bench"
SIMULATOR = "The simulator"

#: Its arguments are the command's, and its docstring is the help. It returns the exit status, or
#: None for success.
CommandFunction = Callable[..., int | None]


def add_commands(app: typer.Typer, heading: str, *functions: CommandFunction) -> None:
    """Add a command named for each function, to be listed in the help under this heading."""
    for function in functions:
        app.command(cls=_RememberingCommand, rich_help_panel=heading)(_reporting(function))


def typed_words(context: typer.Context) -> list[str]:
    """Return the words that followed the command's name, exactly as they were typed."""
    return context.meta["twinrig.typed_words"]


class _RememberingCommand(Command):
    """Keeps the words of its command line, for `typed_words`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["twinrig.typed_words"] = list(args)
        return super().parse_args(ctx, args)


def _reporting(function: CommandFunction) -> Callable[..., None]:
    """Wrap a command so that its warnings are shown, and an error becomes one message."""

    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        from drivers.errors import TwinrigError
        from drivers.files.paths import user_path

        log = logging.getLogger("twinrig")
        handler = _WarningPrinter()
        log.addHandler(handler)
        try:
            for name, value in arguments.items():
                if isinstance(value, Path):  # A shell leaves the ~ of --out=~/runs as it is.
                    arguments[name] = user_path(value)
            status = function(**arguments)
        except (TwinrigError, KeyboardInterrupt, SystemExit, OSError) as error:
            status = report_failure(error, as_json=arguments.get("as_json", False))
        finally:
            log.removeHandler(handler)
        raise typer.Exit(status or 0)

    return run


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_message(f"warning: {record.getMessage()}")
