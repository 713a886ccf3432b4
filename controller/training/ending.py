"""The end of a run: its status and reason, and the order in which rig and record are closed."""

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
    """Return the status and the reason to record for a run that no exception ended.

    Args:
        stop_at: The goal for the training error, if there was one.
        reached: Whether the goal was reached.
        stopped_low: Whether `stop_after` stopped the clock.
        done: Whether the run came to an end of its own, and was not finished early.
    """
    if reached:
        return "reached", f"the training error reached {stop_at:g}, and a second reading agreed"
    if not done:
        return "interrupted", "stopped on request"
    reason = "all steps were made"
    if stopped_low:
        reason = "the clock was stopped at a low training error"
    if stop_at is not None:
        reason += f", but the training error never reached {stop_at:g}"
    return "completed", reason


def describe_stop(error: BaseException) -> tuple[Status, str]:
    """Return the status and the reason to record for a run that this exception ended."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", "stopped by SIGINT (Ctrl-C)"
    if isinstance(error, Terminated):
        return "interrupted", f"stopped by {error.name}"
    if isinstance(error, BrokenPipeError):
        return "interrupted", "the pipe that it was writing to closed"
    if isinstance(error, SystemExit):
        return "interrupted", "the script exited"
    if isinstance(error, TwinrigError):
        return "failed", str(error)
    return "failed", f"{type(error).__name__}: {error}"


def close_run(
    rig: Rig,
    journal: Journal,
    run: Run,
    checkpoint: Checkpoint | None,
    extra_keys: dict[str, Any],
    final_counts: Callable[[], dict[str, int]],
) -> None:
    """Make the rig safe, and then close the record, even if making the rig safe fails.

    `run.summary` is brought up to date, and `extra_keys` go into run.json. `final_counts` gives the
    summary's counts last of all, because making safe can itself bring a retry or a stray step.
    """
    summary = run.summary
    last_events = [("fault" if summary.status == "failed" else "stop", summary.reason)]
    if rig.trigger.in_doubt:
        doubt = "the last trigger may or may not have reached the board"
        last_events.append(("trigger_unknown", doubt))
    try:
        rig.make_safe()
    except PowerLossError as error:
        summary = replace(summary, status="failed", reason=str(error))
        last_events.append(("power_loss", "the boards lost power as the run ended"))
        last_events.append(("fault", str(error)))
        raise
    except TwinrigError as error:
        last_events.append(("unsafe", str(error)))
        raise
    finally:
        try:
            summary = replace(summary, counts=final_counts())
            # On a full disk these events are lost, but run.json still gets the status and reason.
            with contextlib.suppress(RecordError):
                for kind, message in last_events:
                    journal.log(kind, message)
        finally:
            run.summary = summary
            journal.record.close(
                checkpoint,
                status=summary.status,
                summary=asdict(summary),
                **extra_keys,
                ended=timestamp(),
                trigger_in_doubt=rig.trigger.in_doubt,
            )
