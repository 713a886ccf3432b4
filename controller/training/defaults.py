"""The defaults of the training settings, and the choices that no task file offers.

`Settings` explains each of them. They stand apart because `twinrig --help` shows them, and must
not wait for NumPy or pydantic.
"""

from typing import Final, Literal

Eval = Literal["full", "basis"]

METHOD: Final = "standard"
EVAL_EVERY: Final = 1
EVAL: Final = "full"
SAMPLING: Final = "shuffled"
LEAST_NUDGE_VOLTS: Final = 0.0
STOP_AFTER: Final = 0
STOP_EASING: Final = 0.01
MEASURE_EVERY: Final = 0
SNAPSHOT_EVERY: Final = 0
END_ON_BEST: Final = False
