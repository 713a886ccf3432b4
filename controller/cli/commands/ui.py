"""`twinrig ui`."""

import sys

import typer

from controller.cli import options
from controller.cli.output import command, quoted, tell

ORDER = 5


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(ui))


def ui(rig: options.RigOption = None, seed: options.SeedOption = 0, patched: options.PatchedOption = False) -> int:
    """Watch and steer the rig in a full-screen terminal UI."""
    from controller.tui.lifetime import run_ui
    from controller.tui.rig.owner import Owner
    from controller.wording import short_path
    from drivers.devices import make_devices
    from drivers.errors import InputError
    from drivers.rigfile import load_rig

    spec = load_rig(rig)
    make_devices(spec, seed)  # This opens nothing. A mistake in the rig file is better told before the screen.
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        raise InputError("the UI needs a terminal; over SSH use `ssh -t`, and in a script use `twinrig train`")
    owner = Owner(spec, seed=seed, patched=patched)
    status = run_ui(owner)
    if (run := owner.view.run) is not None and not run.finished:
        tell(f"Stopped at step {run.summary.steps}. To go on: twinrig resume {quoted(short_path(run.path))}")
    if owner.closing_error is not None:
        raise owner.closing_error
    if not owner.view.connected and owner.view.fault:
        tell(f"error: {owner.view.fault}")
        return status or 3
    return status
