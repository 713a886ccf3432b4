"""`twinrig measure` and `twinrig calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.progress import session_with_progress
from controller.cli.registering import BENCH, add_commands
from controller.messages.terminal import print_json, print_result, quoted

ORDER = 55

#: The letters that may follow the number in `--reference`, and the ohms that each stands for.
_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6}


def register(app: typer.Typer) -> None:
    """Add this module's commands to `twinrig`."""
    add_commands(app, BENCH, measure, calibrate)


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
    from controller.cli.edges import measurement_text, rig_keys
    from controller.edges.measuring.measure import fault_in
    from controller.edges.scale.sources import check_sources
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    known_resistor = _parse_reference(reference)
    check_sources(spec, calibration, known_resistor, known_steps)
    with session_with_progress(spec, seed=seed, patched=patched) as (session, progress):
        result = session.measure(
            calibration=calibration,
            reference=known_resistor,
            clock=known_steps,
            patience_s=patience,
            progress=progress,
        )

    wanted_scale = calibration is not None or known_resistor is not None or known_steps
    lacks_scale = wanted_scale and result.scale == "relative"
    ok = result.complete and not (fault_in(result) or result.off_by_codes or lacks_scale)
    if as_json:
        print_json({"ok": ok, **rig_keys(spec), **result.document()})
    else:
        print_result(measurement_text(spec, result))
    return 0 if ok else 1


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The calibration to write.")],
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure boards that were just powered up, so that later measurements have a scale."""
    from controller.cli.edges import heading, note_lines, rig_keys
    from controller.edges.snapshot_file import check_writable
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    check_writable(file, "calibration", spec)
    with session_with_progress(spec, seed=seed, patched=patched) as (session, progress):
        result = session.calibrate(file, progress=progress)
    if as_json:
        print_json(
            {"ok": True, "file": str(file.absolute()), **rig_keys(spec), **result.document()}
        )
        return
    lines = [
        f"{heading(spec)}: calibrated, taking every edge to be at its power-up code.",
        *note_lines(result.notes),
        f"To use it: twinrig measure --calibration {quoted(file)}",
    ]
    print_result("\n".join(lines))


def _parse_reference(text: str | None) -> tuple[str, float] | None:
    """Return the edge and the ohms that a text such as "A-B=47k" gives."""
    from drivers.errors import InputError

    if text is None:
        return None
    edge, _, ohms = text.partition("=")
    ohms = ohms.strip()
    multiplier = 1.0
    if ohms[-1:] in _MULTIPLIERS:
        multiplier = _MULTIPLIERS[ohms[-1]]
        ohms = ohms[:-1]
    try:
        return edge.strip(), float(ohms) * multiplier
    except ValueError:
        raise InputError(
            f"--reference: {text!r} is not an edge and its ohms; write it like A-B=47k"
        ) from None
