"""One placement, trained once on a new simulated board, and how well it did."""

from typing import NamedTuple

from controller.planning.class_model import ClassModel
from controller.tasks.tables import AllosteryTable
from controller.tasks.task import Task
from controller.training.training import Training
from controller.trials.simulated_rig import SimulatedRig


class Trial(NamedTuple):
    rig: SimulatedRig
    task: Task
    seed: int


class Outcome(NamedTuple):
    #: What placements are ranked by, from the training rows. Lower is better.
    loss: float
    untrained_error: float
    final: float


def has_stages(task: Task) -> bool:
    """Targets that move on must all be met, so such a run is neither cut short nor ranked by its end."""
    return isinstance(task.table, AllosteryTable) and task.table.last_change_step() > 0


def run_trial(trial: Trial) -> Outcome:
    staged = has_stages(trial.task)
    losses = []
    with trial.rig.open(trial.seed) as session:
        training = session.start(trial.task, record=False, eval_every=int(staged), eval="full")
        while not training.done:
            if (error := training.step().error) is not None and staged:
                losses.append(error)
        loss = _loss(training)
        if losses:
            # A network whose clock has stopped keeps its error for the steps that are left.
            loss += (sum(losses) - len(losses) * loss) / training.settings.steps
        summary = training.finish().summary
    assert summary.initial is not None and summary.final is not None
    return Outcome(loss, summary.initial, summary.final)


def _loss(training: Training) -> float:
    examples = training.examples
    supervisor = training.supervisor
    if not training.classes:
        examples.forget_readings()  # The reading that stopped the clock was picked for being low.
        return examples.training_error(training.steps, supervisor.probe).loss
    model = ClassModel(examples)
    weights = supervisor.weights()
    # What the weights do not explain is the bench's noise and hum, which tell against outputs that hardly move.
    noise_volts = float((supervisor.probe(model.rows) - model.rows @ weights).std(axis=0).mean())
    return model.error(weights, noise_volts)
