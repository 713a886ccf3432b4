"""Why a run ended, and the readings that close it."""

from typing import TYPE_CHECKING, Any

from controller.evaluator import Evaluator
from controller.fingerprint import take_fingerprint
from controller.records.summary import Status

if TYPE_CHECKING:
    from controller.training import Training


def outcome(training: "Training", evaluator: Evaluator) -> tuple[Status, str]:
    goal = training.settings.stop_at
    if evaluator.reached:
        return "reached", f"the error reached {goal:g}, and a second reading agreed"
    if not training.done:
        return "interrupted", "stopped on request"
    return "completed", "all steps were made" + ("" if goal is None else f", but the error never reached {goal:g}")


def last_readings(training: "Training", evaluator: Evaluator) -> dict[str, Any]:
    """Measure the final error where the last row lacks a direct one, and fingerprint the network."""
    journal, settings, steps = training.journal, training.settings, training.steps
    stale = steps < settings.steps and not (settings.eval_every and steps % settings.eval_every == 0)
    if training.monitor:
        training.monitor.end()
        stale |= training.monitor.returned_at == steps
    if stale or settings.eval == "basis":
        inferred, journal.tally.final = journal.tally.final, evaluator.full_pass(steps)
        journal.tally.step = steps
        if not stale:
            message = f"a full pass gave {journal.tally.final:.4g} where the basis gave {inferred:.4g}"
            journal.log("basis_check", message, inferred=inferred, measured=journal.tally.final)
    if journal.record.folder is None:
        return {}
    return {"fingerprint": take_fingerprint(training.supervisor.harness, training.lesson.test_inputs)}
