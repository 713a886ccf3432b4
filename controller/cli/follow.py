"""Follow a run at the terminal: a progress bar while it goes, and a summary or a way to resume after."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.cli.progress import showing_progress
from controller.messages.events import Event
from controller.messages.terminal import attach_result, quoted, say, say_json, tell
from controller.messages.wording import (
    COUNT_TEXTS,
    bench_text,
    duration_text,
    error_text,
    short_path,
)
from controller.records.run import Run
from controller.session import Session
from controller.training.training import Callback, Step, Training

_REDRAW_S = 0.1
_SHOWN_EVENTS = (
    "retry",
    "device_reset",
    "lease_expired",
    "stray_step",
    "trigger_unknown",
    "direction_unknown",
    "last_trigger",
    "restore",
)


def follow(
    open_session: Callable[[], Session], begin: Callable[[Session], Training], *, as_json: bool
) -> int:
    """Run what `begin` starts, report it, and return the exit status."""
    session = None
    try:
        with open_session() as session:
            session.subscribe(_show_event)
            training = begin(session)
            with progress(training) as callback:
                run = training.run([callback])
    except BaseException as error:
        if (
            session is not None
            and session.training is not None
            and (stopped := session.training.result)
        ):
            with contextlib.suppress(Exception):
                error.add_note(_how_to_resume(stopped))
                attach_result(error, run_document(stopped))
        raise
    return conclude(run, as_json=as_json)


def conclude(run: Run, *, as_json: bool) -> int:
    if as_json:
        say_json(run_document(run))
    else:
        say(_summary_text(run))
    missed = run.info["settings"]["stop_at"] is not None and run.summary.status != "reached"
    went_back = _return_to_best_event(run)
    return int(missed or (went_back is not None and not went_back.get("reached", went_back["ok"])))


def _return_to_best_event(run: Run) -> dict[str, Any] | None:
    """The event in which the run returned to its best state, if it ended so."""
    if not run.info["settings"].get("end_on_best"):
        return None
    return next(
        (e for e in reversed(run.events) if e.get("best") and e["step"] == run.summary.steps), None
    )


def run_document(run: Run) -> dict[str, Any]:
    return {**asdict(run.summary), "run_dir": str(run.path.absolute())}


def _how_to_resume(run: Run) -> str:
    summary = run.summary
    if summary.status in ("completed", "reached"):
        return f"The run had finished, and is in {quoted(short_path(run.path))}"
    why = f", {summary.reason.removeprefix('stopped ')}" if summary.status == "interrupted" else ""
    return f"Stopped at step {summary.steps}{why}. To go on: twinrig resume {quoted(short_path(run.path))}"


def _summary_text(run: Run) -> str:
    summary = run.summary
    info = run.info

    def error(value: float | None) -> str:
        return error_text(value, summary.metric)

    bench = "simulated bench" if summary.simulated else "real instruments"
    rows = {
        "rig": f"{info['rig_name']}, {bench_text(summary.simulated)} ({bench})",
        "method": _method_text(info),
        "steps": f"{summary.steps:,} in {duration_text(summary.time_s)} of rig time: {summary.reason}",
        "error before": error(summary.initial),
        "error after": error(summary.final),
        "plateau": f"{error(summary.plateau)} (best {error(summary.best)})"
        + (", inferred from one probe for each input" if summary.inferred else ""),
    }
    if summary.ended_early(info["settings"]["steps"]):
        del rows[
            "plateau"
        ]  # It is the wandering that the stop put an end to, and not where the network now rests.
    if went_back := _return_to_best_event(run):
        rows["error after"] += f", back in the state of step {went_back['from_step']}"
    if info["task"].get("expected_error") is not None:
        rows["planned"] = (
            f"roughly {error(info['task']['expected_error'])}, judged on the training rows"
        )
    if summary.advice:
        rows["advice"] = summary.advice
    lines = [f"  {name:<13} {text}" for name, text in rows.items()]
    lines += [
        f"  {'note':<13} {COUNT_TEXTS.get(kind, kind)}: {count:,}"
        for kind, count in summary.counts.items()
    ]
    return "\n".join(
        [f"{info['task_name']}: {summary.status}", *lines, f"  {'run':<13} {short_path(run.path)}"]
    )


def _method_text(info: dict[str, Any]) -> str:
    tuned = (
        f"tuned on {info['tuning']['saved'][:10]}"
        if info.get("tuning")
        else "not tuned; `twinrig tune` would help"
    )
    return f"{info['settings'].get('method', 'standard')}, on a bench that was {tuned}"


def _show_event(event: Event) -> None:
    if event.kind in _SHOWN_EVENTS:
        tell(f"step {event.step}: {event.message}" if event.step is not None else event.message)


@contextlib.contextmanager
def progress(training: Training) -> Iterator[Callback]:
    """A callback that shows the run's step and live error."""
    label = f"{Path(training.task.name).name} ({bench_text(training.rig.spec.simulated)})"
    due = time.monotonic() + _REDRAW_S

    with showing_progress() as show:

        def callback(step: Step) -> None:
            nonlocal due
            if (now := time.monotonic()) >= due:
                due = now + _REDRAW_S
                total = training.settings.steps
                error = error_text(training.journal.tally.final, training.task.metric)
                show(f"{label} {step.step}/{total}, error {error}", step.step / total)

        yield callback
