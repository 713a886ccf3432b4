"""One placement, trained once on a new simulated board, and how well it did."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.sweeps.simulated import SimulatedRig
from controller.tasks.classification import Classification, hardness
from controller.tasks.tables import AllosteryTable
from controller.tasks.task import Task
from controller.training import Training

_EVALUATIONS = 30


class Trial(NamedTuple):
    rig: SimulatedRig
    task: Task
    seed: int
    #: Stop after this many steps; None for the task's own.
    most_steps: int | None = None


class Outcome(NamedTuple):
    #: What placements are ranked by. Lower is better.
    loss: float
    untrained_error: float
    plateau: float


def run_trial(trial: Trial) -> Outcome:
    """Every edge moves on every step, so the loss is a mean over the last third of the run."""
    table = trial.task.table
    # Targets that move on must all be met, so such a run is neither cut short nor judged by its end.
    staged = isinstance(table, AllosteryTable) and any(isinstance(target, list) for target in table.targets.values())
    steps = table.steps if staged or trial.most_steps is None else min(table.steps, trial.most_steps)
    judged_from = 0 if staged else steps * 2 // 3
    every = 1 if isinstance(table, AllosteryTable) else max(steps // _EVALUATIONS, 1)
    losses = []
    with trial.rig.open(trial.seed) as session:
        training = session.start(trial.task, record=False, steps=steps, eval_every=every)
        while not training.done:
            step = training.step()
            if step.error is not None and step.step > judged_from:
                losses.append(_loss(training))
        losses = losses or [_loss(training)]
        summary = training.finish().summary
    assert summary.initial is not None and summary.plateau is not None
    return Outcome(fmean(losses), summary.initial, summary.plateau)


def _loss(training: Training) -> float:
    """Many placements get all of a few training rows right. Their margins still tell them apart."""
    evaluation, lesson = training.evaluation, training.lesson
    assert evaluation is not None
    if isinstance(lesson, Classification) and evaluation.labels is not None:
        # The logarithm keeps one row that no network can get right from deciding the choice.
        return float(np.log1p(hardness(evaluation.outputs, evaluation.labels, lesson.responses)).mean())
    return evaluation.error
