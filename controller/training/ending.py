"""The end of a run: its status and reason, and the order in which the rig and the record are closed."""

import contextlib
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from controller.records.checkpoint import Checkpoint
from controller.records.run import Run
from controller.records.summary import Status
from controller.records.writer import RecordError, timestamp
from controller.training.journal import Journal
from drivers.endings.signals import Terminated
from drivers.errors import PowerLossError, TwinrigError
from drivers.rig.rig import Rig


def describe_end(
    stop_at: float | None, *, reached: bool, stopped_low: bool, done: bool
) -> tuple[Status, str]:
    """For a run that no exception ended."""
    if reached:
        return "reached", f"the training error reached {stop_at:g}, and a second reading agreed"
    if not done:
        return "interrupted", "stopped on request"
    missed = "" if stop_at is None else f", but the training error never reached {stop_at:g}"
    ending = (
        "the clock was stopped at a low training error" if stopped_low else "all steps were made"
    )
    return "completed", ending + missed


def describe_stop(error: BaseException) -> tuple[Status, str]:
    """The status and the reason to record for a run that this exception ended."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", "stopped by SIGINT (Ctrl-C)"
    if isinstance(error, Terminated):
        return "interrupted", f"stopped by {error.name}"
    if isinstance(error, BrokenPipeError):
        return "interrupted", "the pipe that it was writing to closed"
    if isinstance(error, SystemExit):
        return "interrupted", "the script exited"
    return "failed", str(error) if hasattr(
        error, "exit_status"
    ) else f"{type(error).__name__}: {error}"


def close_run(
    rig: Rig,
    journal: Journal,
    run: Run,
    checkpoint: Checkpoint | None,
    closing: dict[str, Any],
    final_counts: Callable[[], dict[str, int]],
) -> None:
    """The rig is made safe before anything is written, and the record is closed even if that fails.

    `closing` holds further keys for run.json. The run's summary is brought up to date.
    """
    summary = run.summary
    notes = [("fault" if summary.status == "failed" else "stop", summary.reason)]
    if rig.trigger.in_doubt:
        notes.append(("trigger_unknown", "the last trigger may or may not have reached the board"))
    try:
        rig.make_safe()
    except PowerLossError as error:
        summary = replace(summary, status="failed", reason=str(error))
        notes += [("power_loss", "the boards lost power as the run ended"), ("fault", str(error))]
        raise
    except TwinrigError as error:
        notes.append(("unsafe", str(error)))
        raise
    finally:
        try:
            summary = replace(summary, counts=final_counts())
            # On a full disk these lines are lost, but run.json still gets the status and the reason.
            with contextlib.suppress(RecordError):
                for kind, message in notes:
                    journal.log(kind, message)
        finally:
            run.summary = summary
            closing |= {"ended": timestamp(), "trigger_in_doubt": rig.trigger.in_doubt}
            journal.record.close(
                checkpoint, status=summary.status, summary=asdict(summary), **closing
            )
