"""The `twinrig` command. Each module in `commands` adds its own, and imports what is heavy only when run."""

import importlib
import os
import pkgutil
from typing import Annotated

import typer

from controller.cli import commands


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"twinrig {version('twinrig')}")
        raise typer.Exit


def make_app() -> typer.Typer:
    app = typer.Typer(name="twinrig", add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def twinrig(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        """Supervise a twin resistor network that trains itself. Try: twinrig train iris"""

    modules = [
        importlib.import_module(f"{commands.__name__}.{m.name}") for m in pkgutil.iter_modules(commands.__path__)
    ]
    for module in sorted(modules, key=lambda module: module.ORDER):
        module.register(app)
    return app


def main() -> None:
    # The matrices are small: starting BLAS threads takes longer than they could ever save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    make_app()(prog_name="twinrig")
