"""Follow a run at the terminal: show its progress, and then its summary or how to resume it."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.cli.progress import showing_progress
from controller.messages.events import Event
from controller.messages.terminal import (
    attach_result,
    print_json,
    print_message,
    print_result,
    quoted,
)
from controller.messages.wording import (
    COUNT_TEXTS,
    bench_text,
    duration_text,
    error_text,
    figure_text,
    short_path,
)
from controller.records.run import Run
from controller.records.summary import FINISHED, Summary
from controller.records.verdict import baseline_text, verdict
from controller.session import Session
from controller.training.training import Callback, Step, Training

#: The progress is redrawn no more often than this, so that drawing does not slow the steps.
_REDRAW_S = 0.1
#: The kinds of event that the user is told of at once. The others are only recorded.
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
    """Train to the end, report the run, and return the exit status.

    Args:
        open_session: Opens the rig.
        begin: Starts or reopens the run in that session.
        as_json: Whether to report in JSON.
    """
    session = None
    try:
        with open_session() as session:
            session.subscribe(_show_event)
            training = begin(session)
            with training_progress(training) as show_step:
                run = training.run([show_step])
    except BaseException as error:
        if session is not None and session.training is not None:
            _attach_stopped_run(error, session.training.result)
        raise
    return report_run(run, as_json=as_json)


def report_run(run: Run, *, as_json: bool) -> int:
    """Print the summary of a run that has finished, and return the exit status.

    The status is 1 if the run missed its goal, or failed to return to its best state.
    """
    if as_json:
        print_json(_run_document(run))
    else:
        print_result(_summary_text(run))

    has_goal = run.info["settings"]["stop_at"] is not None
    went_back = _return_to_best_event(run)
    if has_goal and run.summary.status != "reached":
        return 1
    if went_back is not None and not went_back.get("reached", went_back["ok"]):
        return 1
    return 0


@contextlib.contextmanager
def training_progress(training: Training) -> Iterator[Callback]:
    """Yield a callback that shows the run's step and its latest error."""
    label = f"{Path(training.task.name).name} ({bench_text(training.rig.spec.simulated)})"
    due_s = time.monotonic() + _REDRAW_S
    in_words = training.summary().error_text

    with showing_progress() as show:

        def show_step(step: Step) -> None:
            nonlocal due_s
            now_s = time.monotonic()
            if now_s >= due_s:
                due_s = now_s + _REDRAW_S
                total = training.settings.steps
                error = in_words(training.journal.tally.final)
                show(f"{label} {step.step}/{total}, error {error}", step.step / total)

        yield show_step


def _show_event(event: Event) -> None:
    if event.kind not in _SHOWN_EVENTS:
        return
    if event.step is None:
        print_message(event.message)
    else:
        print_message(f"step {event.step}: {event.message}")


def _attach_stopped_run(error: BaseException, run: Run | None) -> None:
    """Add to an error how far the run had come, and how to go on with it."""
    if run is None:
        return
    with contextlib.suppress(Exception):  # A second failure must not hide the first.
        error.add_note(_how_to_resume(run))
        attach_result(error, _run_document(run))


def _how_to_resume(run: Run) -> str:
    summary = run.summary
    folder = quoted(short_path(run.path))
    if summary.status in FINISHED:
        return f"The run had finished, and is in {folder}"

    stopped = f"Stopped at step {summary.steps}"
    if summary.status == "interrupted":
        stopped += f", {summary.reason.removeprefix('stopped ')}"
    return f"{stopped}. To go on: twinrig resume {folder}"


def _return_to_best_event(run: Run) -> dict[str, Any] | None:
    """Return the event in which the run went back to its best state, if it ended so."""
    if run.info["settings"].get("end_on_best"):
        for event in reversed(run.events):
            if event.get("best") and event["step"] == run.summary.steps:
                return event
    return None


def _run_document(run: Run) -> dict[str, Any]:
    return {**asdict(run.compared_summary), "run_dir": str(run.path.absolute())}


def _summary_text(run: Run) -> str:
    summary = run.summary
    bench = "simulated bench" if summary.simulated else "real instruments"
    duration = duration_text(summary.time_s)
    rows = [
        ("rig", f"{run.info['rig_name']}, {bench_text(summary.simulated)} ({bench})"),
        ("method", _method_text(run.info)),
        ("steps", f"{summary.steps:,} in {duration} of rig time: {summary.reason}"),
        *_error_rows(run).items(),
        *_comparison_rows(run.compared_summary),
    ]
    for warning in summary.warnings:
        rows.append(("warning", warning))
    if summary.advice:
        rows.append(("advice", summary.advice))
    for kind, count in summary.counts.items():
        rows.append(("note", f"{COUNT_TEXTS.get(kind, kind)}: {count:,}"))
    rows.append(("run", short_path(run.path)))

    lines = [f"  {name:<13} {text}" for name, text in rows]
    return "\n".join([f"{run.info['task_name']}: {summary.status}", *lines])


def _error_rows(run: Run) -> dict[str, str]:
    """Return the rows of the summary that give errors, by their labels."""
    summary = run.compared_summary
    text = summary.error_text
    rows = {"error before": text(summary.initial), "error after": text(summary.final)}
    if summary.target is not None and summary.final is not None:
        rows["error after"] += f" ({error_text(summary.final, summary.metric)})"
    went_back = _return_to_best_event(run)
    if went_back is not None:
        rows["error after"] += f", back in the state of step {went_back['from_step']}"

    # After an early stop, the plateau describes the wandering before it, and not the final state.
    if not summary.ended_early(run.info["settings"]["steps"]):
        rows["plateau"] = f"{text(summary.plateau)} (best {text(summary.best, brief=True)})"
        if summary.inferred:
            rows["plateau"] += ", inferred from one probe for each input"

    expected_error = run.info["task"].get("expected_error")
    if expected_error is not None:
        # R² is left out, because it is measured against the test rows.
        rows["planned"] = f"roughly {text(expected_error, brief=True)}, judged on the training rows"
    return rows


def _comparison_rows(summary: Summary) -> list[tuple[str, str]]:
    """Return the rows that set the network beside its baseline, for a task with data."""
    if summary.baseline is None:
        return []
    rows = [("baseline", baseline_text(summary))]
    if summary.rms and summary.target is None:
        for column, rms in summary.rms.items():
            before = figure_text(rms["initial"])
            after = figure_text(rms["final"])
            by_baseline = f"{figure_text(rms['baseline'])} by {summary.baseline['name']}"
            text = f"in {column}: {before} before, {after} after, {by_baseline}"
            rows.append(("rms error", text))
    if verdict(summary):
        rows.append(("verdict", verdict(summary)))
    return rows


def _method_text(info: dict[str, Any]) -> str:
    method = info["settings"].get("method", "standard")
    if not info.get("tuning"):
        return f"{method}, on a bench that was not tuned; `twinrig tune` would help"
    date = info["tuning"]["saved"][: len("YYYY-MM-DD")]
    return f"{method}, on a bench that was tuned on {date}"
