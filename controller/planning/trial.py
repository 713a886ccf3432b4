"""One placement, trained once on a new simulated board, and how well it did."""

from typing import NamedTuple

from controller.planning.class_model import ClassModel
from controller.tasks.tables import AllosteryTable
from controller.tasks.task import Task
from controller.tasks.volts import Units
from controller.training.training import Training
from controller.trials.simulated_rig import SimulatedRig


class Trial(NamedTuple):
    """A task to train on the board that this seed makes."""

    rig: SimulatedRig
    task: Task
    seed: int


class Outcome(NamedTuple):
    """How a trial went. Its errors before and after training are on the task's test rows."""

    #: What placements are ranked by, from the training rows. Lower is better.
    loss: float
    untrained_error: float
    final: float


def has_stages(task: Task) -> bool:
    """Say whether the task's targets change during the run.

    Every stage must then be met, so such a run is neither cut short nor ranked by its end.
    """
    return isinstance(task.table, AllosteryTable) and task.table.last_change_step() > 0


def run_trial(trial: Trial) -> Outcome:
    """Train once. The loss is that at the end, or the mean over all steps if there are stages."""
    staged = has_stages(trial.task)
    eval_every = 1 if staged else 0
    step_errors = []
    with trial.rig.open(trial.seed) as session:
        training = session.start(
            trial.task, record=False, check=False, eval_every=eval_every, eval="full"
        )
        while not training.done:
            error = training.step().error
            if staged and error is not None:
                step_errors.append(error)
        loss = _present_loss(training)
        if step_errors:
            # Take the mean over all the planned steps. If the clock was stopped early, the network
            # keeps its present loss for the steps that are left.
            excess = sum(step_errors) - len(step_errors) * loss
            loss += excess / training.settings.steps
        summary = training.finish().summary
    assert summary.initial is not None and summary.final is not None
    return Outcome(loss, summary.initial, summary.final)


def _present_loss(training: Training) -> float:
    """Measure the loss on the training rows: the run's own, or a modelled error rate."""
    examples = training.examples
    supervisor = training.supervisor
    task = training.task
    if not task.table.classifies or task.teaches_scores:
        # Read afresh, because the reading that stopped the clock was picked for being low.
        examples.forget_readings()
        loss = examples.training_error(training.steps, supervisor.probe).loss
        units = Units(task, training.rig.spec.limits)
        if units.targets:
            # A narrow span must not win merely by having few volts to miss by.
            loss /= float(units.target_volts().var(axis=0).sum())
        return loss

    model = ClassModel(examples)
    weights = supervisor.weights()
    # What the weights do not explain is the bench's noise and hum. Counting it tells against
    # placements whose outputs hardly move.
    unexplained_volts = supervisor.probe(model.rows) - model.rows @ weights
    noise_volts = float(unexplained_volts.std(axis=0).mean())
    return model.error(weights, noise_volts)
