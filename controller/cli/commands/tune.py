"""`twinrig tune`."""

import typer

from controller.cli import options
from controller.cli.progress import session_with_progress
from controller.cli.registering import BENCH, add_commands
from controller.messages.terminal import print_json, print_result

ORDER = 45


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, BENCH, tune)


def tune(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the bench's own errors, for later commands to allow for. Sends no clock."""
    from controller.cli.edges import heading, rig_keys
    from controller.messages.wording import duration_text, short_path, wrapped
    from controller.tuning.findings import tuning_lines
    from controller.tuning.tune import check_tunable
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    check_tunable(spec)
    with session_with_progress(spec, seed=seed, patched=patched) as (session, progress):
        tuning = session.tune(progress=progress)
    assert spec.tuning_path is not None
    if as_json:
        print_json(
            {"ok": True, "file": str(spec.tuning_path), **rig_keys(spec), **tuning.document()}
        )
        return

    print_result(
        f"{heading(spec)}: tuned in {duration_text(tuning.rig_time_s)} of rig time, with no clock."
    )
    print_result("\n".join(f"  {line}" for line in tuning_lines(spec, tuning)))
    for advice in tuning.advice:
        print_result(wrapped(f"Advice: {advice}"))
    print_result(
        f"Kept in {short_path(spec.tuning_path)}. Later commands on this rig use it by themselves."
    )
