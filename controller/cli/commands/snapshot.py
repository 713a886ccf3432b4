"""`twinrig save`, `twinrig restore` and `twinrig align`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.messages.terminal import command, quoted, say, say_json, tell

if TYPE_CHECKING:
    from controller.edges.restoration import Restoration
    from drivers.spec.rig_file import RigSpec

ORDER = 60


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.BENCH)(command(save))
    app.command(rich_help_panel=options.BENCH)(command(restore))
    app.command(rich_help_panel=options.BENCH)(command(align))


def save(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The snapshot to write.", show_default=False)
    ],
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
    from controller.cli.edges import about, heading, note_lines
    from controller.edges.snapshot_file import check_writable
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    check_writable(file, "snapshot", spec)
    _warn_if_no_state_file(spec)
    with (
        Session.open(spec, seed=seed, patched=patched) as session,
        showing_progress(may_ask=spec.wiring.manual) as progress,
    ):
        state = session.save(file, clock=not no_clock, progress=progress)
    ok = state.complete and not state.off_by_codes
    if as_json:
        say_json({"ok": ok, "file": str(file.absolute()), **about(spec), **state.document()})
    else:
        clocks = (
            f"{state.clocks} clocks stepped edges away and back"
            if state.clocks
            else "No clock was sent"
        )
        lines = [
            f"{heading(spec)}: saved {len(state.edges)} edges. {clocks}.",
            *note_lines(state.notes),
        ]
        say(
            "\n".join(
                [*lines, f"To write it back: twinrig restore {quoted(file)}{_rig_option(rig)}"]
            )
        )
    return int(not ok)


def restore(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A snapshot from `twinrig save`.", show_default=False),
    ],
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Steer the edges back to a saved state; exit 1 if any ends more than a code off."""
    from controller.edges.snapshot_file import read_stored
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    read_stored(file, "snapshot", spec)
    _warn_if_no_state_file(spec)
    with (
        Session.open(spec, seed=seed, patched=patched) as session,
        showing_progress(may_ask=spec.wiring.manual) as progress,
    ):
        result = session.restore(file, progress=progress)
    return _report_restoration(spec, result, "restored", as_json=as_json)


def align(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Bring twins that have drifted apart back together, at the free twin's state."""
    from controller.session import Session

    with (
        Session.open(rig, seed=seed, patched=patched) as session,
        showing_progress(may_ask=session.rig.spec.wiring.manual) as progress,
    ):
        result = session.align(progress=progress)
    return _report_restoration(session.rig.spec, result, "aligned", as_json=as_json)


def _report_restoration(spec: "RigSpec", result: "Restoration", done: str, *, as_json: bool) -> int:
    from controller.cli.edges import about, heading, note_lines

    if as_json:
        say_json({**about(spec), **result.document()})
    else:
        verdict = f"{heading(spec)}: {done if result.ok else f'NOT {done}'}: {result.summary}."
        say("\n".join([verdict, *note_lines(result.notes)]))
    return int(not result.ok)


def _rig_option(rig: str | None) -> str:
    return f" --rig {quoted(rig)}" if rig else ""


def _warn_if_no_state_file(spec: "RigSpec") -> None:
    if spec.in_process and not any(key.strip().lower() == "state_file" for key in spec.sim):
        tell(
            f"warning: {spec.name} powers up afresh for each command; give it a [sim] state_file to keep its edges"
        )
