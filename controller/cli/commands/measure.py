"""`twinrig measure` and `twinrig calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.progress import showing_progress
from controller.messages.terminal import command, quoted, say, say_json

ORDER = 55


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.BENCH)(command(measure))
    app.command(rich_help_panel=options.BENCH)(command(calibrate))


def measure(
    rig: options.RigOption = None,
    calibration: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the scale from a file that `twinrig calibrate` wrote."
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="EDGE=OHMS", help="Take the scale from a known resistor, such as A-B=47k."
        ),
    ] = None,
    known_steps: Annotated[
        bool,
        typer.Option(
            "--known-steps", help="Take the scale from steps. This sends clocks, and undoes them."
        ),
    ] = False,
    patience: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, help="The longest to average for edges that are hard to see."
        ),
    ] = 20.0,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Measure every edge's resistance in both twins, with no clock."""
    from controller.cli.edges import about, measurement_text
    from controller.edges.measuring.measure import fault_in
    from controller.edges.scale.sources import check_sources
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    known = _parse_reference(reference)
    check_sources(spec, calibration, known, known_steps)
    with (
        Session.open(spec, seed=seed, patched=patched) as session,
        showing_progress(may_ask=spec.wiring.manual) as progress,
    ):
        result = session.measure(
            calibration=calibration,
            reference=known,
            clock=known_steps,
            patience_s=patience,
            progress=progress,
        )
    no_scale = result.scale == "relative" and bool(calibration or known or known_steps)
    ok = result.complete and not (fault_in(result) or result.off_by_codes or no_scale)
    if as_json:
        say_json({"ok": ok, **about(spec), **result.document()})
    else:
        say(measurement_text(spec, result))
    return int(not ok)


def calibrate(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The calibration to write.", show_default=False)
    ],
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure boards that were just powered up, so that later measurements have a scale."""
    from controller.cli.edges import about, heading, note_lines
    from controller.edges.snapshot_file import check_writable
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    check_writable(file, "calibration", spec)
    with (
        Session.open(spec, seed=seed, patched=patched) as session,
        showing_progress(may_ask=spec.wiring.manual) as progress,
    ):
        result = session.calibrate(file, progress=progress)
    if as_json:
        say_json({"ok": True, "file": str(file.absolute()), **about(spec), **result.document()})
        return
    lines = [
        f"{heading(spec)}: calibrated, taking every edge to be at its power-up code.",
        *note_lines(result.notes),
    ]
    say("\n".join([*lines, f"To use it: twinrig measure --calibration {quoted(file)}"]))


def _parse_reference(text: str | None) -> tuple[str, float] | None:
    from drivers.errors import InputError

    if text is None:
        return None
    edge, _, value = (part.strip() for part in text.partition("="))
    factor = {"k": 1e3, "K": 1e3, "M": 1e6}.get(value[-1:])
    try:
        return edge, float(value[:-1]) * factor if factor else float(value)
    except ValueError:
        raise InputError(
            f"--reference: {text!r} is not an edge and its ohms; write it like A-B=47k"
        ) from None
