"""`twinrig tune`."""

import textwrap

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.messages.terminal import command, say, say_json

ORDER = 45
_WIDTH = 100


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.BENCH)(command(tune))


def tune(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the bench's own errors, for later commands to allow for. Sends no clock."""
    from controller.cli.edges import about, heading
    from controller.messages.wording import duration_text, short_path
    from controller.session import Session
    from controller.tuning.findings import tuning_lines
    from controller.tuning.tune import check_tunable
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    check_tunable(spec)
    with (
        Session.open(spec, seed=seed, patched=patched) as session,
        showing_progress(may_ask=spec.wiring.manual) as progress,
    ):
        tuning = session.tune(progress=progress)
    assert spec.tuning_path is not None
    if as_json:
        say_json({"ok": True, "file": str(spec.tuning_path), **about(spec), **tuning.document()})
        return
    say(f"{heading(spec)}: tuned in {duration_text(tuning.rig_time_s)} of rig time, with no clock.")
    say("\n".join(f"  {line}" for line in tuning_lines(spec, tuning)))
    for advice in tuning.advice:
        say(
            textwrap.fill(
                f"Advice: {advice}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False
            )
        )
    say(f"Kept in {short_path(spec.tuning_path)}. Later commands on this rig use it by themselves.")
