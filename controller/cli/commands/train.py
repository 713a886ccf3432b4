"""`twinrig train` and `twinrig resume`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.messages.terminal import command, say, say_json, tell

if TYPE_CHECKING:
    from controller.tasks.task import Task
    from controller.training.settings import Settings
    from drivers.spec.rig_file import RigSpec

ORDER = 10


class Sampling(StrEnum):
    SHUFFLED = "shuffled"
    HARD = "hard"


class Method(StrEnum):
    STANDARD = "standard"
    PAPER = "paper"
    BEST = "best"


class Eval(StrEnum):
    FULL = "full"
    BASIS = "basis"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(train))
    app.command(rich_help_panel=options.TRAINING)(command(resume))


def train(
    context: typer.Context,
    task: options.TaskArgument,
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="In place of the task's own.")
    ] = None,
    method: Annotated[
        Method | None,
        typer.Option(
            help="paper is the paper's rule alone, standard keeps edges off code 0, and best learns the most."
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
        int, typer.Option(metavar="N", help="Steps between tests; 0 for start and end only.")
    ] = 1,
    eval: Annotated[
        Eval,
        typer.Option("--eval", help="Probe every test row, or each input once and infer the rest."),
    ] = Eval.FULL,
    sampling: Annotated[
        Sampling | None, typer.Option(help="hard favours the examples that are most wrong.")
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
        typer.Option(metavar="X", help="The share by which each step after those N eases that."),
    ] = None,
    measure_every: Annotated[
        int,
        typer.Option(
            metavar="N", help="Steps between records of every edge's resistance; 0 for none."
        ),
    ] = 0,
    snapshot_every: Annotated[
        int,
        typer.Option(
            metavar="N", help="Steps between snapshots, which let resume recover from a power loss."
        ),
    ] = 0,
    end_on_best: Annotated[
        bool,
        typer.Option(
            "--end-on-best/--no-end-on-best",
            help="At the end, steer back to the state with the least training error.",
        ),
    ] = False,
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
    """Train the network on a task. A rig file's training table can change these defaults."""
    from controller.cli.follow import follow
    from controller.session import Session
    from controller.tasks.task import load_task
    from controller.training.preparing import prepare_run
    from controller.training.settings import Settings
    from drivers.spec.rig_file import load_rig

    loaded = load_task(task)
    spec = load_rig(rig, default=loaded.default_rig)
    given = options.typed(context, Settings.model_fields)
    given["seed"] = seed
    given["eta_schedule"] = _parse_schedule(eta_schedule)
    prepared = prepare_run(loaded, spec, out=out or Path("runs", "new"), **given)
    if dry_run:
        _dry_run(loaded, spec, prepared.settings, prepared.warnings, as_json=as_json)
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
    from controller.cli.follow import conclude, follow
    from controller.records.run import load_run
    from controller.resuming.resume import check_run, rig_of
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    run = load_run(run_dir)
    if run.info["status"] in ("completed", "reached") and (
        steps is None or steps <= run.summary.steps
    ):
        tell("This run has finished. To train it for longer, give a larger --steps.")
        return conclude(run, as_json=as_json)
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
    from drivers.errors import InputError

    if text is None:
        return None
    try:
        return [
            (int(step), float(eta)) for step, eta in (point.split(":") for point in text.split(","))
        ]
    except ValueError:
        raise InputError(
            f"--eta-schedule: {text!r} is not a schedule; write it like 0:0.5,300:0.1"
        ) from None


def _dry_run(
    task: "Task", spec: "RigSpec", settings: "Settings", warnings: list[str], *, as_json: bool
) -> None:
    from controller.messages.wording import bench_text, duration_text
    from controller.training.duration import estimate_run
    from drivers.spec.patching import Request, plan_patch

    seconds, advice = estimate_run(task, spec, settings)
    cables = plan_patch(spec, both=task.inputs, clamped=task.output_nodes).cables
    if settings.tracks_edges:
        warnings = [
            *warnings,
            "the estimate leaves out measuring the edges, which takes seconds each time",
        ]
    for warning in warnings:
        tell(f"warning: {warning}")
    if as_json:
        checked = {
            "ok": True,
            "dry_run": True,
            "task": task.name,
            "rig": spec.name,
            "simulated": spec.simulated,
        }
        patch = [cable._asdict() for cable in cables]
        estimate = {"steps": settings.steps, "estimated_s": seconds, "advice": advice}
        say_json({**checked, **estimate, "warnings": warnings, "patch": patch})
        return
    say(f"{task.name} fits {spec.name} ({bench_text(spec.simulated)}). Nothing was touched.")
    say(f"Inputs {', '.join(task.inputs)}; outputs {', '.join(task.outputs)}.")
    call = f"{spec.timing.call_s * 1e3:g} ms a device call"
    say(f"Estimated rig time for {settings.steps:,} steps: {duration_text(seconds)}, at {call}.")
    if settings.stop_after or settings.stop_at is not None:
        say("The clock may be stopped sooner.")
    if advice:
        say(f"Note: {advice}.")
    if cables:
        say(str(Request("It needs this patch:", cables)))
