"""What to change in a run that spends most of its time testing the network."""

import math

from controller.tasks.examples.source import ExampleSource
from controller.training.settings import Settings


def evaluation_advice(
    evaluation_s: float, total_s: float, settings: Settings, examples: ExampleSource
) -> str:
    """The flags that would bring evaluation under half of the time. Empty if it is so already, or none would help."""
    training_s = total_s - evaluation_s
    if not 0 < training_s < evaluation_s or not 0 < settings.eval_every < settings.steps:
        return ""
    rows, inputs = examples.test_inputs.shape
    flags = []
    left_s = evaluation_s
    if settings.eval == "full" and rows > inputs:
        flags.append("--eval basis")
        left_s *= inputs / rows
    if left_s > training_s:
        every = math.ceil(settings.eval_every * left_s / training_s)
        # Rounded up to 1, 2 or 5 times a power of ten.
        every = next(
            n * 10**power for power in range(every) for n in (1, 2, 5) if n * 10**power >= every
        )
        flags.append(f"--eval-every {min(every, settings.steps)}")
    return f"evaluation takes {100 * evaluation_s / total_s:.0f} % of the time; {' '.join(flags)} would shorten the run"
