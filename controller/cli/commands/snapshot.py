"""`twinrig save`, `twinrig restore` and `twinrig align`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.cli.progress import session_with_progress
from controller.cli.registering import BENCH, add_commands
from controller.messages.terminal import print_json, print_message, print_result, quoted

if TYPE_CHECKING:
    from controller.edges.restoration import Restoration
    from drivers.spec.rig_file import RigSpec

ORDER = 60


def register(app: typer.Typer) -> None:
    """Add this module's commands to `twinrig`."""
    add_commands(app, BENCH, save, restore, align)


def save(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The snapshot to write.")],
    rig: options.RigOption = None,
    no_clock: Annotated[
        bool,
        typer.Option(
            "--no-clock", help="Keep ratios only, without stepping some edges down and back."
        ),
    ] = False,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Keep the network's state in a file. The network is left as it was."""
    from controller.cli.edges import heading, note_lines, rig_keys
    from controller.edges.snapshot_file import check_writable
    from controller.edges.steering.engine import steering_needs
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    check_writable(file, "snapshot", spec)
    _warn_if_no_state_file(spec)
    with session_with_progress(spec, seed=seed, patched=patched) as (session, progress):
        state = session.save(file, clock=not no_clock, progress=progress)

    # Where only ratios were asked for, or can be had, it is enough that they were confirmed.
    ratios_only = no_clock or bool(steering_needs(spec))
    ok = (state.measured if ratios_only else state.complete) and not state.off_by_codes
    if as_json:
        print_json({"ok": ok, "file": str(file.absolute()), **rig_keys(spec), **state.document()})
    else:
        clocks = "No clock was sent"
        if state.clocks:
            clocks = f"{state.clocks} clocks stepped edges away and back"
        rig_option = f" --rig {quoted(rig)}" if rig else ""
        saved = f"saved {len(state.edges)} edges"
        if not ok and not state.complete:
            saved += ", but the snapshot is NOT complete"
        lines = [
            f"{heading(spec)}: {saved}. {clocks}.",
            *note_lines(state.notes),
            f"To write it back: twinrig restore {quoted(file)}{rig_option}",
        ]
        print_result("\n".join(lines))
    return 0 if ok else 1


def restore(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A snapshot from `twinrig save`."),
    ],
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Steer the edges back to a saved state; exit 1 if any ends more than a code off."""
    from controller.edges.snapshot_file import read_stored
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    read_stored(file, "snapshot", spec)  # A bad file is refused before the rig is opened.
    _warn_if_no_state_file(spec)
    with session_with_progress(spec, seed=seed, patched=patched) as (session, progress):
        result = session.restore(file, progress=progress)
    return _report_restoration(spec, result, "restored", as_json=as_json)


def align(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Bring twins that have drifted apart back together, at the free twin's state."""
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    with session_with_progress(spec, seed=seed, patched=patched) as (session, progress):
        result = session.align(progress=progress)
    return _report_restoration(spec, result, "aligned", as_json=as_json)


def _report_restoration(spec: "RigSpec", result: "Restoration", done: str, *, as_json: bool) -> int:
    """Print whether the edges were `done` ("restored" or "aligned"), and return the exit status."""
    from controller.cli.edges import heading, note_lines, rig_keys

    if as_json:
        print_json({**rig_keys(spec), **result.document()})
    else:
        verdict = done if result.ok else f"NOT {done}"
        lines = [f"{heading(spec)}: {verdict}: {result.summary}.", *note_lines(result.notes)]
        print_result("\n".join(lines))
    return 0 if result.ok else 1


def _warn_if_no_state_file(spec: "RigSpec") -> None:
    has_state_file = any(key.strip().lower() == "state_file" for key in spec.sim)
    if spec.in_process and not has_state_file:
        print_message(
            f"warning: {spec.name} powers up afresh for each command; "
            "give it a [sim] state_file to keep its edges"
        )
