"""The `twinrig` command.

Each module in `commands` adds its own commands. Those modules import NumPy, pydantic and the rest
of twinrig only inside their functions, so that `twinrig --help` answers at once.
"""

import importlib
import os
import pkgutil
import sys
from typing import Annotated

import typer

from controller.cli import commands
from controller.cli.exits import INTERRUPTED, USAGE_ERROR
from controller.cli.help_pages import CommandGroup
from controller.messages.terminal import print_json


def main() -> None:
    """Carry out the command line, and exit with its status."""
    # The matrices are small: starting BLAS threads takes longer than they could ever save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        make_app()(prog_name="twinrig")
    except SystemExit as exit_:
        if exit_.code == USAGE_ERROR and "--json" in sys.argv:
            _report_usage_as_json(exit_.__context__)
        raise
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def make_app() -> typer.Typer:
    """Return the command line, with every command that the modules in `commands` register."""
    app = typer.Typer(
        name="twinrig",
        cls=CommandGroup,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_twinrig)

    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    modules = [importlib.import_module(f"{commands.__name__}.{name}") for name in names]
    for module in sorted(modules, key=lambda module: module.ORDER):
        module.register(app)
    return app


def _show_version(context: typer.Context, wanted: bool) -> None:
    completing = context.resilient_parsing
    if wanted and not completing:
        from importlib.metadata import version

        print(f"twinrig {version('twinrig')}")
        raise typer.Exit


def _twinrig(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Supervise a twin resistor network that trains itself. Try: twinrig demo"""


def _report_usage_as_json(cause: BaseException | None) -> None:
    """Print the error if Typer refused the command line before any command began.

    A command that did begin has reported its own error, and has left by `typer.Exit`.
    """
    if cause is None or isinstance(cause, typer.Exit):
        return
    describe = getattr(cause, "format_message", cause.__str__)
    print_json({"error": describe()})
