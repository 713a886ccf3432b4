"""What to change in a run that spends most of its time testing the network."""

from controller.tasks.examples.source import ExampleSource
from controller.training.settings import Settings


def evaluation_advice(
    evaluation_s: float, total_s: float, settings: Settings, examples: ExampleSource
) -> str:
    """Name the flags that would bring testing, which takes `evaluation_s`, under half the run.

    Returns "" if testing is under half of `total_s` already, or if no flag would help.
    """
    training_s = total_s - evaluation_s
    mostly_testing = 0 < training_s < evaluation_s
    tests_during_run = 0 < settings.eval_every < settings.steps
    if not (mostly_testing and tests_during_run):
        return ""

    rows, inputs = examples.test_inputs.shape
    flags = []
    shortened_s = evaluation_s
    if settings.eval == "full" and rows > inputs:
        flags.append("--eval basis")  # It probes once for each input, not once for each row.
        shortened_s *= inputs / rows
    if shortened_s > training_s:
        every = _round_up(settings.eval_every * shortened_s / training_s)
        flags.append(f"--eval-every {min(every, settings.steps)}")

    percent = 100 * evaluation_s / total_s
    return f"evaluation takes {percent:.0f} % of the time; {' '.join(flags)} would shorten the run"


def _round_up(number: float) -> int:
    """Return the first of 1, 2, 5, 10, 20, 50 and so on that is at least this number."""
    power_of_ten = 1
    while True:
        for digit in (1, 2, 5):
            if digit * power_of_ten >= number:
                return digit * power_of_ten
        power_of_ten *= 10
