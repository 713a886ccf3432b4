"""`twinrig doctor`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.cli.registering import BENCH, add_commands
from controller.messages.terminal import print_json, print_message, print_result
from controller.messages.wording import bench_text, duration_text, wrapped

if TYPE_CHECKING:
    from controller.doctor import Diagnosis
    from controller.doctor.stepping.cascade import Bounds

ORDER = 50

#: The table of decision curves is cut short here, at about one screen.
_MOST_CURVES = 40
#: A lower bound on a time that is no later than this is not worth showing.
_AT_ONCE_S = 1e-5


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, BENCH, doctor)


def doctor(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    no_clock: Annotated[
        bool, typer.Option("--no-clock", help="Make only the checks that step no edge.")
    ] = False,
    no_curves: Annotated[
        bool, typer.Option("--no-curves", help="Leave out the decision curves.")
    ] = False,
    watch_s: Annotated[
        float | None,
        typer.Option(
            "--watch", metavar="SECONDS", help="How long to watch for a loose contact (11 s)."
        ),
    ] = None,
    patched: options.PatchedOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Find what is wrong with the rig, and where. Steps the edges, and puts them back."""
    from controller.doctor.wiring.contacts import WATCH_S
    from controller.edges.measuring.measure import check_measurable
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    announced: set[str] = set()

    def announce_stage(stage: str, fraction: float) -> None:
        if stage not in announced and fraction < 1:
            announced.add(stage)
            print_message(wrapped(f"{fraction:4.0%}  {stage}"))

    spec = load_rig(rig)
    check_measurable(spec)
    with Session.open(spec, seed=seed, patched=patched) as session:
        print_message(f"Examining {spec.name} ({bench_text(spec.simulated)}).")
        diagnosis = session.doctor(
            progress=announce_stage,
            clock=not no_clock,
            curves=not no_curves,
            watch_s=WATCH_S if watch_s is None else watch_s,
        )
    if as_json:
        print_json({**diagnosis.document(), "rig": spec.name, "simulated": spec.simulated})
    else:
        print_result(
            "\n".join(
                [*_figure_lines(diagnosis), *_curve_lines(diagnosis), *_verdict_lines(diagnosis)]
            )
        )
    return 0 if diagnosis.ok else 1


def _figure_lines(diagnosis: "Diagnosis") -> Iterator[str]:
    yield ""
    if diagnosis.read_noise_volts is not None:
        yield f"Read noise          {1e3 * diagnosis.read_noise_volts:.2f} mV"
    if diagnosis.settling:
        yield f"Settled             within {1e3 * diagnosis.settling.enough_s:.3g} ms"
    cascade = diagnosis.cascade
    if cascade is not None:
        yield f"Direction latched   {_bounds_text(cascade.latch)}"
        yield f"Step made           {_bounds_text(cascade.step)}"
        yield f"Fastest safe clock  {cascade.fastest_safe_hz:.0f} Hz, as far as this link can show"
    yield f"Clocks sent         {diagnosis.clocks}"
    if diagnosis.not_put_back:
        yield f"NOT PUT BACK        {', '.join(diagnosis.not_put_back)}"
    if diagnosis.unverified:
        yield f"NOT SEEN TO BE BACK {', '.join(diagnosis.unverified)}"
    yield f"Rig time            {duration_text(diagnosis.rig_time_s)}"


def _bounds_text(bounds: "Bounds") -> str:
    latest = f"{1e3 * bounds.by_s:.3g} ms from the trigger"
    if bounds.after_s > _AT_ONCE_S:
        return f"{1e3 * bounds.after_s:.3g} to {latest}"
    return f"within {latest}"


def _curve_lines(diagnosis: "Diagnosis") -> Iterator[str]:
    curves = list(diagnosis.curves.values())
    if not curves:
        return
    name_width = max(len("Edge"), *(len(curve.edge) for curve in curves))
    yield f"\n{'Edge':{name_width}}   Offset, mV    Width, mV  (of its decision curve)"
    for curve in curves[:_MOST_CURVES]:
        offset = f"{1e3 * curve.offset_volts:+5.1f} ± {1e3 * curve.offset_sigma_volts:3.1f}"
        width = f"{1e3 * curve.width_volts:5.1f} ± {1e3 * curve.width_sigma_volts:3.1f}"
        yield f"{curve.edge:{name_width}}  {offset}  {width}"
    if len(curves) > _MOST_CURVES:
        yield f"and {len(curves) - _MOST_CURVES} more, which --json lists"


def _verdict_lines(diagnosis: "Diagnosis") -> Iterator[str]:
    yield ""
    for skipped in diagnosis.skipped:
        yield wrapped(f"Skipped ({skipped.check}): {skipped.why}.", break_on_hyphens=True)
    for note in diagnosis.notes:
        yield wrapped(f"Note: {note}", break_on_hyphens=True)
    for finding in diagnosis.findings:
        yield f"FAULT  {finding.kind} at {finding.where}"
        yield wrapped(finding.advice, first_indent="  ")

    verdict = diagnosis.verdict.capitalize()
    if diagnosis.ok and diagnosis.skipped:
        yield f"{verdict} by the checks that were made."
    else:
        yield f"{verdict}."
    if diagnosis.not_put_back or diagnosis.unverified:
        yield "The trained state may have changed. Test it, or restore a snapshot."
