"""Describe the process that holds a rig, its "owner", as `twinrig status` does.

The owner's card says who it is, and its frame says what it is doing.
"""

from typing import Any

from controller.messages.terminal import quoted
from controller.messages.wording import bench_text, short_path
from controller.watching.endpoint import Card
from controller.watching.finding import owner_document
from controller.watching.frame import Frame, RunView

#: The output of `--json` for a rig that nobody holds. Every other status has the same keys.
FREE: dict[str, Any] = {
    "owner": None,
    "state": "free",
    "task": None,
    "step": None,
    "steps": None,
    "error": None,
    "metric": None,
    "steps_per_second": None,
    "left_s": None,
    "run_dir": None,
    "energised": None,
}


def status_document(card: Card, frame: Frame) -> dict[str, Any]:
    """Describe an owner and its run for the output of `--json`."""
    document = FREE | {"owner": owner_document(card), "state": frame.state}
    if not frame.outputs_unknown:
        document["energised"] = frame.energised
    run = frame.run
    if run is None:
        return document
    return document | {
        "task": run.task.name,
        "step": run.summary.steps,
        "steps": run.settings.steps,
        "error": run.summary.final,
        "metric": run.summary.metric,
        "steps_per_second": run.steps_per_second if frame.running else 0.0,
        "left_s": frame.left_s,
        "run_dir": None if run.path is None else str(run.path),
    }


def how_to_resume(frame: Frame) -> str:
    """Say how to resume the frame's run, or return "" if there is none to go on with."""
    run = frame.run
    if run is None or run.path is None or run.finished:
        return ""
    folder = quoted(short_path(run.path))
    return f"Stopped at step {run.summary.steps}. To go on: twinrig resume {folder}"


def where_next(card: Card) -> str:
    """Say how to watch and to stop a run that has just been left in the background."""
    rig = f"--rig {quoted(card.rig_name)}"
    return (
        f"Process {card.pid} has the run. "
        f"`twinrig ui {rig}` shows it, and `twinrig stop {rig}` ends it."
    )


def status_text(card: Card, frame: Frame) -> str:
    """Describe an owner and its run in a few lines, for a person."""
    rows = {"owner": f"{card} of user {card.user} since {card.since}"}
    if card.detached:
        rows["owner"] += ", in the background"
    if frame.fault:
        rows["fault"] = frame.fault
    if frame.run is not None:
        rows |= _run_rows(frame, frame.run)
    rows["outputs"] = _outputs_text(frame)

    # A line break in a name must not pass for the start of a row.
    lines = [f"  {name:<8} {text}".replace("\n", "\\n") for name, text in rows.items()]
    return "\n".join([f"{card.rig_name}: {frame.state}", *lines])


def _run_rows(frame: Frame, run: RunView) -> dict[str, str]:
    summary = run.summary
    rows = {
        "task": f"{run.task.name} ({bench_text(summary.simulated)})",
        "step": f"{summary.steps:,} of {run.settings.steps:,}",
        "error": summary.error_text(summary.final),
    }
    if run.ended_early:
        rows["step"] += f": {summary.reason}"
    if frame.left_s is not None:
        rows["rate"] = f"{run.steps_per_second:,.1f} steps a second, {frame.left_text}"
    if run.path is None:
        rows["run"] = "not recorded"
    else:
        rows["run"] = short_path(run.path)
    return rows


def _outputs_text(frame: Frame) -> str:
    if frame.outputs_unknown:
        return "UNKNOWN"
    if frame.energised:
        return "ENERGISED"
    return "at 0 V"
