"""`twinrig safe` and `twinrig reset`."""

import typer

from controller.cli import options
from controller.cli.registering import BENCH, add_commands
from controller.messages.terminal import print_json, print_result

ORDER = 70


def register(app: typer.Typer) -> None:
    """Add this module's commands to `twinrig`."""
    add_commands(app, BENCH, safe, reset)


def safe(
    rig: options.RigOption = None, seed: options.SeedOption = 0, as_json: options.JsonOption = False
) -> None:
    """Put every output at 0 V, as after a hard kill. The edges keep their state."""
    from controller.session import Session

    # Opening a session puts the outputs at 0 V, so there is nothing more to do in it.
    with Session.open(rig, seed=seed) as session:
        spec = session.rig.spec
        devices = session.rig.identities
        may_have_stepped = session.rig.opening_may_step
    if as_json:
        print_json(
            {
                "ok": True,
                "simulated": spec.simulated,
                "devices": devices,
                "may_have_stepped": may_have_stepped,
            }
        )
    elif may_have_stepped:
        print_result(
            f"{spec.name}: every output is at 0 V. "
            "If the trigger's instrument restarted, the boards may have stepped."
        )
    else:
        print_result(f"{spec.name}: every output is at 0 V. The trigger was not moved.")


def reset(
    rig: options.RigOption = None, seed: options.SeedOption = 0, as_json: options.JsonOption = False
) -> None:
    """Power-cycle the boards, signals first. Every edge forgets its training."""
    from controller.session import Session

    with Session.open(rig, seed=seed) as session:
        session.reset()
    spec = session.rig.spec
    if as_json:
        print_json({"ok": True, "simulated": spec.simulated})
    else:
        print_result(
            f"{spec.name}: the boards were switched off and on. Every edge is at mid-scale."
        )
