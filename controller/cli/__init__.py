"""The `twinrig` command. Each module in `commands` adds its own, and imports what is heavy only when run."""

import importlib
import os
import pkgutil
import sys
from typing import Annotated

import typer

from controller.cli import commands
from controller.messages.terminal import say_json


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"twinrig {version('twinrig')}")
        raise typer.Exit


def make_app() -> typer.Typer:
    app = typer.Typer(
        name="twinrig", add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )

    @app.callback()
    def twinrig(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
    ) -> None:
        """Supervise a twin resistor network that trains itself. Try: twinrig demo"""

    modules = [
        importlib.import_module(f"{commands.__name__}.{m.name}")
        for m in pkgutil.iter_modules(commands.__path__)
    ]
    for module in sorted(modules, key=lambda module: module.ORDER):
        module.register(app)
    return app


def main() -> None:
    # The matrices are small: starting BLAS threads takes longer than they could ever save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        make_app()(prog_name="twinrig")
    except SystemExit as exit_:
        # A command reports its own errors. This is for the flags that were refused before one began.
        if (
            exit_.code == 2
            and "--json" in sys.argv
            and (usage := exit_.__context__)
            and not isinstance(usage, typer.Exit)
        ):
            say_json({"error": getattr(usage, "format_message", usage.__str__)()})
        raise
    except KeyboardInterrupt:
        sys.exit(130)
