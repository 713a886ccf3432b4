"""`twinrig doctor`."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.messages.terminal import command, say, say_json, tell

if TYPE_CHECKING:
    from controller.doctor import Diagnosis
    from controller.doctor.stepping.cascade import Bounds

ORDER = 50

_WIDTH = 100
_CURVES_SHOWN = 40


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.BENCH)(command(doctor))


def doctor(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    no_clock: Annotated[
        bool, typer.Option("--no-clock", help="Make only the checks that step no edge.")
    ] = False,
    no_curves: Annotated[
        bool, typer.Option("--no-curves", help="Leave out the decision curves.")
    ] = False,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Find what is wrong with the rig, and where. Steps the edges, and puts them back."""
    from controller.edges.measuring.measure import check_measurable
    from controller.messages.wording import bench_text
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    stages: set[str] = set()

    def progress(stage: str, fraction: float) -> None:
        if stage not in stages and fraction < 1:
            stages.add(stage)
            tell(f"{fraction:4.0%}  {stage}")

    spec = load_rig(rig)
    check_measurable(spec)
    with Session.open(spec, seed=seed, patched=patched) as session:
        tell(f"Examining {spec.name} ({bench_text(spec.simulated)}).")
        diagnosis = session.doctor(progress=progress, clock=not no_clock, curves=not no_curves)
    if as_json:
        say_json({**diagnosis.document(), "rig": spec.name, "simulated": spec.simulated})
    else:
        say("\n".join([*_figures(diagnosis), *_curves(diagnosis), *_verdict(diagnosis)]))
    return 0 if diagnosis.ok else 1


def _figures(diagnosis: "Diagnosis") -> Iterator[str]:
    from controller.messages.wording import duration_text

    yield ""
    if diagnosis.read_noise_volts is not None:
        yield f"Read noise          {1e3 * diagnosis.read_noise_volts:.2f} mV"
    if diagnosis.settling:
        yield f"Settled             within {1e3 * diagnosis.settling.enough_s:.3g} ms"
    if cascade := diagnosis.cascade:
        yield f"Direction latched   {_bounds(cascade.latch)}"
        yield f"Step made           {_bounds(cascade.step)}"
        yield f"Fastest safe clock  {cascade.fastest_safe_hz:.0f} Hz, as far as this link can show"
    yield f"Clocks sent         {diagnosis.clocks}"
    if diagnosis.not_put_back:
        yield f"NOT PUT BACK        {', '.join(diagnosis.not_put_back)}"
    if diagnosis.unverified:
        yield f"Back by count only  {', '.join(diagnosis.unverified)}"
    yield f"Rig time            {duration_text(diagnosis.rig_time_s)}"


def _bounds(bounds: "Bounds") -> str:
    start = f"{1e3 * bounds.after_s:.3g} to" if bounds.after_s > 1e-5 else "within"
    return f"{start} {1e3 * bounds.by_s:.3g} ms from the trigger"


def _curves(diagnosis: "Diagnosis") -> Iterator[str]:
    curves = list(diagnosis.curves.values())
    if not curves:
        return
    width = max(len("Edge"), *(len(curve.edge) for curve in curves))
    yield f"\n{'Edge':{width}}   Offset, mV    Width, mV  (of its decision curve)"
    for curve in curves[:_CURVES_SHOWN]:
        offset = f"{1e3 * curve.offset_volts:+5.1f} ± {1e3 * curve.offset_sigma_volts:3.1f}"
        yield f"{curve.edge:{width}}  {offset}  {1e3 * curve.width_volts:5.1f} ± {1e3 * curve.width_sigma_volts:3.1f}"
    if len(curves) > _CURVES_SHOWN:
        yield f"and {len(curves) - _CURVES_SHOWN} more, which --json lists"


def _verdict(diagnosis: "Diagnosis") -> Iterator[str]:
    yield ""
    for skipped in diagnosis.skipped:
        yield textwrap.fill(
            f"Skipped ({skipped.check}): {skipped.why}.", _WIDTH, subsequent_indent="  "
        )
    for note in diagnosis.notes:
        yield textwrap.fill(f"Note: {note}", _WIDTH, subsequent_indent="  ")
    for found in diagnosis.findings:
        yield f"FAULT  {found.kind} at {found.where}"
        yield textwrap.fill(
            found.advice,
            _WIDTH,
            initial_indent="  ",
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
    if diagnosis.ok:
        yield (
            "No fault found by the checks that were made."
            if diagnosis.skipped
            else "No fault found."
        )
