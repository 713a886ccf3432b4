"""`twinrig train` and `twinrig resume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_json, print_message, print_result
from controller.messages.wording import bench_text, duration_text
from controller.tasks.choices import Method, Sampling
from controller.training import defaults

if TYPE_CHECKING:
    from controller.training.preparing import PreparedRun
    from drivers.spec.rig_file import RigSpec

ORDER = 10


def register(app: typer.Typer) -> None:
    """Add this module's commands to `twinrig`."""
    add_commands(app, TRAINING, train, resume)


# A setting that is not typed is None, so that it hides nothing in the task file or the rig file.
def train(
    context: typer.Context,
    task: options.TaskArgument,
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="The number of steps, in place of the task's own."),
    ] = None,
    method: Annotated[
        Method | None,
        typer.Option(
            help="paper is the paper's rule alone, standard keeps edges off code 0, "
            f"and best learns the most. Default: {defaults.METHOD}."
        ),
    ] = None,
    eta: Annotated[float | None, typer.Option(metavar="X", help="The nudge, in (0, 1].")] = None,
    eta_schedule: Annotated[
        str | None,
        typer.Option(
            metavar="STEP:X,...", help="The nudge at these steps, and on straight lines between."
        ),
    ] = None,
    eval_every: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"Steps between tests; 0 for start and end only. Default: {defaults.EVAL_EVERY}.",
        ),
    ] = None,
    eval: Annotated[
        defaults.Eval | None,
        typer.Option(
            "--eval",
            help="full probes every test row; basis probes each input once and infers the rest. "
            f"Default: {defaults.EVAL}.",
        ),
    ] = None,
    sampling: Annotated[
        Sampling | None,
        typer.Option(
            help=f"hard favours the examples that are most wrong. Default: {defaults.SAMPLING}."
        ),
    ] = None,
    least_nudge_volts: Annotated[
        float | None, typer.Option(metavar="V", help="Lengthen any shorter nudge to this.")
    ] = None,
    stop_at: Annotated[
        float | None,
        typer.Option(
            metavar="ERROR",
            help="Stop the clock at this training error; exit 1 if it is not reached.",
        ),
    ] = None,
    stop_after: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="After N steps, stop the clock at a training error as low as any before.",
        ),
    ] = None,
    stop_easing: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="Each further step raises the error that --stop-after accepts by this share. "
            f"Default: {defaults.STOP_EASING}.",
        ),
    ] = None,
    measure_every: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Steps between records of every edge's resistance; 0 for none. "
            f"Default: {defaults.MEASURE_EVERY}.",
        ),
    ] = None,
    snapshot_every: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Steps between snapshots, which let resume recover from a power loss; 0 for none. "
            f"Default: {defaults.SNAPSHOT_EVERY}.",
        ),
    ] = None,
    end_on_best: Annotated[
        bool | None,
        typer.Option(
            "--end-on-best/--no-end-on-best",
            help="At the end, steer back to the state with the least training error.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run directory. Default: a new one in runs."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and estimate the time; touch nothing.")
    ] = False,
    patched: options.PatchedOption = False,
    detach: options.DetachOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Train the network on a task. The task file, the rig file and the method may set defaults."""
    from controller.cli.follow import follow
    from controller.records.layout import ANY_NEW_RUN
    from controller.session import Session
    from controller.tasks.task import load_task
    from controller.training.preparing import prepare_run
    from controller.training.settings import Settings
    from drivers.spec.rig_file import load_rig

    loaded = load_task(task)
    spec = load_rig(rig, default=loaded.default_rig)
    given = {name: context.params[name] for name in Settings.model_fields}
    given["eta_schedule"] = _parse_schedule(eta_schedule)
    prepared = prepare_run(loaded, spec, out=out or ANY_NEW_RUN, **given)

    if dry_run:
        _report_dry_run(prepared, spec, as_json=as_json)
        return 0
    if detach:
        return _detach(context, as_json=as_json)
    return follow(
        lambda: Session.open(spec, seed=seed, patched=patched),
        lambda session: session.start(loaded, out=out, **given),
        as_json=as_json,
    )


def resume(
    context: typer.Context,
    run_dir: options.RunArgument,
    rig: options.RunRigOption = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="A new total, to train for longer.")
    ] = None,
    force: options.ForceOption = False,
    patched: options.PatchedOption = False,
    detach: options.DetachOption = False,
    as_json: options.JsonOption = False,
) -> int:
    """Go on with a run after any stop."""
    from controller.cli.follow import follow, report_run
    from controller.records.run import load_run
    from controller.records.summary import FINISHED
    from controller.resuming.resume import check_run, rig_of
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    run = load_run(run_dir)
    finished = run.info["status"] in FINISHED
    if finished and (steps is None or steps <= run.summary.steps):
        print_message("This run has finished. To train it for longer, give a larger --steps.")
        return report_run(run, as_json=as_json)

    spec = load_rig(rig) if rig else rig_of(run)
    check_run(run, spec)
    if detach:
        return _detach(context, as_json=as_json)
    return follow(
        lambda: Session.open(spec, seed=run.info["seed"], patched=patched),
        lambda session: session.reopen(run, steps=steps, force=force),
        as_json=as_json,
    )


def _detach(context: typer.Context, *, as_json: bool) -> int:
    from controller.cli.detach import detach

    return detach(context, as_json=as_json)


def _parse_schedule(text: str | None) -> list[tuple[int, float]] | None:
    """Return the points of step and eta that a text such as "0:0.5,300:0.1" gives."""
    from drivers.errors import InputError

    if text is None:
        return None
    try:
        points = [point.split(":") for point in text.split(",")]
        return [(int(step), float(eta)) for step, eta in points]
    except ValueError:
        raise InputError(
            f"--eta-schedule: {text!r} is not a schedule; write it like 0:0.5,300:0.1"
        ) from None


def _report_dry_run(prepared: "PreparedRun", spec: "RigSpec", *, as_json: bool) -> None:
    """Print how long the run would take, and which cables it would need."""
    from controller.training.duration import estimate_run
    from drivers.spec.patching import Request, plan_patch

    task = prepared.task
    settings = prepared.settings
    estimate = estimate_run(task, spec, settings)
    cables = plan_patch(spec, both=task.inputs, clamped=task.output_nodes).cables

    warnings = list(prepared.warnings)
    if settings.tracks_edges:
        warnings.append(
            "the estimate leaves out measuring the edges, which takes seconds each time"
        )
    for warning in warnings:
        print_message(f"warning: {warning}")

    if as_json:
        document = {
            "ok": True,
            "dry_run": True,
            "task": task.name,
            "rig": spec.name,
            "simulated": spec.simulated,
            "steps": settings.steps,
            "estimated_s": estimate.seconds,
            "advice": estimate.advice,
            "warnings": warnings,
            "patch": [cable._asdict() for cable in cables],
        }
        print_json(document)
        return

    print_result(
        f"{task.name} fits {spec.name} ({bench_text(spec.simulated)}). Nothing was touched."
    )
    print_result(f"Inputs {', '.join(task.inputs)}; outputs {', '.join(task.outputs)}.")
    print_result(
        f"Estimated rig time for {settings.steps:,} steps: {duration_text(estimate.seconds)}, "
        f"at {spec.timing.call_s * 1e3:g} ms a device call."
    )
    if settings.stop_after or settings.stop_at is not None:
        print_result("The clock may be stopped sooner.")
    if estimate.advice:
        print_result(f"Note: {estimate.advice}.")
    if cables:
        print_result(str(Request("It needs this patch:", cables)))
