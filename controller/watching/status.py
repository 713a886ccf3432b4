"""An owner and its snapshot, as `twinrig status` gives them."""

from typing import Any

from controller.messages.terminal import quoted
from controller.messages.wording import bench_text, error_text, short_path
from controller.watching.endpoint import Card
from controller.watching.finding import owner_document
from controller.watching.snapshot import Snapshot

_RUN_KEYS = ("task", "step", "steps", "error", "metric", "steps_per_second", "left_s", "run_dir")
FREE: dict[str, Any] = {
    "owner": None,
    "state": "free",
    **dict.fromkeys(_RUN_KEYS),
    "energised": None,
}


def status_document(card: Card, snapshot: Snapshot) -> dict[str, Any]:
    energised = None if snapshot.outputs_unknown else snapshot.energised
    document = FREE | {
        "owner": owner_document(card),
        "state": snapshot.state,
        "energised": energised,
    }
    if (run := snapshot.run) is None:
        return document
    return document | {
        "task": run.task.name,
        "step": run.summary.steps,
        "steps": run.settings.steps,
        "error": run.summary.final,
        "metric": run.summary.metric,
        "steps_per_second": run.steps_per_second if snapshot.running else 0.0,
        "left_s": snapshot.left_s,
        "run_dir": run.path and str(run.path),
    }


def how_to_resume(snapshot: Snapshot) -> str:
    """Empty unless there is a run to go on with."""
    if (run := snapshot.run) is None or run.path is None or run.finished:
        return ""
    return f"Stopped at step {run.summary.steps}. To go on: twinrig resume {quoted(short_path(run.path))}"


def where_next(card: Card) -> str:
    """For a run that has just been left in the background."""
    rig = f"--rig {quoted(card.rig_name)}"
    return f"Process {card.pid} has the run. `twinrig ui {rig}` shows it, and `twinrig stop {rig}` ends it."


def status_text(card: Card, snapshot: Snapshot) -> str:
    rows = {
        "owner": f"{card} of user {card.user} since {card.since}"
        + ", in the background" * bool(card.detached)
    }
    if snapshot.fault:
        rows["fault"] = snapshot.fault
    if (run := snapshot.run) is not None:
        rows["task"] = f"{run.task.name} ({bench_text(run.summary.simulated)})"
        rows["step"] = (
            f"{run.summary.steps:,} of {run.settings.steps:,}"
            + f": {run.summary.reason}" * run.ended_early
        )
        rows["error"] = error_text(run.summary.final, run.summary.metric)
        if snapshot.left_s is not None:
            rows["rate"] = f"{run.steps_per_second:,.1f} steps a second, {snapshot.left_text}"
        rows["run"] = "not recorded" if run.path is None else short_path(run.path)
    rows["outputs"] = (
        "UNKNOWN" if snapshot.outputs_unknown else "ENERGISED" if snapshot.energised else "at 0 V"
    )
    # A line break in a name must not pass for a row.
    lines = (f"  {name:<8} {text}".replace("\n", "\\n") for name, text in rows.items())
    return "\n".join([f"{card.rig_name}: {snapshot.state}", *lines])
